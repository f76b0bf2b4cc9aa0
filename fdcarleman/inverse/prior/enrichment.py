"""Decaying Stokes modes, which enrich the trial space of the velocity step.

The velocity is W + Σ z_j φ_j exp(−κ_j t). Each mode solves the linear equations, with its own
pressure, so it adds nothing to the residual. It only takes its own readings off the data and its
pressure off the source. Eliminating W leaves a small dense problem for the amplitudes z.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.forward.saddle import TaylorHood
from fdcarleman.inverse.carleman.discrete.block_solver import BlockSolver
from fdcarleman.inverse.carleman.discrete.pressure import PressureStep
from fdcarleman.inverse.carleman.discrete.spaces import Spaces
from fdcarleman.inverse.carleman.discrete.velocity import Targets, VelocityFunctional
from fdcarleman.inverse.prior.modes import StokesModes
from fdcarleman.inverse.readings.time_space import in_time
from fdcarleman.inverse.readings.weighting import Weighting
from fdcarleman.runtime.arrays import columns, total
from fdcarleman.wall.sensors import Sensors

# Right-hand sides are solved in batches of this many bytes, to bound the memory, but of no fewer modes than this.
_BATCH_BYTES, _LEAST_BATCH = 60e6, 8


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
        return cls(
            modes.rates,
            spaces.interpolated(modes.velocities, theirs.degree),
            sensors.normal_derivatives(theirs.scalar).read(modes.velocities),
            sensors.values(theirs.pressure).read(modes.pressures),
            sensors.normal_derivatives(theirs.pressure).read(modes.pressures),
        )


class Enrichment:
    """The modes, and `information`: the matrix H in min_W J = constant − 2 hᵀz + zᵀHz."""

    @PETSc.Log.EventDecorator("fdc_modes")
    def __init__(
        self,
        found: ObservedModes,
        weighting: Weighting,
        pressure: PressureStep,
        functional: VelocityFunctional,
        solver: BlockSolver,
    ) -> None:
        self._functional, spaces = functional, functional.spaces
        self._comm, self.rates, self.shapes, self._shears = spaces.comm, found.rates, found.velocities, found.du_dn
        self._decays = weighting.time.decays(self.rates)
        self._shear_decays, self._pressure_decays = weighting.decays(self.rates)
        self._stretched_decays = weighting.stretched_decays(self.rates)
        # The source holds the pressure as the pressure step sees it, so a mode's is taken off in that form.
        seen = pressure.harmonic(found.p, found.dp_dn)
        self._gradients = np.ascontiguousarray(spaces.gradient(seen).swapaxes(1, 2))
        self.information = self._products() - self._respond(solver)

    def velocity(self, z: np.ndarray) -> np.ndarray:
        return _combine(self.shapes, self._decays, z)

    def targets(self, z: np.ndarray) -> Targets:
        """What the modes take off the targets."""
        return Targets(
            _combine(self._gradients, self._pressure_decays, z), _combine(self._shears, self._shear_decays, z)
        )

    def stretched_targets(self, z: np.ndarray) -> Targets:
        """The derivative of `targets` with respect to the viscosity."""
        shear, pressure = self._stretched_decays
        return Targets(_combine(self._gradients, self._pressure_decays + pressure, z), _combine(self._shears, shear, z))

    def load(self, targets: Targets) -> np.ndarray:
        """The product, in the inner product of J, of these targets with each mode's."""
        functional = self._functional
        source = functional.residual.source_source(in_time(functional.Q, targets.source))
        inside = total(self._comm, _pair(self._gradients, self._pressure_decays, source))
        return inside + _pair(self._shears, self._shear_decays, functional.weighted(targets.du_dn))

    def response(self, z: np.ndarray) -> np.ndarray:
        """What these amplitudes take off the minimising W."""
        return np.tensordot(z, self._responses, 1).transpose(1, 2, 0)

    def response_transpose(self, load: np.ndarray) -> np.ndarray:
        return total(self._comm, np.tensordot(self._responses, load.transpose(2, 0, 1), 3))

    def _respond(self, solver: BlockSolver) -> np.ndarray:
        """Find the W that best matches each mode's targets, and return the part of their products that it matches."""
        functional, count = self._functional, len(self.rates)
        nodes, d = self.shapes.shape[:2]
        block = functional.operator.block
        # A mode's components are consecutive columns in PETSc's layout.
        self._responses = np.empty((count, d, nodes, block))
        explained = np.zeros((count, count))
        step = max(_LEAST_BATCH, int(_BATCH_BYTES / (8 * d * functional.operator.sizes[0][1])))
        for first in range(0, count, step):
            batch, last = slice(first, first + step), min(first + step, count)
            load = functional.product_loads(
                (self._gradients[..., batch], self._pressure_decays[:, batch]),
                (self._shears[..., batch], self._shear_decays[:, batch]),
            )
            solved = solver.solve_columns(load.reshape(len(load) * d, nodes * block).T)
            self._responses[batch] = solved.T.reshape(load.shape)
            explained[:last, batch] = columns(self._responses[:last]) @ columns(load).T
        return total(self._comm, np.triu(explained) + np.triu(explained, 1).T)

    def _products(self) -> np.ndarray:
        """The modes' targets with each other, in the inner product of J."""
        functional = self._functional
        in_space = np.tensordot(self._gradients, functional.residual.source_source(self._gradients), ((0, 1), (0, 1)))
        sources = total(self._comm, in_space) * (self._pressure_decays.T @ functional.Q @ self._pressure_decays)
        on_wall = np.tensordot((functional.sensor_weights * self._shears.T).T, self._shears, ((0, 1), (0, 1)))
        shears = on_wall * (self._shear_decays.T @ functional.time_weights @ self._shear_decays)
        return sources + shears


def _combine(space: np.ndarray, time: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Σ_j z_j space[:, :, j] ⊗ time[:, j], of shape (nodes, time, components)."""
    return np.tensordot(space, time * z, (2, 1)).swapaxes(1, 2)


def _pair(space: np.ndarray, time: np.ndarray, load: np.ndarray) -> np.ndarray:
    """The transpose of `_combine`."""
    rows = space.shape[0] * space.shape[1]
    return np.sum(load.swapaxes(1, 2).reshape(rows, len(time)).T @ space.reshape(rows, time.shape[1]) * time, axis=0)
