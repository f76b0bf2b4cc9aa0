"""The settings that follow from the mesh and the window, before anything is assembled."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..geometry.wall import Wall
from .scales import Scales, bounding_box
from .settings import Settings

METHOD_DEFAULTS: dict[str, dict[str, Any]] = {
    "paper": {"epsilon": 1e-8, "data_weight": 1.0, "carleman_form": "literal", "carleman_lambda": 6.0},
    "force-prior": {"data_weight": 10.0, "force_weight": 1e-4, "carleman_form": "scaled", "carleman_lambda": 0.0},
}
COMMON_DEFAULTS: dict[str, Any] = {"carleman_beta": 20.0, "tolerance": 1e-4, "max_iterations": 200}
DEFAULT_ORDER, DEFAULT_WINDOW = 35, 0.4

# Nodes along the length L that a method and residual need, and the degrees at which it is sound.
RESOLUTION = {
    ("paper", "interior-penalty"): (29.0, range(6, 11)),
    ("paper", "projected"): (18.0, range(3, 6)),
    ("force-prior", "interior-penalty"): (22.0, range(5, 9)),
    ("force-prior", "projected"): (15.0, range(3, 6)),
}
# By dimension, the nodes up to which a factorisation takes well under a minute.
AFFORDABLE_NODES = {"interior-penalty": {2: 5000, 3: 1500}, "projected": {2: 9000, 3: 3000}}
# A sharper joint than this, jutting into the fluid, spoils the H² regularity that interior penalty assumes.
SHARPEST_KINK = np.radians(5)

FASTEST_MODE = 1100.0
MOST_MODES = {2: 500, 3: 400}


def completed(settings: Settings, wall: Wall, scales: Scales, times: np.ndarray) -> tuple[Settings, str, list[str]]:
    """The settings with the gaps filled, the reason for the residual, and warnings. `wall` is dimensionless."""
    defaults = COMMON_DEFAULTS | METHOD_DEFAULTS[settings.method]
    # The basis resolves decays up to a rate of about N²/T, so a longer window needs a higher order.
    stretched = round(DEFAULT_ORDER * math.sqrt(times[-1] / DEFAULT_WINDOW))
    defaults["N"] = max(DEFAULT_ORDER, min(stretched, len(times) // 2))
    lower = bounding_box(wall.mesh)[0]
    defaults["carleman_centre"] = tuple(scales.centre + scales.length * (lower[1] - 9) * np.eye(len(lower))[1])
    settings = replace(settings, **{name: value for name, value in defaults.items() if getattr(settings, name) is None})
    if len(settings.carleman_centre or ()) != wall.dimension:
        raise InputError(f"carleman_centre must have {wall.dimension} coordinates")
    if settings.time_vectors and settings.N and settings.time_vectors > settings.N + 1:
        raise InputError(f"time_vectors must be at most N + 1 = {settings.N + 1}")

    residual, reason = _residual(settings, wall)
    degree = settings.degree or _degree(settings.method, residual, wall)
    if settings.method == "force-prior" and settings.modes is None:
        count = min(weyl_count(wall, FASTEST_MODE), MOST_MODES[wall.dimension], nodes(wall, degree) / 3)
        settings = replace(settings, modes=max(round(count), 1))
    return (
        replace(settings, residual=residual, degree=degree),
        reason,
        _warnings(settings.method, residual, degree, wall),
    )


def nodes(wall: Wall, degree: int) -> float:
    """About the number of nodes of the continuous elements."""
    mesh, d = wall.mesh, wall.dimension
    boxes, facets = mesh.comm.allreduce(np.array([mesh.cell_set.size, len(wall)], dtype=float))
    if mesh.coordinates.function_space().finat_element.cell.is_simplex():
        boxes /= math.factorial(d)
    return float(boxes * degree**d + facets * degree ** (d - 1) / (2 * d - 2))


def weyl_count(wall: Wall, rate: float) -> float:
    """About the number of Stokes modes that decay more slowly than this rate."""
    return wall.volume * (rate / (4 * np.pi) if wall.dimension == 2 else rate**1.5 / (3 * np.pi**2))


def _resolution(wall: Wall, degree: int) -> float:
    return float((nodes(wall, degree) / wall.volume) ** (1 / wall.dimension))


def _affordable(residual: str, wall: Wall, degree: int) -> bool:
    return nodes(wall, degree) <= AFFORDABLE_NODES[residual][wall.dimension]


def _residual(settings: Settings, wall: Wall) -> tuple[str, str]:
    if settings.residual != "auto":
        return settings.residual, "it was asked for"
    least = RESOLUTION[settings.method, "interior-penalty"][1][0]
    kink = wall.inward_kinks[1].max(initial=0)
    if settings.degree and settings.degree < least:
        return "projected", f"interior penalty needs degree {least} or more"
    if kink > SHARPEST_KINK:
        return (
            "projected",
            f"the wall juts into the fluid at a joint of {np.degrees(kink):.0f}°, where the flow is not in H²",
        )
    if not _affordable("interior-penalty", wall, settings.degree or least):
        return "projected", f"interior penalty at degree {settings.degree or least} would cost too much on this mesh"
    return "interior-penalty", "the wall has no inward corner, and the mesh is coarse enough for a high degree"


def _degree(method: str, residual: str, wall: Wall) -> int:
    """The lowest sound degree that resolves the flow, or else the highest that is affordable."""
    needed, degrees = RESOLUTION[method, residual]
    affordable = [degree for degree in degrees if _affordable(residual, wall, degree)]
    if not affordable:
        return 2 if residual == "projected" else degrees[0]
    return next((degree for degree in affordable if _resolution(wall, degree) >= needed), affordable[-1])


def _warnings(method: str, residual: str, degree: int, wall: Wall) -> list[str]:
    needed, degrees = RESOLUTION[method, residual]
    if residual == "interior-penalty" and degree < degrees[0]:
        return [f"degree {degree} is too low for interior penalty: use {degrees[0]} or more, or residual='projected'"]
    # In 3D nothing finer is affordable, so the bar is only what a single smooth vortex needs.
    if _resolution(wall, degree) < (0.6 * needed if wall.dimension == 2 else 5):
        return [f"degree {degree} is too low for so coarse a mesh: raise the degree, or refine the mesh"]
    return []
