"""Decaying Stokes modes, which enrich the trial space of the velocity step.

The velocity is W + Σ z_j φ_j exp(−κ_j t). Each mode solves the linear equations, with its own
pressure, so it adds nothing to the residual. It only takes its own readings off the data and its
pressure off the source.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.flow.modes import StokesModes
from fdcarleman.flow.saddle import TaylorHood
from fdcarleman.inference.evidence import Evidence, candidates
from fdcarleman.inverse.carleman.discrete.pressure import PressureStep
from fdcarleman.inverse.carleman.discrete.velocity import DataTerm, Loads, Targets, VelocityFunctional
from fdcarleman.inverse.carleman.weighting import Weighting
from fdcarleman.inverse.settings import Settings
from fdcarleman.inverse.spaces import Spaces
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.observe.time_space import in_time
from fdcarleman.observe.wall import Pressure, PressureFlux, Shear
from fdcarleman.runtime.arrays import batch_size, total


@dataclass(frozen=True)
class ObservedModes:
    """Velocities on the elements of the velocity step, and readings at the sensors. The last axis is the mode."""

    rates: np.ndarray
    velocities: np.ndarray
    du_dn: np.ndarray
    p: np.ndarray
    dp_dn: np.ndarray

    @classmethod
    def of(cls, modes: StokesModes, theirs: TaylorHood, sensors: Sensors, spaces: Spaces) -> ObservedModes:
        """The modes may have a higher degree than `spaces`: it is their readings that must be accurate."""
        kinds = (kind(sensors) for kind in (Shear, Pressure, PressureFlux))
        readings = (kind.at_sensors(kind.operator(theirs)(modes.velocities, modes.pressures)) for kind in kinds)
        return cls(modes.rates, spaces.interpolated(modes.velocities, theirs.degree), *readings)


class Columns(NamedTuple):
    """Targets that no flow makes, each the product of a part in space and one in time. The last axis is the column."""

    #: Of shapes (sensors, d, columns) and (time vectors, columns).
    du_dn: np.ndarray
    du_dn_in_time: np.ndarray
    #: Of shapes (nodes, columns) and (N + 1, columns).
    pressures: np.ndarray
    pressures_in_time: np.ndarray


class Enrichment:
    """The modes' targets, and in `products` their products with each other in the inner product of J."""

    @PETSc.Log.EventDecorator("fdc_modes")
    def __init__(
        self, found: ObservedModes, weighting: Weighting, pressure: PressureStep, functional: VelocityFunctional
    ) -> None:
        self._functional, self._spaces = functional, functional.spaces
        self.rates, self.shapes = found.rates, found.velocities
        self._decays = weighting.time.decays(self.rates)
        shear_decays, self._pressure_decays = weighting.decays(self.rates)
        stretched, self._stretched_pressure = weighting.stretched_decays(self.rates)
        #: For each data term, the modes' readings in space and in time.
        self._readings = [found.du_dn, *(term.trace.read(self.shapes) for term in functional.probes)]
        self._courses = [shear_decays, *(one.decays(self.rates) for one in weighting.probes)]
        self._stretched = [stretched, *(one.decays(self.rates, stretched=True) for one in weighting.probes)]
        # The source holds the pressure as the pressure step sees it, so a mode's is taken off in that form.
        self._pressures = pressure.harmonic(found.p, found.dp_dn)
        self.products = self._products()

    @property
    def count(self) -> int:
        """That of the amplitudes: the modes', and then those of any further columns."""
        return self._pressures.shape[1]

    def extended(self, columns: Columns) -> Enrichment:
        def padded(part: np.ndarray, further: np.ndarray | float = 0.0) -> np.ndarray:
            return np.concatenate([part, np.broadcast_to(further, (*part.shape[:-1], len(columns.du_dn.T)))], axis=-1)

        other = copy(self)
        other._readings = [padded(self._readings[0], columns.du_dn), *map(padded, self._readings[1:])]
        other._courses = [padded(self._courses[0], columns.du_dn_in_time), *map(padded, self._courses[1:])]
        other._pressures = padded(self._pressures, columns.pressures)
        other._pressure_decays = padded(self._pressure_decays, columns.pressures_in_time)
        other._stretched = [padded(part) for part in self._stretched]
        other._stretched_pressure = padded(self._stretched_pressure, -columns.pressures_in_time)
        other.products = other._products()
        return other

    def evidence(self, information: np.ndarray, settings: Settings) -> Evidence:
        """The dense problem for the amplitudes, under the priors that the settings leave open."""
        shapes, rates = candidates(settings.prior_order, settings.prior_rate), self.rates
        return Evidence(information, lambda prior: prior.weights(rates), shapes, settings.epsilon)

    def velocity(self, z: np.ndarray) -> np.ndarray:
        return combine(self.shapes, self._decays, z[: len(self.rates)])

    def pressure(self, z: np.ndarray, of_modes: bool = True) -> np.ndarray:
        """The modes' own, or else what the further columns add to the readings' pressure."""
        return self._pressures @ (self._pressure_decays * z * ((np.arange(len(z)) < len(self.rates)) == of_modes)).T

    def targets(self, z: np.ndarray) -> Targets:
        """What the modes take off the targets."""
        return self._targets(z, self._courses, self._pressure_decays)

    def stretched_targets(self, z: np.ndarray) -> Targets:
        """The derivative of `targets` with respect to the viscosity."""
        return self._targets(z, self._stretched, self._pressure_decays + self._stretched_pressure)

    def load(self, targets: Targets) -> np.ndarray:
        """The product, in the inner product of J, of these targets with each mode's."""
        functional = self._functional
        inside = np.sum(self._with_gradients(in_time(functional.Q, targets.source)).T * self._pressure_decays, axis=0)
        weighted = map(DataTerm.weighted, functional.data_terms, targets.readings)
        return inside + sum(map(pair, self._readings, self._courses, weighted))

    def loads(self, chosen: slice = slice(None)) -> Loads:
        """The loads that these modes' targets put on W."""
        numbers = np.arange(self.count)[chosen]
        in_space = np.empty((2 + len(self._readings), *self.shapes.shape[:2], len(numbers)))
        for batch in self._batches(len(numbers)):
            gradients = self._spaces.gradient(self._pressures[:, numbers[batch]]).swapaxes(1, 2)
            readings = [values[..., numbers[batch]] for values in self._readings]
            in_space[..., batch] = self._functional.space_loads(gradients, readings)
        courses = [values[:, chosen] for values in self._courses]
        return in_space, self._functional.time_loads(self._pressure_decays[:, chosen], courses)

    def _batches(self, count: int) -> list[slice]:
        """Of modes whose gradients are formed at once, in a few copies."""
        step = batch_size(4 * self._spaces.dimension * self._spaces.broken.dim())
        return [slice(first, first + step) for first in range(0, count, step)]

    def _targets(self, z: np.ndarray, courses: list[np.ndarray], pressure_decays: np.ndarray) -> Targets:
        source = self._spaces.gradient(self._pressures @ (pressure_decays * z).T)
        du_dn, *probes = (combine(space, time, z) for space, time in zip(self._readings, courses, strict=True))
        return Targets(source, du_dn, probes=probes)

    def _with_gradients(self, sources: np.ndarray) -> np.ndarray:
        """The residual's product of each mode's pressure gradient with sources of shape (broken nodes, any, d)."""
        moments = self._spaces.gradient_transpose(self._functional.residual.source_source(sources))
        return total(self._spaces.comm, self._pressures.T @ moments)

    def _products(self) -> np.ndarray:
        functional = self._functional
        gradients = (self._spaces.gradient(self._pressures[:, batch]) for batch in self._batches(self.count))
        in_space = np.hstack([self._with_gradients(batch) for batch in gradients])
        products = in_space * (self._pressure_decays.T @ functional.Q @ self._pressure_decays)
        for term, space, time in zip(functional.data_terms, self._readings, self._courses, strict=True):
            at_sensors = np.tensordot((term.sensor_weights * space.T).T, space, ((0, 1), (0, 1)))
            products += at_sensors * (time.T @ term.time_weights @ time)
        return products


def combine(space: np.ndarray, time: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Σ_j z_j space[:, :, j] ⊗ time[:, j], of shape (nodes, time, components)."""
    return np.tensordot(space, time * z, (2, 1)).swapaxes(1, 2)


def pair(space: np.ndarray, time: np.ndarray, load: np.ndarray) -> np.ndarray:
    """The transpose of `combine`."""
    rows = space.shape[0] * space.shape[1]
    return np.sum(load.swapaxes(1, 2).reshape(rows, len(time)).T @ space.reshape(rows, time.shape[1]) * time, axis=0)
