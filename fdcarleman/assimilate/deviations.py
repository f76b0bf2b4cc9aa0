"""The variances of the fields and of the integrals over the wall: the posterior's, and what no readings show."""

from __future__ import annotations

import numpy as np

from fdcarleman.assimilate.window import Window
from fdcarleman.flow.modes import SLOW_MODES
from fdcarleman.flow.sweep import LINEAR_SPEED
from fdcarleman.mesh.wall.integrals import WallIntegrals, all_tags
from fdcarleman.observe.model_error import FIELD_ERROR
from fdcarleman.runtime.arrays import peak, total


class Deviations:
    """Fields have the velocity's components and then the pressure, as (nodes, d + 1)."""

    def __init__(self, first: Window) -> None:
        self._model = model = first.model
        mesh, modes = model.spaces.mesh, first.controls.initial_state
        viscosity, axis = float(np.exp(first.flow.log_viscosity)), model.spaces.metric.axis
        self._integrals = WallIntegrals(mesh, model.degree, viscosity, all_tags(mesh), axis)
        # What is unseen has the variance of a flow that a random force drives, which vanishes where the walls fix it.
        rates = modes.rates[:SLOW_MODES]
        self._shape = modes.modes.velocities[..., :SLOW_MODES] ** 2 @ rates**-2 / np.sum(rates**-2)
        errors = first.known.errors.get("p")
        self._missed = errors.fast_decays if errors else 0.0

    def variances(self, root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return those of the fields and of the wall's integrals, for a square root along a last axis."""
        return np.einsum("nik,nik->ni", root, root), np.sum(self._integrals(root) ** 2, axis=-1)

    def with_unseen(
        self,
        times: np.ndarray,
        fields: np.ndarray,
        steady_pressure: np.ndarray,
        variances: np.ndarray,
        wall_variances: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add the elements' error at each time. An unknown force may hide as much pressure as it is seen to hold."""
        model, volume = self._model, self._model.spaces.volume
        hidden = self._square(steady_pressure) * self._shape.sum(axis=1)
        speed, rates = 0.0, np.gradient(fields, times, axis=0)
        for values, rate, of_fields, of_wall in zip(fields, rates, variances, wall_variances, strict=True):
            velocity, pressure, speed = values[:, :-1], values[:, -1], peak(model.comm, values[:, :-1])
            error = FIELD_ERROR * model.error(speed)
            flow = error**2 * self._square(velocity) * self._shape
            of_fields[:, :-1] += flow
            # Each eddy of a driven flow is early or late, by the model error's share of the time to travel L.
            of_fields += (bool(model.walls.speed) * model.error(speed) / max(speed, LINEAR_SPEED) * rate) ** 2
            # By Bernoulli's law, an error of the flow brings one of the pressure.
            of_fields[:, -1] += np.sum(velocity**2 * flow, axis=1) + error**2 * self._square(pressure) / volume + hidden
            of_wall[:, 1:] += error**2 * np.sum(self._integrals(values)[:, 1:] ** 2, axis=1, keepdims=True)
        # The initial pressure lacks the fast decays, which the taps' first readings have sized.
        variances[0, :, -1] += (self._missed * fields[0, :, -1]) ** 2
        return variances, wall_variances

    def _square(self, field: np.ndarray) -> float:
        return float(total(self._model.comm, np.vdot(field, self._model.spaces.mass(field))))
