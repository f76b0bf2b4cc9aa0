"""The degree and the number of modes to begin with, and the elements that a flow's measured error then calls for."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fdcarleman.flow.modes import slower_modes
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.observe.model_error import FIELD_ERROR, MODEL_ERROR
from fdcarleman.observe.tolerances import STRAY_SHARE
from fdcarleman.problem.element_error import ElementError
from fdcarleman.runtime.internals import geometry_element

# By dimension, so many nodes along the length L resolve the Stokes modes.
RESOLUTION = {2: 19.0, 3: 8.0}
# By dimension, the degree is raised only while the elements have no more nodes than these.
AFFORDABLE_NODES = {2: 7000, 3: 10_000}
# Readings of the pressure's gradient need the first of these, however fine the mesh. Kernels get slow past the last.
DEGREES = range(4, 9)
# Below this share of the resolution, the user is warned.
TOO_COARSE = 1 / 3
# If the sensors are further from the wall than this share of L, the mesh only approximates it.
ON_THE_WALL = 1e-3
# The modes reach up to this decay rate.
FASTEST_MODE = 900.0
# By dimension, there are no more modes than these, since each costs a solve in every time step.
MOST_MODES = {2: 500, 3: 1200}
# By dimension, the elements' error that is accepted in a flow, and the most nodes and the degrees that may serve it.
TOLERANCE, MOST_NODES, REFINED_DEGREES = {2: 0.01, 3: 0.07}, {2: 11_500, 3: 14_000}, {2: (4, 5, 6), 3: (3,)}
# An error of this share of the stress on the wall is worth the cost of all the affordable nodes.
STRESS_ERROR = 0.25
# A fit starts afresh only on elements that divide the error by this much, and a new mesh costs as much more.
WORTHWHILE = 1.5
# By dimension, a new mesh aims at this share of the tolerance. In 3D there is no time for a second one.
AIM = {2: 2 / 3, 3: 1 / 3}
# A mesh has so many times the cells that their sizes ask for, since those change only gradually.
GRADING = 1.5


class Refinement(NamedTuple):
    error: float
    degree: int
    #: The factors on the cells' sizes, and the cells that they lead to; or None for the same mesh.
    factors: np.ndarray | None = None
    cells: int = 0


def nodes(wall: Wall, degree: int) -> float:
    """Return about the number of nodes of the continuous elements."""
    mesh, d = wall.mesh, wall.dimension
    boxes, facets = mesh.comm.allreduce(np.array([mesh.cell_set.size, len(wall)], dtype=float))
    if geometry_element(mesh).cell.is_simplex():
        boxes /= math.factorial(d)
    return float(boxes * degree**d + facets * degree ** (d - 1) / (2 * d - 2))


def nodes_along_length(wall: Wall, degree: int) -> float:
    return float((nodes(wall, degree) / wall.volume) ** (1 / wall.dimension))


def wall_error(sensors: Sensors) -> float:
    """Return how far the true wall, as the sensors show it, is from the mesh's."""
    return float(np.quantile(sensors.offsets, 1 - STRAY_SHARE, method="lower"))


def coarseness(wall: Wall, degree: int, is_open: bool = False) -> float:
    """Return how many times larger the readings' errors are than on a mesh that resolves the modes."""
    # A quadratic velocity has a linear pressure, whose readings are twice as poor again.
    return (1 if is_open else max(RESOLUTION[2] / nodes_along_length(wall, degree), 1) ** 2) * (2 if degree == 2 else 1)


def highest_degree(sensors: Sensors) -> int:
    """On a wall that the mesh only approximates, a higher degree would resolve corners that the true wall lacks."""
    geometry = geometry_element(sensors.wall.mesh).degree
    return 2 + geometry if wall_error(sensors) > ON_THE_WALL else DEGREES[-1]


def smoother_degree(sensors: Sensors, is_open: bool = False) -> int:
    """Return the lowest degree that resolves the modes, or else the highest that is affordable.

    A flow through an open rig is its inflow's past, so its modes matter little, and its measured error decides.
    """
    wall, degree, highest = sensors.wall, 2, highest_degree(sensors)
    if is_open:
        lowest = min(REFINED_DEGREES[wall.dimension][0], highest)
        return next((k for k in range(lowest, 2, -1) if nodes(wall, k) <= MOST_NODES[wall.dimension]), 2)
    while degree < highest and nodes(wall, degree + 1) <= AFFORDABLE_NODES[wall.dimension]:
        if degree in DEGREES and nodes_along_length(wall, degree) >= RESOLUTION[wall.dimension]:
            break
        degree += 1
    return degree


def stream_degree(error: ElementError, sensors: Sensors, degree: int) -> int:
    """Return the degree on which a 2D stream's fit is to end. It is that `degree`, or the one that the stress needs.

    The lower degree of the measured flow serves if it is as accurate as readings can show.
    """
    degree = error.degree if error.at(error.degree) <= FIELD_ERROR * MODEL_ERROR else max(degree, error.degree)
    highest = min(highest_degree(sensors), REFINED_DEGREES[2][-1])
    while degree < highest and (count := nodes(sensors.wall, degree + 1)) <= AFFORDABLE_NODES[2]:
        # A degree more is worth its cost, which grows as the square of the nodes, if the error is larger still.
        if error.on_wall(degree) <= STRESS_ERROR * (count / AFFORDABLE_NODES[2]) ** 2:
            break
        degree += 1
    return degree


def refinement(error: ElementError, sensors: Sensors, degree: int, may_remesh: bool) -> Refinement | None:
    """Return the cheapest elements that meet the tolerance, or else the best affordable, if any are needed."""
    wall, count = sensors.wall, len(error.volumes)
    d, now = wall.dimension, error.at(degree)
    if now <= TOLERANCE[d]:
        return None
    tolerance, costs = min(TOLERANCE[d], now / WORTHWHILE), []
    for k in [k for k in REFINED_DEGREES[d] if k >= degree] or [degree]:
        most_cells = int(count * MOST_NODES[d] / nodes(wall, k))
        if degree < k <= highest_degree(sensors) and count <= most_cells:
            costs.append((k * count / most_cells, Refinement(error.at(k), k)))
        if may_remesh:
            factors = error.factors(k, AIM[d] * tolerance, most_cells)
            cells = min(int(GRADING * np.sum(factors.clip(max=1) ** -d)), most_cells)
            costs.append((WORTHWHILE * k * cells / most_cells, Refinement(error.at(k, factors), k, factors, cells)))
    # A node costs about in proportion to the degree.
    best = min(costs, key=lambda pair: (max(pair[1].error, tolerance), pair[0]), default=None)
    return best[1] if best and WORTHWHILE * best[1].error <= now else None


def mode_count(wall: Wall, degree: int) -> int:
    """Return how many modes to take. Each needs about three nodes for each of its d − 1 polarisations."""
    d = wall.dimension
    return max(
        round(min(slower_modes(wall.volume, d, FASTEST_MODE), MOST_MODES[d], nodes(wall, degree) / 3 / (d - 1))), 1
    )


def too_coarse(wall: Wall, degree: int) -> list[str]:
    is_coarse = nodes_along_length(wall, degree) < TOO_COARSE * RESOLUTION[wall.dimension]
    return [f"degree {degree} is too low for so coarse a mesh: raise the degree, or refine the mesh"] * is_coarse
