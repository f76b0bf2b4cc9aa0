"""The part of an unknown inflow that repeats, as a pump's or a heart's does.

Taps in a tube cannot see a flow that coasts to rest with no difference of pressure. A prior that only asks for a smooth
inflow adds as much of that decay as straightens the first pulse. Harmonics explain the pulse, and so leave none to add.
"""

from __future__ import annotations

import numpy as np

from fdcarleman.assimilate.controls import Control, Hyperparameter
from fdcarleman.assimilate.inflow import Inflows
from fdcarleman.assimilate.model import Model
from fdcarleman.flow.variations import Variations
from fdcarleman.observe.spans import mean_of_present

# A period is sought in so many of the first readings, and so many of its harmonics are taken.
SEARCHED_READINGS, HARMONICS = 4000, 8
# The readings repeat if those a period apart differ by less than this share of what unrelated ones do, in mean square.
REPEATING = 0.05


def pulse_of(model: Model) -> tuple[float, np.ndarray] | None:
    """Return the period of the taps' readings and the sizes of their harmonics, or None unless they repeat."""
    one = model.observations[0]
    times, signal = one.times[:SEARCHED_READINGS], one.signal[:SEARCHED_READINGS]
    signal, even = np.nan_to_num(signal - mean_of_present(signal)), np.linspace(times[0], times[-1], 2 * len(times))
    series = np.interp(even, times, signal @ np.linalg.svd(signal, full_matrices=False)[2][0])
    gaps = np.array([np.mean((series[k:] - series[: len(series) - k]) ** 2) for k in range(2 * len(even) // 3)])
    is_dip = (gaps[1:-1] <= np.minimum(gaps[:-2], gaps[2:])) & (gaps < REPEATING * np.maximum.accumulate(gaps) / 2)[
        1:-1
    ]
    if not is_dip.any():
        return None
    k = 1 + is_dip.argmax()
    k += gaps[k : k + k // HARMONICS + 1][: len(gaps) - 1 - k].argmin()
    period = (even[1] - even[0]) * (k - np.divide(*np.polyfit([-1, 0, 1], gaps[k - 1 : k + 2], 2)[1::-1]) / 2)
    whole = even - even[0] < period * (np.ptp(even) // period)
    waves = np.exp(2j * np.pi * np.outer(np.arange(1, HARMONICS + 1), even[whole]) / period)
    return float(period), np.abs(waves @ (series[whole] - series[whole].mean()))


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
