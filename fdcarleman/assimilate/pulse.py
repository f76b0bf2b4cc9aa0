"""The part of an unknown inflow that repeats, as a pump's or a heart's does.

Taps in a tube cannot see a flow that coasts to rest with no difference of pressure. A prior that only asks for a smooth
inflow adds as much of that decay as straightens the first pulse. Harmonics explain the pulse, and so leave none to add.
"""

from __future__ import annotations

import numpy as np

from fdcarleman.assimilate.controls import Control, Hyperparameter
from fdcarleman.assimilate.inflow import Inflows
from fdcarleman.flow.variations import Variations


class Pulse(Control):
    """These are the harmonics of one inflow in a first window, and the profiles that their past may have left."""

    lasts = False

    def __init__(self, inflows: Inflows, inlet: int, period: float, sizes: np.ndarray) -> None:
        profile, orders = inflows.model.walls.profiles[..., inlet], np.arange(1, len(sizes) + 1)
        past = inflows.pasts(profile)

        def wall(t: float) -> np.ndarray:
            phases = 2 * np.pi * orders * t / period
            return profile[..., None] * np.r_[np.sin(phases), np.cos(phases) - 1, np.zeros(past.shape[2])]

        initial = np.pad(past, ((0, 0), (0, 0), (2 * len(sizes), 0)))
        self.name, self.variations = f"pulse of inflow {inlet}", Variations(initial.shape[2], initial, wall=wall)
        # Inertia makes a flow's harmonics fall faster than its pressure's.
        sizes = np.maximum(sizes / orders / np.max(sizes / orders), np.finfo(float).eps)
        self.shape = np.r_[sizes, sizes, np.ones(past.shape[2])]
        self.hyperprior = (Hyperparameter(np.log(inflows.speed / 3), 1.0),)
