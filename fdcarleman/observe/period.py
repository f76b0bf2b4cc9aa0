"""The period of readings that repeat."""

from __future__ import annotations

import numpy as np

from fdcarleman.observe.observation import Observation
from fdcarleman.observe.spans import mean_of_present

# A period is sought in so many of the first readings, and so many of its harmonics are taken.
SEARCHED_READINGS, HARMONICS = 4000, 8
# The readings repeat if those a period apart differ by less than this share of what unrelated ones do, in mean square.
REPEATING = 0.05


def pulse_of(one: Observation) -> tuple[float, np.ndarray] | None:
    """Return the period of an observation's readings and the sizes of their harmonics, or None unless they repeat."""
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
