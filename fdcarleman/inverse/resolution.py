"""The residual and the degrees that suit a mesh, chosen before anything is assembled."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.observe.model_error import JOINT_ANGLE
from fdcarleman.observe.tolerances import STRAY_SHARE

# By dimension, the nodes up to which a factorisation takes under a minute.
AFFORDABLE_NODES = {"interior-penalty": {2: 5000, 3: 1500}, "projected": {2: 7000, 3: 3000}}
# Below this share of the nodes that a method needs, the user is warned.
TOO_COARSE = 0.6
# In 3D little more is affordable, so the bar there is only the nodes along L that a single smooth vortex needs.
TOO_COARSE_IN_3D = 5
# By dimension, the modes get a degree of their own, which gives these nodes along L.
MODE_RESOLUTION = {2: 19.0, 3: 10.0}
# By dimension, that degree gives no more nodes than these in all.
MODE_NODES = {2: 7000, 3: 10_000}
# Readings of the pressure's gradient need the first of these, however fine the mesh. Kernels get slow past the last.
MODE_DEGREES = range(4, 9)
# A driven flow is mostly its background, and gains too little from a higher degree than this to pay for it.
DRIVEN_DEGREE = 6
# If the sensors are further from the wall than this share of L, the mesh only approximates it.
ON_THE_WALL = 1e-3
# On straight cells the modes then have this degree: a higher one would resolve corners that the true wall lacks.
POLYGON_DEGREE = 3


class Need(NamedTuple):
    """The nodes along the length L that a residual needs, and the degrees at which it is sound."""

    resolution: float
    degrees: range


@dataclass(frozen=True)
class Resolution:
    residual: str
    #: Why this residual.
    reason: str
    degree: int
    warnings: list[str]
    mode_degree: int
    #: How many times larger the errors of the modes' readings are than on a mesh that resolves them fully.
    coarseness: float
    #: How far the true wall, as the sensors show it, is from the mesh's.
    wall_error: float
    need: Need

    @classmethod
    def choose(
        cls, given: Mapping[str, Any], sensors: Sensors, needs: Mapping[str, Need], refinement: float = 1
    ) -> Resolution:
        """`refinement` is a factor on the nodes that the projected form needs."""
        wall = sensors.wall
        residual, reason = _residual(given, wall, needs["interior-penalty"].degrees[0])
        need = needs[residual]
        degree = given.get("degree") or _degree(residual, need, refinement if residual == "projected" else 1, wall)
        wall_error = float(np.quantile(sensors.offsets, 1 - STRAY_SHARE, method="lower"))
        mode_degree = (_mode_degree_off_the_wall if wall_error > ON_THE_WALL else _mode_degree)(degree, wall)
        warnings = _warnings(residual, degree, need, wall)
        return cls(residual, reason, degree, warnings, mode_degree, _coarseness(wall, mode_degree), wall_error, need)

    def for_newton(self, given: Mapping[str, Any], wall: Wall, is_still: bool) -> Resolution:
        """That stage has one degree for everything: the user's, or else the modes'."""
        degree = given.get("degree", self.mode_degree if is_still else min(self.mode_degree, DRIVEN_DEGREE))
        warnings = _too_coarse(degree, self.need, wall) if self.warnings else []
        return replace(self, degree=degree, mode_degree=degree, coarseness=_coarseness(wall, degree), warnings=warnings)


def _coarseness(wall: Wall, degree: int) -> float:
    # A quadratic velocity has a linear pressure, whose readings are twice as poor again.
    return max(MODE_RESOLUTION[2] / nodes_along_length(wall, degree), 1) ** 2 * (2 if degree == 2 else 1)


def nodes(wall: Wall, degree: int) -> float:
    """About the number of nodes of the continuous elements."""
    mesh, d = wall.mesh, wall.dimension
    boxes, facets = mesh.comm.allreduce(np.array([mesh.cell_set.size, len(wall)], dtype=float))
    if mesh.coordinates.function_space().finat_element.cell.is_simplex():
        boxes /= math.factorial(d)
    return float(boxes * degree**d + facets * degree ** (d - 1) / (2 * d - 2))


def nodes_along_length(wall: Wall, degree: int) -> float:
    return float((nodes(wall, degree) / wall.volume) ** (1 / wall.dimension))


def _affordable(residual: str, wall: Wall, degree: int) -> bool:
    return nodes(wall, degree) <= AFFORDABLE_NODES[residual][wall.dimension]


def _residual(given: Mapping[str, Any], wall: Wall, least: int) -> tuple[str, str]:
    if given.get("residual", "auto") != "auto":
        return given["residual"], "it was asked for"
    degree, angle = given.get("degree", least), wall.inward_joints[1].max(initial=0)
    if degree < least:
        return "projected", f"interior penalty needs degree {least} or more"
    if angle > JOINT_ANGLE:
        return "projected", f"the wall has an inward corner of {np.degrees(angle):.0f}°, where the flow is not in H²"
    if not _affordable("interior-penalty", wall, degree):
        return "projected", f"interior penalty at degree {degree} would cost too much on this mesh"
    return "interior-penalty", "the wall has no inward corner, and the mesh is coarse enough for a high degree"


def _degree(residual: str, need: Need, refinement: float, wall: Wall) -> int:
    """The lowest sound degree that resolves the flow, or else the highest that is affordable."""
    affordable = [degree for degree in need.degrees if _affordable(residual, wall, degree)]
    if not affordable:
        return 2 if residual == "projected" else need.degrees[0]
    enough = (degree for degree in affordable if nodes_along_length(wall, degree) >= refinement * need.resolution)
    return next(enough, affordable[-1])


def _mode_degree(degree: int, wall: Wall) -> int:
    while nodes(wall, degree + 1) <= MODE_NODES[wall.dimension] and degree < MODE_DEGREES[-1]:
        if degree >= MODE_DEGREES[0] and nodes_along_length(wall, degree) >= MODE_RESOLUTION[wall.dimension]:
            break
        degree += 1
    return degree


def _mode_degree_off_the_wall(degree: int, wall: Wall) -> int:
    """Each further order of the cells earns a further degree, if that is needed and affordable."""
    earned = POLYGON_DEGREE + wall.mesh.coordinates.function_space().finat_element.degree - 1
    return max(degree, POLYGON_DEGREE, min(earned, _mode_degree(degree, wall)))


def _warnings(residual: str, degree: int, need: Need, wall: Wall) -> list[str]:
    if residual == "interior-penalty" and degree < (least := need.degrees[0]):
        return [f"degree {degree} is too low for interior penalty: use {least} or more, or residual='projected'"]
    return _too_coarse(degree, need, wall)


def _too_coarse(degree: int, need: Need, wall: Wall) -> list[str]:
    if nodes_along_length(wall, degree) < (TOO_COARSE * need.resolution if wall.dimension == 2 else TOO_COARSE_IN_3D):
        return [f"degree {degree} is too low for so coarse a mesh: raise the degree, or refine the mesh"]
    return []
