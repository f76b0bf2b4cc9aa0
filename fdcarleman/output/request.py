"""The times and places at which a user asks for the flow. They can be checked before there is a result."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import firedrake as fd
import numpy as np

from fdcarleman.checks import time_list, time_tolerance, whole_number
from fdcarleman.errors import InputError
from fdcarleman.mesh.extent import bounding_box
from fdcarleman.mesh.working.points import Points
from fdcarleman.runtime.log import position

# Each is a file of the whole flow.
MOST_FRAMES = 10_000
# The points that may be asked for.
MOST_PLACES = 100
# The lines, likewise.
MOST_LINES = 10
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

    @classmethod
    def checked(
        cls, mesh: fd.MeshGeometry, record: tuple[float, float], times: Any, points: Any, lines: Any, movie: Any
    ) -> Request:
        if not isinstance(movie, bool | np.bool_):
            raise InputError(f"movie must be True or False, not {movie!r:.60}")
        return cls(_times(times, *record), _points(mesh, points), _lines(mesh, lines), bool(movie))


def _times(given: Any, start: float, end: float) -> int | np.ndarray | None:
    if given is None:
        return None
    if isinstance(given, Integral):
        return whole_number("the number of frames", given, 1, MOST_FRAMES)
    times, slack = np.unique(time_list("times", given)), time_tolerance(start, end)
    if not 1 <= len(times) <= MOST_FRAMES:
        raise InputError(f"there must be from 1 to {MOST_FRAMES} times for the output, not {len(times)}")
    if len(outside := times[(times < start - slack) | (times > end + slack)]):
        raise InputError(
            f"the output's time {outside[0]:.12g} is outside the record, from {start:.12g} to {end:.12g}"
            + ("; a count of frames is another option, --frames" if len(times) == 1 and times[0] % 1 == 0 else "")
        )
    return np.clip(times, start, end)


def _points(mesh: fd.MeshGeometry, given: Any) -> Points | None:
    rows = _rows("point", given, (mesh.geometric_dimension,), MOST_PLACES)
    if not len(rows):
        return None
    points = Points(mesh, rows, reach=np.inf)
    if not points.in_fluid.all():
        worst = points.offsets.argmax()
        raise InputError(
            f"the point {position(rows[worst])} is about {points.offsets[worst]:.3g} outside the fluid; {_extent(mesh)}"
        )
    return points


def _lines(mesh: fd.MeshGeometry, given: Any) -> Points | None:
    d = mesh.geometric_dimension
    ends = _rows("line", given, (2, d), MOST_LINES)
    if not len(ends):
        return None
    places = Points(mesh, np.linspace(ends[:, 0], ends[:, 1], LINE_PLACES, axis=1).reshape(-1, d), reach=np.inf)
    lower, upper = bounding_box(mesh)
    for pair, wet in zip(ends, places.in_fluid.reshape(len(ends), -1), strict=True):
        line = f"the line from {position(pair[0])} to {position(pair[1])}"
        if (pair[0] == pair[1]).all():
            raise InputError(f"{line} has no length")
        # A line may cross a body, but one that runs far past the mesh is likely in other units.
        if (np.abs(pair - (lower + upper) / 2) > upper - lower).any():
            raise InputError(f"{line} ends far outside the mesh; {_extent(mesh)}")
        if wet.sum() < 2:
            raise InputError(f"{line} misses the fluid; {_extent(mesh)}")
    return places


def _rows(kind: str, given: Any, shape: tuple[int, ...], most: int) -> np.ndarray:
    """Several items of this shape, or one. Each may come as a flat list."""
    size = int(np.prod(shape))
    try:
        rows = np.array([] if given is None else given, dtype=float)
    except (TypeError, ValueError):
        rows = np.array(np.nan)
    if rows.shape in (shape, (size,)):
        rows = rows[None]
    if rows.shape != (0,) and (rows.shape[1:] not in (shape, (size,)) or not np.isfinite(rows).all()):
        names = " ".join(axis + end for end in ("01" if kind == "line" else [""]) for axis in "XYZ"[: shape[-1]])
        raise InputError(f"the mesh is {shape[-1]}D, so each {kind} needs {size} finite numbers, {names}")
    if len(rows) > most:
        raise InputError(f"there may be at most {most} {kind}s, not {len(rows)}")
    return rows.reshape(-1, *shape)


def _extent(mesh: fd.MeshGeometry) -> str:
    return "the mesh reaches from {} to {}".format(*map(position, bounding_box(mesh)))
