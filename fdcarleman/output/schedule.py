"""The times at which a result is written and drawn."""

from __future__ import annotations

import logging
from collections.abc import Collection, Iterator
from typing import TypeVar

import numpy as np
from mpi4py import MPI

from fdcarleman.checks import time_tolerance
from fdcarleman.inverse.result import Reconstruction, solution_of
from fdcarleman.runtime.log import log
from fdcarleman.runtime.progress import Progress

T = TypeVar("T")

# The frames of flow.pvd, for one window of the solver and for a record that it has followed further.
DEFAULT_FRAMES = (11, 41)
# The least and the most times on a curve.
CURVE_TIMES = (101, 2001)
# The least and the most frames of a movie. They are held in memory until it is saved.
MOVIE_FRAMES = (60, 240)


def stored_steps(result: Reconstruction) -> int:
    """How many time steps a long record has; none for a result of one window."""
    return len(solution_of(result).frames.times) * ("record" in result.fit)


def frame_times(result: Reconstruction, asked: int | np.ndarray | None) -> np.ndarray:
    start, end = result.window
    if asked is None:
        return _spaced(result, DEFAULT_FRAMES[stored_steps(result) > 0])
    if isinstance(asked, int):
        return np.linspace(start, end, asked)
    # Before the solve, times can be checked only against the record. Those past the window must not cost the result.
    if late := np.count_nonzero(asked > end + time_tolerance(start, end)):
        message = f"the result ends at t = {end:.9g}, which takes the place of the {late} later of the output's times"
        log(result.mesh.comm, message, logging.WARNING)
    return np.unique(np.minimum(asked, end))


def curve_times(result: Reconstruction) -> np.ndarray:
    return _spaced(result, int(np.clip(stored_steps(result), *CURVE_TIMES)))


def movie_times(result: Reconstruction, asked: int | np.ndarray | None) -> np.ndarray:
    """Evenly from the first to the last of a list of times, or else over the window."""
    start, end = result.window
    if not isinstance(asked, np.ndarray) or asked[0] >= min(asked[-1], end):
        return _spaced(result, int(np.clip(stored_steps(result), *MOVIE_FRAMES)))
    first, last = asked[0], min(asked[-1], end)
    return np.linspace(first, last, int(np.clip(stored_steps(result) * (last - first) / (end - start), *MOVIE_FRAMES)))


def with_progress(comm: MPI.Comm, what: str, items: Collection[T]) -> Iterator[T]:
    progress = Progress(comm, what)
    for done, item in enumerate(items):
        progress(done / len(items))
        yield item


def _spaced(result: Reconstruction, count: int) -> np.ndarray:
    """Evenly for a flow that lasts. One that dies away changes fastest at the start, so its times are closer there."""
    start, end = result.window
    lasts = stored_steps(result) or solution_of(result).conditions.velocity
    return start + (end - start) * np.linspace(0, 1, count) ** (1 if lasts else 2)
