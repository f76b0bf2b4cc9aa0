"""The settings of Algorithm 1 that the user left open, from the mesh and the readings."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fdcarleman.carleman.cauchy import Unsupported
from fdcarleman.errors import InputError
from fdcarleman.mesh.extent import bounding_box
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.observe.model_error import JOINT_ANGLE, MODEL_ERROR
from fdcarleman.observe.readings import CLOCK_ROUNDING, HORIZON
from fdcarleman.observe.scales import Scales
from fdcarleman.problem.experiment import Experiment
from fdcarleman.problem.resolution import TOO_COARSE, nodes, nodes_along_length
from fdcarleman.problem.settings import BUILT_IN_WEIGHT, CARLEMAN_SETTINGS, Settings, reported
from fdcarleman.runtime.arrays import columns

# The paper's N serves a window of this length.
PAPER_WINDOW = 0.4
# Its x₀ lies this far below its square.
CENTRE_DISTANCE = 9
# By residual and dimension, a factorisation takes under a minute up to so many nodes.
AFFORDABLE_NODES = {"interior-penalty": {2: 5000, 3: 1500}, "projected": {2: 7000, 3: 3000}}


class Choices(NamedTuple):
    defaults: dict[str, Any]
    #: By residual, the degrees at which it is sound, and the nodes along the length L that it needs.
    needs: dict[str, tuple[range, float]]
    #: By dimension, the share of a decay that the time subspace may miss.
    time_tolerance: dict[int, float]


# Section 5.2 has ε = 10⁻¹¹, for a functional that is scaled differently.
PAPER = Choices(
    {"epsilon": 1e-8, "carleman_form": "literal", "carleman_lambda": 6.0},
    {"interior-penalty": (range(6, 11), 29), "projected": (range(3, 6), 18)},
    {2: 2e-4, 3: 3e-3},
)
# A start need only be rough.
START = Choices(
    {"epsilon": 1e-7, "tolerance": MODEL_ERROR},
    {"interior-penalty": (range(5, 9), 12), "projected": (range(3, 6), 5)},
    {2: 1e-2, 3: 3e-2},
)
# A scalar equation has no force to discount, so its residual is larger than that of the paper.
PARABOLIC = PAPER._replace(defaults={"epsilon": 1e-5, "data_weight": 100.0})


class Plan(NamedTuple):
    settings: Settings
    #: How many of the readings' times it takes.
    samples: int
    time_tolerance: float
    #: Why it has this residual.
    reason: str
    warnings: list[str]

    def report(self) -> dict[str, Any]:
        """Return the settings that play a part, and what they rested on."""
        settings = self.settings
        unused = {"force_weight"} if settings.method == "paper" else set()
        unused |= {"carleman_beta", "carleman_centre"} if settings.carleman_form == "wall" else set()
        unused |= set(BUILT_IN_WEIGHT) if settings.carleman_weight else set()
        return reported(settings, {*CARLEMAN_SETTINGS, "degree"} - unused) | {"residual_reason": self.reason}


def planned(experiment: Experiment, given: Mapping[str, Any], choices: Choices) -> Plan:
    """Plan for a flow, or refuse it."""
    _require_support(experiment)
    readings = experiment.readings
    return planned_on(experiment.sensors.wall, experiment.scales, readings.times, readings.du_dn, given, choices)


def planned_on(
    wall: Wall, scales: Scales, times: np.ndarray, du_dn: np.ndarray, given: Mapping[str, Any], choices: Choices
) -> Plan:
    """What was `given` comes first, then the `choices`, and then what the readings and the mesh suggest."""
    count = int(np.searchsorted(times, HORIZON * (1 + CLOCK_ROUNDING)))
    # The basis resolves decays up to a rate of about N²/T, but few samples fix only as many coefficients.
    sampled = int(np.count_nonzero(~np.isnan(columns(du_dn[:count])).all(axis=1)))
    stretched = round(Settings.N * np.sqrt(times[count - 1] / PAPER_WINDOW))
    order = sampled - 1 if 1 < sampled <= Settings.N else max(Settings.N, min(stretched, sampled // 2))
    below = (bounding_box(wall.mesh)[0][1] - CENTRE_DISTANCE) * np.eye(wall.dimension)[1]
    suggested: dict[str, Any] = {
        "N": order,
        "carleman_centre": tuple(map(float, scales.centre + scales.length * below)),
    }
    if given.get("carleman_form") == "wall" or not given.keys() & {*BUILT_IN_WEIGHT, "carleman_weight"}:
        suggested |= {"carleman_form": "wall", "carleman_lambda": 1.0}

    residual, reason = _residual(given, wall, choices.needs["interior-penalty"][0][0])
    degrees, resolution = choices.needs[residual]
    affordable = [k for k in degrees if _is_affordable(residual, wall, k)] or [
        2 if residual == "projected" else degrees[0]
    ]
    degree = given.get("degree") or next(
        (k for k in affordable if nodes_along_length(wall, k) >= resolution), affordable[-1]
    )
    settings = Settings(**{**suggested, **choices.defaults, **given, "residual": residual, "degree": degree})
    if (settings.time_vectors or 0) > settings.N + 1:
        raise InputError(f"time_vectors must be at most N + 1 = {settings.N + 1}")
    if len(settings.carleman_centre) != wall.dimension:
        raise InputError(f"carleman_centre must have {wall.dimension} coordinates")

    warnings = []
    if residual == "interior-penalty" and degree < degrees[0]:
        warnings = [
            f"degree {degree} is too low for interior penalty: use {degrees[0]} or more, or residual='projected'"
        ]
    elif nodes_along_length(wall, degree) < TOO_COARSE * resolution / (wall.dimension - 1):
        warnings = [f"degree {degree} is too low for so coarse a mesh: raise the degree, or refine the mesh"]
    return Plan(settings, count, choices.time_tolerance[wall.dimension], reason, warnings)


def _require_support(experiment: Experiment) -> None:
    readings, conditions = experiment.readings, experiment.problem.conditions
    lacks = {
        "a planar or 3D flow, and not an axisymmetric one": conditions.axis,
        "the pressure on the wall": not readings.counts["p"],
        "shear readings that are not all zero": experiment.screening.zero_shear,
        "the whole shear on the wall": not (readings.counts["du_dn"] and np.isnan(readings.directions).all()),
        "probes that read the whole velocity, if any": not all(one.reads_whole_vectors for one in experiment.probes),
        "walls that do not slip": conditions.slip,
        "the speed of every inflow": conditions.unknown,
        "the velocity on every wall": conditions.unknown_walls,
        "open walls at no given pressure": conditions.pressures,
    }
    if missing := [name for name, is_lacking in lacks.items() if is_lacking]:
        raise Unsupported(f"the Carleman-Picard steps need {missing[0]}")


def _is_affordable(residual: str, wall: Wall, degree: int) -> bool:
    return nodes(wall, degree) <= AFFORDABLE_NODES[residual][wall.dimension]


def _residual(given: Mapping[str, Any], wall: Wall, least: int) -> tuple[str, str]:
    if given.get("residual", "auto") != "auto":
        return given["residual"], "it was asked for"
    degree, angle = given.get("degree", least), wall.inward_joints[1].max(initial=0)
    if degree < least:
        return "projected", f"interior penalty needs degree {least} or more"
    if angle > JOINT_ANGLE:
        return "projected", f"the wall has an inward corner of {np.degrees(angle):.0f}°, where the flow is not in H²"
    if not _is_affordable("interior-penalty", wall, degree):
        return "projected", f"interior penalty at degree {degree} would cost too much on this mesh"
    return "interior-penalty", "the wall has no inward corner, and the mesh is coarse enough for a high degree"
