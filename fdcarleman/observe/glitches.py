"""These tests find a channel's faults from its time series: spikes, sentinel values, sticking and saturation.

A sentinel is the fixed value, such as −999, that a logger writes for a failed reading.
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from fdcarleman.observe.tolerances import FAINT_SHARE, ROUNDING_SHARE
from fdcarleman.runtime.arrays import columns

# No reading is this large in any units, and its square would overflow in the fits.
ABSURD = 1e100
# A glitch stands this many times the local scatter from its neighbours in time: Gaussian noise never does.
SCATTERS = 8.0
# It is also at least this share of its quantity's range, or it would do no harm.
LEAST_JUMP = 0.05
# The running median outvotes three spikes in a row.
MEDIAN_WINDOW = 7
# The scatter is the median step in a block of this many readings, since noise follows the signal.
SCATTER_BLOCK = 32


def without_glitches(readings: np.ndarray, size: float) -> tuple[np.ndarray, int, int]:
    """Return a copy of the readings with NaN for spikes and sentinel values, and the count of each.

    Time is the first axis. `size` is a typical steady reading, which sets the scale where the readings hardly vary.
    """
    channels = columns(readings).T.copy()
    absurd = np.abs(channels) > ABSURD
    channels[absurd] = np.nan
    sentinels = int(absurd.sum())
    repeating = channels[(channels[:, 1:] == channels[:, :-1]).any(axis=1)]
    known = {value for channel in repeating for value in _repeated(channel) if _is_sentinel(channel, value, size)}
    for value in sorted(known):
        for index in np.flatnonzero((channels == value).any(axis=1)):
            if _is_sentinel(channel := channels[index], value, size):
                sentinels += int((channel == value).sum())
                channel[channel == value] = np.nan
    spikes = _spikes(channels, size)
    channels[spikes] = np.nan
    return np.ascontiguousarray(channels.T).reshape(readings.shape), int(spikes.sum()), sentinels


def _repeated(channel: np.ndarray) -> np.ndarray:
    """Return the likeliest sentinels: the commonest, lowest and highest of the values that occur twice in a row."""
    values, counts = np.unique(channel[1:][channel[1:] == channel[:-1]], return_counts=True)
    return values[[int(counts.argmax()), 0, -1]]


def _is_sentinel(channel: np.ndarray, value: float, size: float) -> bool:
    """Say whether a channel reaches this value by jumps. A digitised signal repeats too, but in small steps."""
    series = channel[~np.isnan(channel)]
    is_value = series == value
    steps = np.abs(np.diff(series[~is_value]))
    if not steps.any():
        return False
    jump = np.median(np.abs(np.diff(series))[is_value[1:] != is_value[:-1]])
    lower, upper = np.percentile(series[~is_value], [5, 95])
    return bool(jump > max(SCATTERS * np.median(steps[steps > 0]), LEAST_JUMP * max(upper - lower, size)))


def _spikes(channels: np.ndarray, size: float) -> np.ndarray:
    excess, ranges, first = np.zeros_like(channels), [], []
    for index, channel in enumerate(channels):
        present = ~np.isnan(channel)
        series = channel[present]
        if len(series) < 2 * MEDIAN_WINDOW or series.min() == series.max():
            continue
        smooth = median_filter(series, MEDIAN_WINDOW, mode="mirror")
        ranges.append(np.ptp(smooth))
        deviation, steps = np.abs(series - smooth), np.abs(np.diff(series, append=series[-2]))
        blocks = np.resize(np.r_[steps, steps[::-1][:SCATTER_BLOCK]], (-(-len(steps) // SCATTER_BLOCK), SCATTER_BLOCK))
        typical = maximum_filter1d(np.partition(blocks, SCATTER_BLOCK // 2)[:, SCATTER_BLOCK // 2], 3)
        # The flow changes fastest at the start, where the median lags.
        typical = np.repeat(typical, SCATTER_BLOCK)[: len(series)]
        typical[:MEDIAN_WINDOW] = np.maximum(typical[:MEDIAN_WINDOW], np.median(steps[:MEDIAN_WINDOW]))
        # A block may be quiet by chance, and so may the whole of a short series.
        typical = np.maximum(typical, max(np.median(steps), steps[steps > 0].min())) * (1 + SCATTERS / len(series))
        excess[index, present] = deviation * (deviation > SCATTERS * typical)
        first.append(deviation[0])
    if not ranges:
        return excess > 0
    # The first reading has no earlier one to vouch for it, so it must also jump by more than other sensors' do.
    # The exception is the pressure's impulse at a sudden start, which dwarfs all that follows at every tap.
    starts = np.arange(len(channels)), (~np.isnan(channels)).argmax(axis=1)
    departures, jump = channels - channels[starts][:, None], np.percentile(first, 75)
    departures[starts] = np.nan
    nearest = np.nanpercentile(np.fmin.reduce(np.abs(departures), axis=1), 75)
    if nearest <= SCATTERS * max(jump - nearest, np.percentile(ranges, 75), size):
        excess[starts] *= excess[starts] > SCATTERS * jump
    return excess > LEAST_JUMP * max(np.percentile(ranges, 75), size)


def stuck_sensors(readings: np.ndarray, size: float) -> list[int]:
    """List the sensors that keep one nonzero value while most others change. `size` is a typical steady reading.

    A constant zero may be true, and is left to the comparison with neighbours.
    """
    highest, lowest = (columns(extreme.reduce(readings, axis=0)) for extreme in (np.fmax, np.fmin))
    present = (~np.isnan(readings)).any(axis=tuple(range(2, readings.ndim))).sum(axis=0) > 1
    constant = present & ~(highest > lowest).any(axis=1)
    if not 0 < 2 * constant.sum() < present.sum():
        return []
    change = _usual_change(readings, size)
    return np.flatnonzero(constant & (np.abs(highest) > ROUNDING_SHARE * change).any(axis=1)).tolist() if change else []


def saturated(readings: np.ndarray, size: float) -> np.ndarray:
    """Mark the readings at the limit of their channel's range. Channels may share a limit, or each have their own."""
    channels = columns(readings)
    found = np.zeros(channels.shape, dtype=bool)
    highest, lowest = np.fmax.reduce(channels), np.fmin.reduce(channels)
    for limits in (highest, lowest):
        at_limit = (channels == limits) & (highest > lowest)
        # Two in a row may lie on either side of a peak.
        for index in np.flatnonzero((at_limit[2:] & at_limit[1:-1] & at_limit[:-2]).any(axis=0)):
            held = at_limit[:, index]
            if not found[held, index].all() and _is_limit(channels[:, index], limits[index]):
                found |= at_limit & (limits == limits[index]) & bool(_usual_change(readings[held], size))
    return found.reshape(readings.shape)


def _is_limit(channel: np.ndarray, value: float) -> bool:
    """Say whether a channel is clipped at this value: it arrives fast and stays, unlike at a true peak."""
    series = channel[~np.isnan(channel)]
    at_value, steps = series == value, np.abs(np.diff(series))
    resolution = np.diff(np.unique(series)).min()
    arrives_fast = round(steps[at_value[1:] != at_value[:-1]].max() / resolution) > 1
    return bool(arrives_fast and at_value.sum() > (np.abs(series[~at_value] - value) <= SCATTERS * resolution).sum())


def _usual_change(readings: np.ndarray, size: float) -> float:
    """Return the median range of the sensors that vary, or zero if it is so small that a constant may be sound."""
    ranges = np.fmax.reduce(columns(np.fmax.reduce(readings) - np.fmin.reduce(readings)), axis=1)
    if not (ranges := ranges[ranges > 0]).size:
        return 0.0
    steps = np.abs(np.diff(readings, axis=0))
    change, resolution = np.median(ranges), np.min(steps, where=steps > 0, initial=np.inf)
    return float(change) if change > max(FAINT_SHARE * size, 2 * resolution) else 0.0
