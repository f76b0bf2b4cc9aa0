"""What the walls' and outlets' changes before a record leave in its first state."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fdcarleman.assimilate.background import MEMORY
from fdcarleman.assimilate.model import Model

# A past is a sum of so many exponentials, from the flow's memory down to the window's fast changes.
TIME_SCALES = 5


class Past:
    """This is linearised about the first `velocity` of a window that has this `end`, in a flow of this `speed`."""

    def __init__(self, model: Model, velocity: np.ndarray, speed: float, end: float) -> None:
        self.model, self._state, self._factorised = model, model.stokes.packed(velocity), np.nan
        self.speed, self.end = speed, end
        self.rates = np.geomspace(min(max(1, speed / MEMORY), 1 / end), 10 * np.pi / end, TIME_SCALES)

    def left_by(self, values: Callable[[float], np.ndarray], pressures: np.ndarray | None = None) -> np.ndarray:
        """Return the initial velocities, as (nodes, d, columns, rates), that the changes exp(λt) − 1 leave.

        The wall's `values` may depend on λ. The slowest rate stands for a constant.
        """
        responses = np.stack([self.response(rate, values(rate), pressures) for rate in self.rates[::-1]], axis=3)
        return responses[..., -2::-1] - responses[..., -1:]

    def response(self, rate: float, values: np.ndarray, pressures: np.ndarray | None = None) -> np.ndarray:
        """Return the velocities at t = 0 that these walls and outlets drive, if they grew as exp(rate · t)."""
        equations = self.model.equations
        if rate != self._factorised:
            equations.factorise(self._state, rate, 1.0)
            self._factorised = rate
        right = np.zeros((len(self._state), values.shape[2]), order="F")
        right += 0 if pressures is None else equations.pushes(pressures)
        return equations.velocity(equations.solve(right, values.reshape(-1, values.shape[2])))
