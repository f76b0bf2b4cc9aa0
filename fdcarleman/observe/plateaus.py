"""Channels that keep one value while the others change: throughout, if stuck, or at the end of their range."""

from __future__ import annotations

import numpy as np

from fdcarleman.observe.glitches import SCATTERS
from fdcarleman.observe.tolerances import FAINT_SHARE, ROUNDING_SHARE
from fdcarleman.runtime.arrays import columns


def stuck_sensors(readings: np.ndarray, size: float) -> list[int]:
    """`size` is that of the steady readings. A zero may be the flow's, so neighbours judge that."""
    highest, lowest = (columns(extreme.reduce(readings, axis=0)) for extreme in (np.fmax, np.fmin))
    present = (~np.isnan(readings)).any(axis=tuple(range(2, readings.ndim))).sum(axis=0) > 1
    constant = present & ~(highest > lowest).any(axis=1)
    if not 0 < 2 * constant.sum() < present.sum():
        return []
    change = _usual_change(readings, size)
    return np.flatnonzero(constant & (np.abs(highest) > ROUNDING_SHARE * change).any(axis=1)).tolist() if change else []


def saturated(readings: np.ndarray, size: float) -> np.ndarray:
    """Where a reading is at the limit of its channel's range. Channels may share a limit, or each have their own."""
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
    """A signal runs into a limit, and piles up there. A digitised one only creeps to its peak, or to its rest."""
    series = channel[~np.isnan(channel)]
    at_value, steps = series == value, np.abs(np.diff(series))
    resolution = np.diff(np.unique(series)).min()
    arrives_fast = round(steps[at_value[1:] != at_value[:-1]].max() / resolution) > 1
    return bool(arrives_fast and at_value.sum() > (np.abs(series[~at_value] - value) <= SCATTERS * resolution).sum())


def _usual_change(readings: np.ndarray, size: float) -> float:
    """The median range of the sensors that change; zero if that is faint, so that a constant reading may be sound."""
    ranges = np.fmax.reduce(columns(np.fmax.reduce(readings) - np.fmin.reduce(readings)), axis=1)
    if not (ranges := ranges[ranges > 0]).size:
        return 0.0
    steps = np.abs(np.diff(readings, axis=0))
    change, resolution = np.median(ranges), np.min(steps, where=steps > 0, initial=np.inf)
    return float(change) if change > max(FAINT_SHARE * size, 2 * resolution) else 0.0
