"""The user asks for the flow at some times and places. These can be checked before there is a result."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import firedrake as fd
import numpy as np

from fdcarleman.checks import time_list, time_tolerance, whole_number
from fdcarleman.errors import InputError
from fdcarleman.inverse.quantities import checked_place
from fdcarleman.inverse.result import Reconstruction, solution_of
from fdcarleman.mesh.extent import bounding_box
from fdcarleman.mesh.working.points import Points
from fdcarleman.runtime.log import log, position

# The times, points and lines that may be asked for. Each time is a file of the whole flow.
MOST = {"time": 10_000, "point": 100, "line": 10}
# The even places on a line.
LINE_PLACES = 101


@dataclass(frozen=True)
class Request:
    #: A count of even times, the times themselves in order, or None for the default.
    times: int | np.ndarray | None = None
    points: Points | None = None
    #: The places of all the lines, one line after another. Those in a body are among them.
    lines: Points | None = None
    movie: bool = False
    #: The two places of each pressure difference.
    differences: tuple[tuple[Any, Any], ...] = ()

    @classmethod
    def checked(
        cls,
        mesh: fd.MeshGeometry,
        record: tuple[float, float],
        times: Any,
        points: Any,
        lines: Any,
        movie: Any,
        differences: Any = None,
    ) -> Request:
        if not isinstance(movie, bool | np.bool_):
            raise InputError(f"movie must be True or False, not {movie!r:.60}")
        if record[0] == record[1] and (movie or times is not None):
            raise InputError("a steady flow has no times and no movie")
        times = None if times is None else _times(times, *record)
        places = _places(mesh, "point", points), _places(mesh, "line", lines)
        return cls(times, *places, bool(movie), _pairs(mesh, differences))

    def frame_times(self, result: Reconstruction) -> np.ndarray:
        """Return the times of flow.pvd and of the lines."""
        start, end = result.window
        if self.times is None:
            return _spaced(result, 41 if stored_steps(result) else 11)
        if isinstance(self.times, int):
            return np.linspace(start, end, self.times)
        # Before the solve, times can be checked only against the record. One past the window must not cost the result.
        if late := np.count_nonzero(self.times > end + time_tolerance(start, end)):
            message = f"the result ends at t = {end:.9g}, which takes the place of {late} later times of the output"
            log(result.mesh.comm, message, logging.WARNING)
        return np.unique(np.minimum(self.times, end))

    def movie_times(self, result: Reconstruction) -> np.ndarray:
        """A movie spans a list of times, or else the window. It has few frames, since they are held in memory."""
        count, end = int(np.clip(stored_steps(result), 60, 240)), result.window[1]
        if isinstance(self.times, np.ndarray) and self.times[0] < (last := min(self.times[-1], end)):
            return np.linspace(self.times[0], last, count)
        return _spaced(result, count)


def stored_steps(result: Reconstruction) -> int:
    """Count the time steps of a long record. A result of one window has none."""
    return len(solution_of(result).frames.times) * ("record" in result.fit)


def is_lasting(result: Reconstruction) -> bool:
    """Tell whether it is an unsteady flow that does not just die away."""
    solution = solution_of(result)
    return not solution.is_steady and bool(stored_steps(result) or solution.conditions.velocity)


def curve_times(result: Reconstruction) -> np.ndarray:
    return _spaced(result, int(np.clip(stored_steps(result), 101, 2001)))


def _spaced(result: Reconstruction, count: int) -> np.ndarray:
    """Times are even for a flow that lasts. One that dies away changes fastest at the start, so they crowd there."""
    start, end = result.window
    return np.unique(start + (end - start) * np.linspace(0, 1, count) ** (1 if is_lasting(result) else 2))


def _times(given: Any, start: float, end: float) -> int | np.ndarray:
    if isinstance(given, Integral):
        return whole_number("the number of frames", given, 1, MOST["time"])
    times, slack = np.unique(time_list("times", given)), time_tolerance(start, end)
    whole_number("the number of times", len(times), 1, MOST["time"])
    if len(outside := times[(times < start - slack) | (times > end + slack)]):
        raise InputError(f"the output's time {outside[0]:.12g} is outside the record, from {start:.12g} to {end:.12g}")
    return np.clip(times, start, end)


def _pairs(mesh: fd.MeshGeometry, given: Any) -> tuple[tuple[Any, Any], ...]:
    try:
        pairs = [(a, b) for a, b in (() if given is None else given)]
    except (TypeError, ValueError):
        raise InputError(f"differences must be a list of pairs of places, not {given!r:.60}") from None
    return tuple((checked_place(mesh, a), checked_place(mesh, b)) for a, b in pairs)


def _places(mesh: fd.MeshGeometry, kind: str, given: Any) -> Points | None:
    """Locate points, or even places along lines. A line may cross a body, but must have two places in the fluid."""
    d, (corners, count) = mesh.geometric_dimension, (2, LINE_PLACES) if kind == "line" else (1, 1)
    if not len(ends := _ends(kind, given, corners, d)):
        return None
    places = Points(mesh, np.linspace(ends[:, 0], ends[:, -1], count, axis=1).reshape(-1, d), reach=np.inf)
    for one, wet in zip(ends, places.in_fluid.reshape(len(ends), -1), strict=True):
        name = f"the {kind} {' to '.join(map(position, one))}"
        if len(np.unique(one, axis=0)) < corners:
            raise InputError(f"{name} has no length")
        if wet.sum() < corners:
            lower, upper = map(position, bounding_box(mesh))
            raise InputError(f"{name} is outside the fluid; the mesh reaches from {lower} to {upper}")
    return places


def _ends(kind: str, given: Any, corners: int, d: int) -> np.ndarray:
    """Give one point or line, or a list of them, the shape (items, corners, d). Each may come as a flat list."""
    try:
        rows = np.array([] if given is None else given, dtype=float)
    except (TypeError, ValueError):
        rows = np.array(np.nan)
    shapes = [(corners * d,), (corners, d)]
    if not (rows.shape in (*shapes, (0,)) or rows.shape[1:] in shapes) or not np.isfinite(rows).all():
        raise InputError(f"the mesh is {d}D, so each {kind} needs {corners * d} finite numbers")
    if len(rows := rows.reshape(-1, corners, d)) > MOST[kind]:
        raise InputError(f"there may be at most {MOST[kind]} {kind}s, not {len(rows)}")
    return rows
