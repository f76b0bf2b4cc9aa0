"""The inputs that fix a flow and its readings, and the directions in which they may vary."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

#: A function from the time to the velocity on the nodes where it is prescribed.
WallVelocity = Callable[[float], np.ndarray]
# These inputs are arrays, and the next are functions of time.
ARRAYS = ("initial_velocity", "force", "log_viscosity", "log_gain")
COURSES = ("wall", "outlets")


@dataclass(frozen=True)
class Variations:
    """These are `count` changes of a `Flow`, along the last axis of each input. None leaves an input as it is."""

    count: int
    initial_velocity: np.ndarray | None = None
    force: np.ndarray | None = None
    wall: WallVelocity | None = None
    log_viscosity: np.ndarray | None = None
    log_gain: np.ndarray | None = None
    outlets: WallVelocity | None = None

    def combined(self, amounts: np.ndarray) -> Variations:
        """Return one change for each column of amounts."""
        arrays = {name: part @ amounts for name in ARRAYS if (part := getattr(self, name)) is not None}
        return Variations(
            amounts.shape[1], **arrays, **{name: _times(getattr(self, name), amounts) for name in COURSES}
        )

    def __add__(self, other: Variations) -> Variations:
        pairs = {name: (getattr(self, name), getattr(other, name)) for name in ARRAYS}
        arrays = {name: b if a is None else a if b is None else a + b for name, (a, b) in pairs.items()}
        return Variations(
            self.count, **arrays, **{name: summed(getattr(self, name), getattr(other, name)) for name in COURSES}
        )


@dataclass(frozen=True)
class Flow:
    """These inputs fix a flow. Fields hold this rank's nodal values, with the shape (nodes, d).

    A flow that continues another has its velocity at the last few times, along a further first axis.
    """

    initial_velocity: np.ndarray
    force: np.ndarray
    wall: WallVelocity
    log_viscosity: float = 0.0
    #: The logarithm of the gain that all shear sensors share, over that of the pressure sensors.
    log_gain: float = 0.0
    #: A further force at each time step, which makes up for a known error of the backward differences.
    defects: np.ndarray | None = None
    #: A function from the time to the pressure on each open wall. None stands for zero.
    outlets: WallVelocity | None = None

    def varied(self, by: Variations, amounts: np.ndarray) -> Flow:
        arrays = {name: getattr(self, name) for name in ARRAYS}
        arrays |= {name: arrays[name] + part @ amounts for name in ARRAYS if (part := getattr(by, name)) is not None}
        return Flow(
            **arrays, **{name: summed(getattr(self, name), _times(getattr(by, name), amounts)) for name in COURSES}
        )


def _times(course: WallVelocity | None, amounts: np.ndarray) -> Any:
    return (lambda t: course(t) @ amounts) if course else None


def summed(first: WallVelocity | None, second: WallVelocity | None) -> Any:
    """Return the sum of two functions of time, of which None stands for zero."""
    return (lambda t: first(t) + second(t)) if first and second else first or second
