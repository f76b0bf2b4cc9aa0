"""The settings that follow from the mesh and the readings, before anything is assembled."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..geometry.wall import Wall
from .readings import Readings
from .scales import Scales, bounding_box
from .settings import Settings

COMMON_DEFAULTS = {"method": "force-prior", "carleman_beta": 20.0, "tolerance": 1e-4, "max_iterations": 200}
METHOD_DEFAULTS: dict[str, dict[str, Any]] = {
    "paper": {"epsilon": 1e-8, "data_weight": 1.0, "carleman_form": "literal", "carleman_lambda": 6.0},
    "force-prior": {"force_weight": 1e-4, "carleman_form": "scaled", "carleman_lambda": 0.0},
}
DEFAULT_ORDER, DEFAULT_WINDOW = 35, 0.4

# Nodes along the length L that a method and residual need, and the degrees at which it is sound.
RESOLUTION = {
    ("paper", "interior-penalty"): (29.0, range(6, 11)),
    ("paper", "projected"): (18.0, range(3, 6)),
    ("force-prior", "interior-penalty"): (19.0, range(5, 9)),
    ("force-prior", "projected"): (12.0, range(3, 6)),
}
# By dimension, the nodes up to which a factorisation takes under a minute.
AFFORDABLE_NODES = {"interior-penalty": {2: 5000, 3: 1500}, "projected": {2: 7000, 3: 3000}}
# A sharper joint than this, jutting into the fluid, spoils the H² regularity that interior penalty assumes.
SHARPEST_KINK = np.radians(5)

# The decay rate up to which modes are kept. Convection makes finer scales, and needs more.
FASTEST_MODE, FASTEST_CONVECTED_MODE = 800.0, 1100.0
MOST_MODES = {2: 500, 3: 400}
# The modes get a degree of their own, which gives these nodes along L if it can within this many nodes.
MODE_RESOLUTION, MODE_NODES = {2: 19.0, 3: 10.0}, 10_000

# The wall shear, in units of μ/L², above which convection shapes the flow, and above which it dominates.
MODERATE_SHEAR, STRONG_SHEAR = 1.5, 6.0
# The share of a decay that the time subspace may miss: 12, 15 and 9 vectors on a window of 0.4 L²/μ.
TIME_TOLERANCE = {"usual": 2e-4, "strong flow": 8e-6, "large mesh": 3e-3}
LARGE_MESH = {2: 10_000, 3: 1500}


@dataclass(frozen=True)
class Plan:
    settings: Settings
    #: Why this residual.
    reason: str
    warnings: list[str]
    time_tolerance: float
    #: About the decay rate at which the Stokes modes stop; 0 where there are none.
    fastest_mode: float
    mode_degree: int
    #: How many times larger the errors of the modes' readings are than on a mesh that resolves them fully.
    coarseness: float


def plan(given: Mapping[str, Any], wall: Wall, scales: Scales, readings: Readings) -> Plan:
    """Fill in whatever the user left open. `wall` is dimensionless."""
    values: dict[str, Any] = {**COMMON_DEFAULTS, **given}
    method, d = values["method"], wall.dimension
    values = METHOD_DEFAULTS[method] | values
    values["residual"], reason = _residual(method, given, wall)
    shear = readings.peak_shear
    values.setdefault("degree", _degree(method, values["residual"], wall, shear))
    count = nodes(wall, values["degree"])

    # The basis resolves decays up to a rate of about N²/T, so a longer window needs a higher order.
    stretched = round(DEFAULT_ORDER * math.sqrt(readings.times[-1] / DEFAULT_WINDOW))
    values.setdefault("N", max(DEFAULT_ORDER, min(stretched, int(readings.sampled.sum()) // 2)))
    readings.require_samples(values["N"])
    if values.get("time_vectors", 0) > values["N"] + 1:
        raise InputError(f"time_vectors must be at most N + 1 = {values['N'] + 1}")

    below = (bounding_box(wall.mesh)[0][1] - 9) * np.eye(d)[1]
    values.setdefault("carleman_centre", tuple(float(x) for x in scales.centre + scales.length * below))
    if len(values["carleman_centre"]) != d:
        raise InputError(f"carleman_centre must have {d} coordinates")

    mode_degree = _mode_degree(values["degree"], wall)
    situation = "usual"
    if method == "force-prior":
        # A strong flow must keep closer to the equations, or the iteration mistakes convection for misfit.
        values.setdefault("data_weight", 10 / (1 + shear / MODERATE_SHEAR))
        fastest = FASTEST_CONVECTED_MODE if shear > MODERATE_SHEAR else FASTEST_MODE
        modes = min(_slower_modes(wall, fastest), MOST_MODES[d], nodes(wall, mode_degree) / 3)
        values.setdefault("modes", max(round(modes), 1))
        situation = "strong flow" if shear > STRONG_SHEAR else situation
    if count > LARGE_MESH[d]:
        situation = "large mesh"
    settings = Settings(**values)
    fastest_mode = (settings.modes / _slower_modes(wall, 1.0)) ** (2 / d)
    coarseness = max(MODE_RESOLUTION[2] / _resolution(wall, mode_degree), 1) ** 2 * (1 + (mode_degree == 2))
    return Plan(
        settings, reason, _warnings(settings, wall), TIME_TOLERANCE[situation], fastest_mode, mode_degree, coarseness
    )


def nodes(wall: Wall, degree: int) -> float:
    """About the number of nodes of the continuous elements."""
    mesh, d = wall.mesh, wall.dimension
    boxes, facets = mesh.comm.allreduce(np.array([mesh.cell_set.size, len(wall)], dtype=float))
    if mesh.coordinates.function_space().finat_element.cell.is_simplex():
        boxes /= math.factorial(d)
    return float(boxes * degree**d + facets * degree ** (d - 1) / (2 * d - 2))


def _slower_modes(wall: Wall, rate: float) -> float:
    """Weyl's estimate of the number of Stokes modes that decay more slowly than this rate."""
    return wall.volume * (rate / (4 * np.pi) if wall.dimension == 2 else rate**1.5 / (3 * np.pi**2))


