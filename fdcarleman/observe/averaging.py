"""The mean of each channel of a record, with its standard error."""

from __future__ import annotations

import numpy as np
import scipy.fft

from fdcarleman.observe.glitches import SCATTERS, without_glitches
from fdcarleman.observe.spans import mean_of_present

# The standard deviation of a Gaussian is this many times its median absolute deviation.
MAD_TO_DEVIATION = 1.4826
# Where taps have gaps, their means and their common level are found in turn, this many times.
SWEEPS = 8


def channel_means(readings: np.ndarray, is_pressure: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the means of readings (times, sensors, ...) without their glitches, their standard errors, and the counts.

    What all the taps share at an instant is the pressure's free level, and no noise.
    """
    medians = _median(readings, 0)
    size = np.fmax.reduce(np.abs(medians - is_pressure * _median(medians.ravel(), 0)), axis=None, initial=0)
    series = without_glitches(readings, size)[0]
    departures = series - _median(series, 0)
    taps = np.count_nonzero(~np.isnan(medians)) if is_pressure else 0
    for _ in range(SWEEPS if taps > 2 else 0):
        departures -= _median(departures, 1)
        departures -= _median(departures, 0)
    scatter = MAD_TO_DEVIATION * _median(np.abs(departures), 0)
    scatter = np.fmax(scatter, _median(scatter.ravel(), 0))  # a few samples may agree by chance
    is_spike = (np.abs(departures) > SCATTERS * scatter) & (scatter > 0)
    series[is_spike.reshape(*series.shape[:2], -1).any(axis=2)] = np.nan
    for _ in range(SWEEPS if taps > 1 else 0):
        level = mean_of_present(series - mean_of_present(series, axis=0), axis=1)
        series -= level - mean_of_present(level, axis=0)
    means, counts = mean_of_present(series, axis=0)[0], (~np.isnan(series)).sum(axis=0)
    errors = _standard_error(np.nan_to_num(series - means), counts)
    return means, errors * np.sqrt(taps / (taps - 1) if taps > 1 else 1), counts


def _standard_error(departures: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Sum the autocovariances while their pairs stay positive (Geyer, Statistical Science 7, 1992, section 3.3).

    The error is NaN for a channel that does not scatter.
    """
    length = len(departures) + len(departures) % 2
    padded = scipy.fft.next_fast_len(2 * length)
    products = scipy.fft.irfft(np.abs(scipy.fft.rfft(departures, padded, axis=0)) ** 2, padded, axis=0)[:length]
    pairs = products[::2] + products[1::2]
    kept = np.logical_and.accumulate(pairs > 0)
    total = np.maximum(2 * (np.minimum.accumulate(pairs) * kept).sum(axis=0) - products[0], products[0])
    # Subtracting the mean lowers each autocovariance by the mean's own variance, which is the unknown.
    freedom = np.maximum(counts - total / np.maximum(products[0], 1e-300), 1)
    return np.where(np.ptp(departures, axis=0) > 0, np.sqrt(total / (freedom * np.maximum(counts, 1))), np.nan)


def _median(values: np.ndarray, axis: int) -> np.ndarray:
    """Return the median of the values that are present, or NaN, and keep the axis."""
    ordered, counts = np.sort(values, axis), (~np.isnan(values)).sum(axis, keepdims=True)
    return (np.take_along_axis(ordered, (counts - 1) // 2, axis) + np.take_along_axis(ordered, counts // 2, axis)) / 2
