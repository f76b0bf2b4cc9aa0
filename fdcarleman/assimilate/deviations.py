"""The variances of the fields and of the quantities on the wall: the posterior's, and what no readings show."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import firedrake as fd
import numpy as np

from fdcarleman.assimilate.window import Window
from fdcarleman.flow.frames import Frames
from fdcarleman.flow.modes import SLOW_MODES
from fdcarleman.flow.sweep import LINEAR_SPEED
from fdcarleman.mesh.functions import lagrange_space
from fdcarleman.mesh.wall.integrals import WallIntegrals, all_tags
from fdcarleman.mesh.wall.stress import WallNodes, WallStress
from fdcarleman.observe.model_error import FIELD_ERROR, Calibration, corner_factors
from fdcarleman.problem.element_error import ElementError
from fdcarleman.problem.estimate import Spread
from fdcarleman.runtime.arrays import multiply, peak, share, total
from fdcarleman.runtime.matrices import matrix

# So many directions of the pressure's covariance are kept at each time, for its differences.
PRESSURE_RANK = 24


class Variances(NamedTuple):
    """These are the squares of the parts of a `Spread` at one time, except that the pressure's root is itself."""

    fields: np.ndarray
    integrals: np.ndarray
    stresses: np.ndarray
    pressure_root: np.ndarray
    pressure_rest: np.ndarray


