"""The settings that the user left open, from the mesh and the readings."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.inverse.experiment import Experiment
from fdcarleman.inverse.resolution import Resolution, nodes
from fdcarleman.inverse.settings import BUILT_IN_WEIGHT, TABLE, Settings, reported
from fdcarleman.mesh.extent import bounding_box
from fdcarleman.observe.readings import Readings

# The paper's window, on which its N serves.
PAPER_WINDOW = 0.4
# The distance from its square to its x₀.
CENTRE_DISTANCE = 9


@dataclass(frozen=True)
class Regime:
    """What a flow needs, by its strength. Convection makes finer scales, in space and in time."""

    #: The wall shear, in units of ν/L², up to which this holds.
    shear: float
    fastest_mode: float
    #: The share of a decay that the time subspace may miss.
    time_tolerance: float
    #: A factor on the nodes that the projected form needs.
    refinement: float


# 10 time vectors on the paper's window.
WEAK = Regime(1.5, 670, 1.3e-3, 1)
# 12 of them.
MODERATE = Regime(6, 1100, 2e-4, 1.25)
# 15 of them.
STRONG = Regime(np.inf, 1100, 8e-6, 1.25)
# The factor's memory grows as the square of the time vectors. By dimension, that matters from these nodes on.
LARGE_MESH_NODES = {2: 10_000, 3: 1500}
# The time tolerance of so large a mesh, which gives 9 vectors.
LARGE_MESH_TOLERANCE = 3e-3


@dataclass(frozen=True)
class Plan:
    settings: Settings
    resolution: Resolution
    time_tolerance: float

    @classmethod
    def of(
        cls,
        given: Mapping[str, Any],
        defaults: Mapping[str, Any],
        experiment: Experiment,
        resolution: Resolution,
        regime: Regime,
    ) -> Plan:
        """What was `given` comes first, then a method's own `defaults`, then what both methods share."""
        wall, scales, readings = experiment.sensors.wall, experiment.scales, experiment.readings
        d, count = wall.dimension, nodes(wall, resolution.degree)
        below = (bounding_box(wall.mesh)[0][1] - CENTRE_DISTANCE) * np.eye(d)[1]
        shared: dict[str, Any] = {
            "carleman_centre": tuple(map(float, scales.centre + scales.length * below)),
            "N": _order(readings),
        }
        chosen = {"residual": resolution.residual, "degree": resolution.degree}
        settings = Settings(**{**shared, **defaults, **given, **chosen})

        if (settings.time_vectors or 0) > settings.N + 1:
            raise InputError(f"time_vectors must be at most N + 1 = {settings.N + 1}")
        if len(settings.carleman_centre) != d:
            raise InputError(f"carleman_centre must have {d} coordinates")
        # The projected form is cheap enough to afford a moderate flow's time vectors for a weak one.
        tolerance = min(regime.time_tolerance, MODERATE.time_tolerance if settings.residual == "projected" else 1)
        return cls(settings, resolution, LARGE_MESH_TOLERANCE if count > LARGE_MESH_NODES[d] else tolerance)

    def report(self) -> dict[str, Any]:
        """The settings as the first stage reads them, and what they rested on."""
        settings, unused = self.settings, {"inflow_tolerance"}
        if settings.method == "paper":
            unused |= {name for name, row in TABLE.items() if not row.in_paper}
        if settings.carleman_form == "wall":
            unused |= {"carleman_beta", "carleman_centre"}
        if settings.carleman_weight is not None:
            unused |= set(BUILT_IN_WEIGHT)
        return reported(settings, TABLE.keys() - unused) | {"residual_reason": self.resolution.reason}


def _order(readings: Readings) -> int:
    """The basis resolves decays up to a rate of about N²/T, so a longer window needs a higher order.

    Few samples fix only as many coefficients.
    """
    stretched, count = round(Settings.N * math.sqrt(readings.times[-1] / PAPER_WINDOW)), int(readings.sampled.sum())
    return count - 1 if 1 < count <= Settings.N else max(Settings.N, min(stretched, count // 2))
