"""The settings that follow from the mesh and the readings, before anything is assembled."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.inverse.readings import Readings
from fdcarleman.inverse.scales import Scales
from fdcarleman.inverse.settings import Settings
from fdcarleman.mesh.extent import bounding_box
from fdcarleman.wall.geometry import Wall
from fdcarleman.wall.sensors import Sensors

COMMON_DEFAULTS: dict[str, Any] = {"carleman_beta": 20.0, "tolerance": 1e-4, "max_iterations": 200}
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

MOST_MODES = {2: 500, 3: 400}
# The modes get a degree of their own, which gives these nodes along L if it can within this many nodes.
MODE_RESOLUTION, MODE_NODES = {2: 19.0, 3: 10.0}, {2: 7000, 3: 10_000}

# On a shorter window than this the fast decays are much of what the wall shows, so a weak flow needs more too.
SHORT_WINDOW = 0.1
# Sensors further from the wall than this, in units of L, show that the mesh only approximates it.
ON_THE_WALL = 1e-3


@dataclass(frozen=True)
class Regime:
    """What a flow needs, by its strength. Convection makes finer scales, in space and in time."""

    #: The wall shear, in units of μ/L², up to which this holds.
    shear: float
    fastest_mode: float
    #: The share of a decay that the time subspace may miss.
    time_tolerance: float
    #: A factor on the nodes that the projected form needs.
    refinement: float


# These give 10, 12 and 15 time vectors on a window of 0.4 L²/μ, and a large mesh gets 9.
WEAK, MODERATE, STRONG = Regime(1.5, 670, 1.3e-3, 1), Regime(6, 1100, 2e-4, 1.25), Regime(np.inf, 1100, 8e-6, 1.25)
LARGE_MESH_NODES, LARGE_MESH_TOLERANCE = {2: 10_000, 3: 1500}, 3e-3
# A still larger mesh gets this many time vectors and no more, unless its walls move.
LARGER_MESH_NODES, FEWEST_VECTORS = 14_000, 8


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
    #: How far the true wall, as the sensors show it, is from the mesh's.
    wall_error: float


def plan(given: Mapping[str, Any], sensors: Sensors, scales: Scales, readings: Readings) -> Plan:
    """Fill in whatever the user left open. The sensors are on the dimensionless mesh."""
    wall, d, shear = sensors.wall, sensors.wall.dimension, readings.peak_shear
    method = given.get("method", "force-prior")
    regime = MODERATE if method == "paper" else next(r for r in (WEAK, MODERATE, STRONG) if shear <= r.shear)
    if regime is WEAK and readings.times[-1] < SHORT_WINDOW:
        regime = MODERATE
    residual, reason = _residual(method, given, wall)
    degree = given.get("degree") or _degree(method, residual, wall, regime)
    wall_error = float(np.quantile(sensors.offsets, 0.95))
    # A higher degree would only resolve the corners that the true wall does not have.
    mode_degree = max(degree, 3) if wall_error > ON_THE_WALL else _mode_degree(degree, wall)

    below = (bounding_box(wall.mesh)[0][1] - 9) * np.eye(d)[1]
    values = COMMON_DEFAULTS | METHOD_DEFAULTS[method]
    values["carleman_centre"] = tuple(float(x) for x in scales.centre + scales.length * below)
    values["N"] = _order(readings)
    if nodes(wall, degree) > LARGER_MESH_NODES and readings.u is None:
        values["time_vectors"] = min(FEWEST_VECTORS, given.get("N", DEFAULT_ORDER) + 1)
    if method == "force-prior":
        # A strong flow must keep closer to the equations, or the iteration mistakes convection for misfit.
        values["data_weight"] = 10 / (1 + shear / WEAK.shear)
        modes = min(_slower_modes(wall, regime.fastest_mode), MOST_MODES[d], nodes(wall, mode_degree) / 3)
        values["modes"] = max(round(modes), 1)
    settings = Settings(**{**values, **given, "method": method, "residual": residual, "degree": degree})

    readings.require_samples(settings.N)
    if (settings.time_vectors or 0) > settings.N + 1:
        raise InputError(f"time_vectors must be at most N + 1 = {settings.N + 1}")
    if len(settings.carleman_centre) != d:
        raise InputError(f"carleman_centre must have {d} coordinates")
    # The projected form is cheap enough to afford a moderate flow's time vectors for a weak one.
    tolerance = min(regime.time_tolerance, MODERATE.time_tolerance if residual == "projected" else 1)
    return Plan(
        settings,
        reason,
        _warnings(settings, wall),
        LARGE_MESH_TOLERANCE if nodes(wall, degree) > LARGE_MESH_NODES[d] else tolerance,
        (settings.modes / _slower_modes(wall, 1.0)) ** (2 / d),
        mode_degree,
        max(MODE_RESOLUTION[2] / _resolution(wall, mode_degree), 1) ** 2 * (2 if mode_degree == 2 else 1),
        wall_error,
    )


def _order(readings: Readings) -> int:
    """The basis resolves decays up to a rate of about N²/T, so a longer window needs a higher order."""
    stretched = round(DEFAULT_ORDER * math.sqrt(readings.times[-1] / DEFAULT_WINDOW))
    return max(DEFAULT_ORDER, min(stretched, int(readings.sampled.sum()) // 2))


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
    degree, kink = given.get("degree", least), wall.inward_joints[1].max(initial=0)
    if degree < least:
        return "projected", f"interior penalty needs degree {least} or more"
    if kink > SHARPEST_KINK:
        return "projected", f"the wall has an inward corner of {np.degrees(kink):.0f}°, where the flow is not in H²"
    if not _affordable("interior-penalty", wall, degree):
        return "projected", f"interior penalty at degree {degree} would cost too much on this mesh"
    return "interior-penalty", "the wall has no inward corner, and the mesh is coarse enough for a high degree"


def _degree(method: str, residual: str, wall: Wall, regime: Regime) -> int:
    """The lowest sound degree that resolves the flow, or else the highest that is affordable."""
    needed, degrees = RESOLUTION[method, residual]
    if (method, residual) == ("force-prior", "projected"):
        needed *= regime.refinement
    affordable = [degree for degree in degrees if _affordable(residual, wall, degree)]
    if not affordable:
        return 2 if residual == "projected" else degrees[0]
    return next((degree for degree in affordable if _resolution(wall, degree) >= needed), affordable[-1])


def _mode_degree(degree: int, wall: Wall) -> int:
    """Readings of the pressure's gradient need degree 4 or so, however fine the mesh."""
    while nodes(wall, degree + 1) <= MODE_NODES[wall.dimension] and degree < 8:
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
