"""What fixes a flow for the implicit stepper, and the ways in which that can vary."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

#: From the time to the velocity on the nodes where it is given.
WallVelocity = Callable[[float], np.ndarray]


@dataclass(frozen=True)
class Variations:
    """`count` changes of a flow, along the last axis of each of its parts. None leaves a part as it is."""

    count: int
    initial_velocity: np.ndarray | None = None
    force: np.ndarray | None = None
    wall: WallVelocity | None = None
    viscosity: np.ndarray | None = None
    #: The changes' likely sizes beside one another, if they are of the initial velocity alone and some may be dropped.
    sizes: np.ndarray | None = None

    def combined(self, amounts: np.ndarray) -> Variations:
        """A change for each column of amounts."""
        initial, force, viscosity = (None if part is None else part @ amounts for part in self._arrays)
        wall = self.wall
        return Variations(amounts.shape[1], initial, force, (lambda t: wall(t) @ amounts) if wall else None, viscosity)

    def __add__(self, other: Variations) -> Variations:
        """Each change together with the other's."""
        pairs = zip(self._arrays, other._arrays, strict=True)
        initial, force, viscosity = (b if a is None else a if b is None else a + b for a, b in pairs)
        first, second = self.wall, other.wall
        wall = (lambda t: first(t) + second(t)) if first and second else first or second
        return Variations(self.count, initial, force, wall, viscosity)

    @property
    def _arrays(self) -> tuple[np.ndarray | None, ...]:
        return self.initial_velocity, self.force, self.viscosity


@dataclass(frozen=True)
class Flow:
    """Fields have the shape (nodes, d)."""

    initial_velocity: np.ndarray
    force: np.ndarray
    wall: WallVelocity
    viscosity: float = 1.0

    def varied(self, by: Variations, amounts: np.ndarray) -> Flow:
        def moved(part: np.ndarray, changes: np.ndarray | None) -> np.ndarray:
            return part if changes is None else part + changes @ amounts

        def wall(t: float) -> np.ndarray:
            return moved(self.wall(t), by.wall(t) if by.wall else None)

        viscosity = float(moved(np.array(self.viscosity), by.viscosity))
        return Flow(moved(self.initial_velocity, by.initial_velocity), moved(self.force, by.force), wall, viscosity)