def _resolution(wall: Wall, degree: int) -> float:
    return float((nodes(wall, degree) / wall.volume) ** (1 / wall.dimension))


def _affordable(residual: str, wall: Wall, degree: int) -> bool:
    return nodes(wall, degree) <= AFFORDABLE_NODES[residual][wall.dimension]


def _residual(method: str, given: Mapping[str, Any], wall: Wall) -> tuple[str, str]:
    if given.get("residual", "auto") != "auto":
        return given["residual"], "it was asked for"
    least = RESOLUTION[method, "interior-penalty"][1][0]
    degree, kink = given.get("degree", least), wall.inward_kinks[1].max(initial=0)
    if degree < least:
        return "projected", f"interior penalty needs degree {least} or more"
    if kink > SHARPEST_KINK:
        return "projected", f"the wall has an inward corner of {np.degrees(kink):.0f}°, where the flow is not in H²"
    if not _affordable("interior-penalty", wall, degree):
        return "projected", f"interior penalty at degree {degree} would cost too much on this mesh"
    return "interior-penalty", "the wall has no inward corner, and the mesh is coarse enough for a high degree"


def _degree(method: str, residual: str, wall: Wall, shear: float) -> int:
    """The lowest sound degree that resolves the flow, or else the highest that is affordable."""
    needed, degrees = RESOLUTION[method, residual]
    if (method, residual) == ("force-prior", "projected") and shear > MODERATE_SHEAR:
        needed *= 1.25
    affordable = [degree for degree in degrees if _affordable(residual, wall, degree)]
    if not affordable:
        return 2 if residual == "projected" else degrees[0]
    return next((degree for degree in affordable if _resolution(wall, degree) >= needed), affordable[-1])


def _mode_degree(degree: int, wall: Wall) -> int:
    """Readings of the pressure's gradient need degree 4 or so, however fine the mesh."""
    while nodes(wall, degree + 1) <= MODE_NODES and degree < 8:
        if degree >= 4 and _resolution(wall, degree) >= MODE_RESOLUTION[wall.dimension]:
            break
        degree += 1
    return degree


def _warnings(settings: Settings, wall: Wall) -> list[str]:
    (needed, degrees), degree = RESOLUTION[settings.method, settings.residual], settings.degree
    if settings.residual == "interior-penalty" and degree < degrees[0]:
        return [f"degree {degree} is too low for interior penalty: use {degrees[0]} or more, or residual='projected'"]
    # In 3D little more is affordable, so the bar is only what a single smooth vortex needs.
    if _resolution(wall, degree) < (0.6 * needed if wall.dimension == 2 else 5):
        return [f"degree {degree} is too low for so coarse a mesh: raise the degree, or refine the mesh"]
    return []