class Deviations:
    """Fields have the velocity's components and then the pressure, as (nodes, d + 1)."""

    def __init__(self, first: Window, shape: np.ndarray | None = None) -> None:
        self._model = model = first.model
        mesh, conditions = model.spaces.mesh, model.experiment.problem.conditions
        self._viscosity = float(np.exp(first.flow.log_viscosity))
        self._integrals = WallIntegrals(mesh, model.degree, self._viscosity, all_tags(mesh), conditions.axis)
        self._stress = WallStress(mesh, model.degree, WallNodes(mesh, model.degree).points, conditions.tags)
        # The pressure's leading directions are smooth, so half the degree holds them.
        self._half = (model.degree + 1) // 2
        self._halve = matrix(
            fd.interpolate(fd.TrialFunction(model.spaces.scalar), lagrange_space(mesh, self._half, ()))
        )
        # What is unseen has the variance of a flow that a random force drives, which vanishes where the walls fix it.
        if shape is None:
            rates = first.modes.rates[:SLOW_MODES]
            shape = first.modes.velocities[..., :SLOW_MODES] ** 2 @ rates**-2 / np.sum(rates**-2)
        self.shape = shape
        errors = first.known.errors.get("p")
        self._missed, self._calibration = (errors.fast_decays, errors.calibration) if errors else (0.0, Calibration())
        self._taps = next((one for one in model.observations if one.name == "p"), None)
        self._trace = model.experiment.sensors.values(model.spaces.scalar)

    def variances(self, fields: np.ndarray, root: np.ndarray, log_viscosity: np.ndarray) -> Variances:
        """Return those of a flow whose fields and log ν have this square root of a covariance, along a last axis."""
        if self._taps:  # the result takes its level from them
            root = root.copy()
            root[:, -1] -= self._at_taps(root[:, -1]).mean(axis=0)
        viscous = np.pad(fields[:, :-1], ((0, 0), (0, 1)))
        integrals = self._integrals(root)
        integrals[:, 1:] += self._integrals(viscous)[:, 1:, None] * log_viscosity
        stresses = self._viscosity * (self._stress(root) + self._stress(viscous)[..., None] * log_viscosity)
        pressure = multiply(self._halve, root[:, -1].astype(float))
        return Variances(_squares(root), _squares(integrals), _squares(stresses), *self._truncated(pressure))

    def added(self, first: Variances, second: Variances) -> Variances:
        """Return those of the sum of two independent errors."""
        root, rest = self._truncated(np.c_[first.pressure_root, second.pressure_root])
        summed = Variances(*map(np.add, first, second))
        return summed._replace(pressure_root=root, pressure_rest=summed.pressure_rest + rest)

    def with_unseen(self, frames: Frames, steady_pressure: np.ndarray, variances: Sequence[Variances]) -> Spread:
        """Add the elements' error at each time. An unknown force may hide as much pressure as it is seen to hold."""
        model, volume, times = self._model, self._model.spaces.volume, frames.times
        hidden = self._square(steady_pressure) * self.shape.sum(axis=1)
        corners, along = corner_factors(self._stress)[:, None], 1 - self._stress.normals**2
        rates = np.gradient(frames.values, times, axis=0) if len(times) > 1 else 0 * frames.values
        # Where the elements are too coarse for the flow, as in a jet, their measured error stands out.
        series = ElementError.of(frames.mesh, frames.degree, frames.values[..., :-1])
        # What they have smeared in one place is carried on to wherever the flow is steep.
        factor = max(share(model.field_error, series.variation * series.at(frames.degree)), 1)
        local = factor**2 * series.near(model.spaces.positions)[:, None] * (self.shape > 0) / model.spaces.dimension
        resultant = model.spaces.metric.resultant.diagonal()
        found, areas = [], self._integrals(0 * frames.values[0] + np.eye(frames.values.shape[2])[-1])[:, 1:]
        for t, values, rate, seen in zip(times, frames.values, rates, variances, strict=True):
            velocity, pressure, speed = values[:, :-1], values[:, -1], peak(model.comm, values[:, :-1])
            error = FIELD_ERROR * model.error(speed)
            flow = self._square(velocity) * (error**2 * self.shape + local / volume)
            # Each eddy of a driven flow is early or late, by the model error's share of the time to travel L.
            late = model.walls.is_driven * model.error(speed) / max(speed, LINEAR_SPEED) * rate
            # By Bernoulli's law, an error of the flow brings one of the pressure.
            of_pressure = np.sum(velocity**2 * flow, axis=1) + error**2 * self._square(pressure) / volume + hidden
            # The initial pressure lacks the fast decays, which the taps' first readings have sized.
            of_fields = late**2 + np.c_[flow, of_pressure + (t == 0) * (self._missed * pressure) ** 2]
            level, whole = self._of_level(t, pressure), self._integrals(values)
            seen.integrals[:, 1:] += error**2 * _squares(whole[:, None, 1:]) * resultant + level * areas**2
            seen.integrals[:, 0] += (error * whole[:, 0]) ** 2 * bool(model.walls.profiles.shape[2])
            # The stress has the error that its readings are allowed, which at a sharp corner is as large as itself.
            sizes = _squares(self._stress(values))[:, None]
            of_stress = np.minimum(max(model.error(speed), model.stress_error) ** 2 * corners, 1)
            of_stress = of_stress * np.maximum(sizes, sizes.mean()) * along
            of_stress = self._viscosity**2 * (of_stress + self._stress(late) ** 2)
            rest = seen.pressure_rest + multiply(self._halve, of_fields[:, -1]).clip(0)
            of_fields[:, -1] += level
            parts = [np.sqrt(part) for part in (seen.fields + of_fields, seen.integrals, seen.stresses + of_stress)]
            found.append([part.astype("f4") for part in (*parts, np.c_[seen.pressure_root, np.sqrt(rest)])])
        fields, integrals, stresses, pressures = map(np.array, zip(*found, strict=True))
        roots = replace(frames, degree=self._half, values=pressures)
        return Spread(replace(frames, values=fields), integrals, self._stress.points, stresses, roots)

    def _at_taps(self, pressure: np.ndarray) -> np.ndarray:
        return self._trace.read(pressure.astype(float))[getattr(self._taps, "places", [])]

    def _of_level(self, t: float, pressure: np.ndarray) -> float:
        """Return the variance of the taps' mean error, which the pressure's level takes over."""
        if not self._taps:
            return 0.0
        (gain, _, offset), noise, read = self._calibration, self._taps.noise, self._at_taps(pressure)
        size = self._model.experiment.readings.peak_pressure
        of_noise = np.interp(t, noise.times, noise.in_time) * noise.by_sensor
        return float(np.mean((gain * read) ** 2 + (offset * size) ** 2 + of_noise) / len(read))

    def _truncated(self, root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a root's leading columns, by subspace iteration, and the variances that they leave out."""
        root = np.pad(root.astype(float), ((0, 0), (0, max(PRESSURE_RANK - root.shape[1], 0))))
        directions = np.random.default_rng(0).normal(size=(root.shape[1], PRESSURE_RANK))
        # Each node counts alike, or the few at the wall's corners would take all the directions.
        weights = 1 / np.maximum(_squares(root), 1e-300)[:, None]
        for _ in range(2):
            directions = np.linalg.qr(total(self._model.comm, root.T @ (weights * (root @ directions))))[0]
        kept = root @ directions
        return kept.astype("f4"), (_squares(root) - _squares(kept)).clip(0)

    def _square(self, field: np.ndarray) -> float:
        return float(total(self._model.comm, np.vdot(field, self._model.spaces.mass(field))))


def _squares(root: np.ndarray) -> np.ndarray:
    return np.einsum("...k,...k->...", root, root)
