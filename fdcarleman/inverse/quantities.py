"""The linear quantities of a recovered flow, with their deviations: integrals, stresses and pressure differences."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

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
from fdcarleman.mesh.wall.stress import WallNodes, WallStress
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
    if spread and spread.stresses is not None:
        stresses, nearest = spread.stresses, search_tree(spread.wall_points).query(stress.points)[1]

        def known(n: int) -> np.ndarray:
            return stresses[n, nearest]

    return lambda times: _in_time(solution, times, lambda fields: viscosity * stress(fields), known)


def stress_fields(solution: Solution, viscosity: float) -> Callable[[float], tuple[fd.Function, fd.Function]]:
    """Return a function from a time to the stress and its deviation on the user's mesh."""
    on_wall = WallNodes(solution.mesh, (solution.display or solution.frames).degree)
    stresses = shear_stresses(solution, viscosity, on_wall.points)

    def at(t: float) -> tuple[fd.Function, fd.Function]:
        values, deviations = stresses(t)
        return on_wall.function(values, "wall_shear_stress"), on_wall.function(deviations, "wall_shear_stress_std")

    return at


def pressure_differences(solution: Solution, a: Any, b: Any, times: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return p(a) − p(b) and its deviations, where each is a point or a tag."""
    places, known = [_checked_place(solution, place) for place in (a, b)], None
    first, second = (_mean(solution, solution.frames.degree, place) for place in places)
    if solution.deviations and (root := solution.deviations.pressure_root):
        means, correlation = [_mean(solution, root.degree, place) for place in places], float(np.array_equal(*places))
        if all(isinstance(place, np.ndarray) for place in places):
            correlation = np.exp(-np.linalg.norm(np.subtract(*places)) / (CORRELATION_LENGTH * Wall(root.mesh).length))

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
    number = tag if tag == WHOLE_WALL else wall_tags("tag", tag, solution.mesh)[0]
    if solution.display:
        check_same_tags(solution.mesh, solution.frames.mesh, [number])
    return number


def _checked_place(solution: Solution, place: Any) -> np.ndarray | int | str:
    if isinstance(place, str | int | np.integer):
        return _checked_tag(solution, place)
    if len(point := as_rows("a place that is no tag", place)) != 1:
        raise InputError(f"each place of a pressure difference is one point or one tag, not {len(point)} points")
    # A tap on a curved wall may lie just outside the mesh's chords.
    return Points(solution.mesh, point, reach=REACH_BOUNDS[0]).points[0]


def _mean(solution: Solution, degree: int, place: np.ndarray | int | str) -> Reading:
    """Return the map from nodal values, along a first axis, to their value at a point or their mean over a tag."""
    mesh, axis = solution.frames.mesh, solution.conditions.axis
    space = lagrange_space(mesh, degree, ())
    if isinstance(place, np.ndarray):
        trace = Points(mesh, [place], reach=np.inf).values(space)
        return lambda values: trace.read(values)[0]
    ds = Metric(mesh, () if place in axis else axis).ds("everywhere" if place == WHOLE_WALL else place, degree + 2)
    weights = fd.assemble(fd.TestFunction(space) * ds).dat.data_ro
    return lambda values: total(mesh.comm, weights @ values) / total(mesh.comm, weights.sum())
