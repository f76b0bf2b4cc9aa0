"""How the unknown speed of an inlet goes on: as it was going, but for a random jerk.

A state holds the speed, in its velocity on the inlet. So the last three states hold its slope and its bend too.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg

from fdcarleman.flow.flow import Variations, WallVelocity
from fdcarleman.flow.implicit import ORDER, lagrange
from fdcarleman.flow.saddle import SaddleSystem
from fdcarleman.runtime.arrays import total

# The slope is forgotten in this many windows, so that a gap in the readings does not send the speed off on a parabola.
SLOPE_MEMORY = 2.0


class Speeds:
    """`profiles` has the shape (prescribed nodes, d, inlets), and no inlets where all speeds are given."""

    def __init__(self, stokes: SaddleSystem, profiles: np.ndarray) -> None:
        self.profiles, self._stokes, self.count = profiles, stokes, profiles.shape[2]
        flat = profiles.reshape(len(stokes.wall_rows), self.count)
        self._duals = flat / total(stokes.comm, np.sum(flat**2, axis=0))
        #: Whether each prescribed node is on none of these inlets, as a column.
        self.elsewhere = ~np.any(profiles, axis=(1, 2), keepdims=True)[..., 0]
        #: The Stokes flow for a unit of each speed, in the rows of a state.
        self.flows = (
            stokes.packed(stokes.driven_by_wall(profiles))
            if self.count
            else np.zeros((stokes.matrix.getLocalSize()[0], 0))
        )

    def of(self, states: np.ndarray) -> np.ndarray:
        """Of shape (times, inlets, ...), from states of shape (times, rows, ...)."""
        return total(self._stokes.comm, np.einsum("ri,tr...->ti...", self._duals, states[:, self._stokes.wall_rows]))

    def rates(self, times: np.ndarray, history: np.ndarray, unit: float) -> np.ndarray:
        """The speeds and their first two derivatives at the last of these times, which are counted in this unit."""
        weights = np.array([[1], [1], [2]]) * lagrange((times - times[-1]) / unit)
        return np.tensordot(weights, self.of(history), 1)

    def continued(self, times: np.ndarray, history: np.ndarray) -> WallVelocity:
        """The inlets' velocity at a window's times, of which the first are those of these states."""
        courses = _evolution(_shares(times))[:, :ORDER]
        speeds = np.tensordot(courses, self.rates(times[:ORDER], history, times[-1] - times[ORDER - 1]), 1)
        speeds[:ORDER] = self.of(history)
        return lambda t: np.tensordot(self.profiles, speeds[np.abs(times - t).argmin()], 1)

    def jerks(self, times: np.ndarray, size: float) -> Variations:
        """One for each time step, inlet after inlet. Together they change a speed by about this size in the window."""
        edges = _shares(times)[ORDER - 1 :]
        switched_on = np.column_stack([_evolution(_shares(times) - edge)[:, ORDER] for edge in edges])
        courses = -np.diff(switched_on, axis=1)
        courses *= size / np.linalg.norm(courses[-1])
        count = self.count * courses.shape[1]

        def wall(t: float) -> np.ndarray:
            values = self.profiles[..., None] * courses[np.abs(times - t).argmin()]
            return values.reshape(*self.profiles.shape[:2], count)

        return Variations(count, wall=wall)


def _shares(times: np.ndarray) -> np.ndarray:
    return (times - times[ORDER - 1]) / (times[-1] - times[ORDER - 1])


def _evolution(shares: np.ndarray) -> np.ndarray:
    """The speed after these shares of a window, for a unit speed, slope, bend and jerk at its start."""
    system = np.eye(ORDER + 1, k=1)
    system[2, 1:3] = -1 / SLOPE_MEMORY**2, -2 / SLOPE_MEMORY
    return scipy.linalg.expm(shares.clip(0)[:, None, None] * system)[:, 0]
