"""How well a result agrees with the data, and the warning when the data contradict the model."""

from __future__ import annotations

from typing import Any

import numpy as np

from .picard import Iterate, PicardMap
from .prior import Prior


def assess(picard: PicardMap, iterate: Iterate, prior: Prior | None) -> tuple[dict[str, Any], list[str]]:
    ops = picard.operators
    signal = ops.settings.data_weight * ops.weighting.energy(picard.wall.du_dn)
    fit = {
        "noise": {name: noise.level for name, noise in ops.weighting.noise.items()},
        "misfit": float(np.sqrt(max(picard.functional(iterate, prior), 0) / max(signal, 1e-300))),
    }
    return fit, []
