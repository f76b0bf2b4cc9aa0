"""The linear quantities of a recovered flow, with their deviations: integrals, stresses and pressure differences."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.flow.frames import stencil
from fdcarleman.inverse.solution import Solution
from fdcarleman.mesh.cells import search_tree
from fdcarleman.mesh.functions import lagrange_space
from fdcarleman.mesh.tags import WHOLE_WALL, wall_tags
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.mesh.wall.integrals import WallIntegrals, all_tags
from fdcarleman.mesh.wall.metric import Metric
from fdcarleman.mesh.wall.sensors import REACH_BOUNDS
from fdcarleman.mesh.wall.stress import WallStress
from fdcarleman.mesh.working.given import check_same_tags
from fdcarleman.mesh.working.points import Points
from fdcarleman.runtime.arrays import total

# What a `Spread` leaves of the pressure's error has an exponential correlation, over this share of the length L.
CORRELATION_LENGTH = 0.1

Reading = Callable[[np.ndarray], np.ndarray]


def wall_integrals(solution: Solution, viscosity: float, tag: Any, times: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the `WallIntegrals` of one tag and their deviations, along a last axis after that of the times."""
    tag, frames, spread = _checked_tag(solution, tag), solution.frames, solution.deviations
    integrals = WallIntegrals(frames.mesh, frames.degree, viscosity, [tag], solution.conditions.axis)
    column = all_tags(frames.mesh).index(tag)
    known = None if spread is None or spread.integrals is None else spread.integrals[:, column].__getitem__
    return _in_time(solution, times, lambda fields: integrals(fields)[0], known)


def shear_stresses(solution: Solution, viscosity: float, points: np.ndarray) -> Callable[[Any], tuple[np.ndarray, ...]]:
    """Return a function from times to the stresses at these points and their deviations, as (times, points, d)."""
    frames, spread, known = solution.frames, solution.deviations, None
    stress = WallStress(frames.mesh, frames.degree, points, solution.conditions.tags)
    if spread and spread.stresses is not None and spread.wall_points is not None:
        stresses, nearest = spread.stresses, search_tree(spread.wall_points).query(stress.points)[1]

        def known(n: int) -> np.ndarray:
            return stresses[n, nearest]

    return lambda times: _in_time(solution, times, lambda fields: viscosity * stress(fields), known)


class StressAverages(NamedTuple):
    """These are the means over time of the wall shear stress and of its size, at some points."""

    vector: np.ndarray
    size: np.ndarray
    #: The size's deviation is at most this, which it is if the errors at all times go together.
    deviation: np.ndarray

    @property
    def oscillation(self) -> np.ndarray:
        """The oscillatory shear index is 0 where the stress keeps its direction, and ½ where its mean is zero."""
        return np.maximum(self.size - np.linalg.norm(self.vector, axis=-1), 0) / np.maximum(2 * self.size, 1e-300)


def stress_averages(solution: Solution, viscosity: float, points: np.ndarray, times: Any = None) -> StressAverages:
    """Average by the trapezoidal rule, over all the frames or those from the first of the times to the last."""
    instants, stresses = solution.frames.times, shear_stresses(solution, viscosity, points)
    if times is not None:
        if not len(given := solution.instants(times)):
            raise InputError("times must hold the first and the last time to average over")
        instants = np.unique(instants.clip(min(given), max(given)))
    weights = np.convolve(np.diff(instants), [0.5, 0.5]) / np.ptp(instants) if len(instants) > 1 else [1.0]
    sums: Any = 0.0
    for t, weight in zip(instants, weights, strict=True):
        pair = stresses(t)
        sums = sums + weight * np.c_[pair[0], np.linalg.norm(pair, axis=-1).T]
    return StressAverages(sums[:, :-2], sums[:, -2], sums[:, -1])


def pressure_differences(solution: Solution, a: Any, b: Any, times: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return p(a) − p(b) and its deviations, where each is a point or a tag."""
    a, b, known = checked_place(solution.mesh, a), checked_place(solution.mesh, b), None
    first, second = (_mean(solution, solution.frames.degree, place) for place in (a, b))
    if solution.deviations and (root := solution.deviations.pressure_root):
        means, correlation = [_mean(solution, root.degree, place) for place in (a, b)], float(np.array_equal(a, b))
        if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
            correlation = np.exp(-np.linalg.norm(a - b) / (CORRELATION_LENGTH * Wall(root.mesh).length))

        def known(n: int) -> np.ndarray:
            at_a, at_b = (mean(root.values[n]) for mean in means)
            return np.sqrt(np.sum((at_a - at_b) ** 2) + 2 * (1 - correlation) * abs(at_a[-1] * at_b[-1]))

    return _in_time(solution, times, lambda fields: first(fields[:, -1]) - second(fields[:, -1]), known)


def as_rows(name: str, points: Any) -> np.ndarray:
    """Return one point, or several, with a row for each."""
    try:
        return np.array(points, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be given by coordinates, not as {points!r:.60}") from None


def _in_time(
    solution: Solution, times: Any, read: Reading, known: Callable[[int], np.ndarray] | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return what is read of the fields at the times, and the deviations between those `known` at each frame."""
    instants, shape = solution.instants(times), read(solution.frames.values[0]).shape
    values, deviations = np.full((2, len(instants), *shape), np.nan)
    for row, t in enumerate(instants):
        values[row] = read(solution.frames.at(t))
        if known and solution.deviations:
            near, weights = stencil(solution.deviations.fields.times, t, order=1)
            deviations[row] = sum(weight * known(n) for n, weight in enumerate(weights, near.start))
    return values.reshape((*np.shape(times), *shape)), deviations.reshape((*np.shape(times), *shape))


def _checked_tag(solution: Solution, tag: Any) -> int | str:
    if not isinstance(tag, str | int | np.integer):
        raise InputError(f"the tag must be one number or name, not {tag!r:.60}")
    number: Any = checked_place(solution.mesh, tag)
    if solution.display:
        check_same_tags(solution.mesh, solution.frames.mesh, [number])
    return number


def checked_place(mesh: fd.MeshGeometry, place: Any) -> np.ndarray | int | str:
    """Return a tag's number, or a point in the fluid or on its wall."""
    if isinstance(place, str | int | np.integer):
        return WHOLE_WALL if place == WHOLE_WALL else wall_tags("tag", place, mesh)[0]
    if len(point := as_rows("a place that is no tag", place)) != 1:
        raise InputError(f"each place of a pressure difference is one point or one tag, not {len(point)} points")
    # A tap on a curved wall may lie just outside the mesh's chords.
    return Points(mesh, point, reach=REACH_BOUNDS[0]).points[0]


def _mean(solution: Solution, degree: int, place: np.ndarray | int | str) -> Reading:
    """Return the map from nodal values, along a first axis, to their value at a point or their mean over a tag."""
    mesh, axis = solution.frames.mesh, solution.conditions.axis
    space = lagrange_space(mesh, degree, ())
    if isinstance(place, np.ndarray):
        trace = Points(mesh, [place], reach=np.inf).values(space)
        return lambda values: trace.read(values)[0]
    place = _checked_tag(solution, place)
    ds = Metric(mesh, () if place in axis else axis).ds("everywhere" if place == WHOLE_WALL else place, degree + 2)
    weights = fd.assemble(fd.TestFunction(space) * ds).dat.data_ro
    return lambda values: total(mesh.comm, weights @ values) / total(mesh.comm, weights.sum())
