"""Means of readings over spans of time."""

from __future__ import annotations

import numpy as np

from fdcarleman.observe.tolerances import WEIGHT_UPDATES

# Means over this many spans show the course of a flow, with little of the noise.
COURSE_SPANS = 24


def spans(times: np.ndarray, count: int) -> np.ndarray:
    """Return the index at which each span of time starts. Spans lengthen, since a flow changes fastest at first."""
    ends = times[0] + (times[-1] - times[0]) * (np.arange(count) / count) ** 2
    return np.unique(np.searchsorted(times, ends))


def span_means(readings: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Average the readings over each span of the first axis. A span with no reading gives NaN."""
    gaps = np.isnan(readings)
    counts = np.add.reduceat(~gaps, starts, dtype=float)
    return np.add.reduceat(np.where(gaps, 0, readings), starts) / np.where(counts, counts, np.nan)


def mean_of_present(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """Average what is not NaN, and keep the axis. Unlike np.nanmean, this does not warn where all is NaN."""
    counts = (~np.isnan(values)).sum(axis=axis, keepdims=True)
    return np.nansum(values, axis=axis, keepdims=True) / np.where(counts, counts, np.nan)


def common_level(times: np.ndarray, pressures: np.ndarray) -> np.ndarray:
    """Return the taps' mean at each time, as a column. A tap in a gap keeps its distance from that mean."""
    level, gaps = np.nan_to_num(mean_of_present(pressures, axis=1)), np.isnan(pressures)
    for _ in range(WEIGHT_UPDATES * gaps.any()):
        series = (pressures - level).T[~gaps.all(axis=0)]
        distances = [np.interp(times, times[~np.isnan(y)], y[~np.isnan(y)]) for y in series]
        level += np.mean(distances, axis=0)[:, None]
    return level


def previous(readings: np.ndarray) -> np.ndarray:
    """Return at each time each channel's last earlier reading, or NaN. Gaps are skipped, as loggers may interleave."""
    none = np.full_like(readings[:1], np.nan)
    if not np.isnan(readings).any():
        return np.concatenate([none, readings[:-1]])
    rows = np.arange(len(readings)).reshape(-1, *[1] * (readings.ndim - 1))
    latest = np.maximum.accumulate(np.where(np.isnan(readings), 0, rows))
    return np.concatenate([none, np.take_along_axis(readings, latest[:-1], axis=0)])
