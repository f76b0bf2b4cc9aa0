"""How far predicted wall readings are from measured ones, once the noise is allowed for."""

from __future__ import annotations

import numpy as np

from fdcarleman.data import BoundaryData
from fdcarleman.runtime.arrays import columns
from fdcarleman.wall.geometry import CORNER_ANGLE, search_tree
from fdcarleman.wall.sensors import Sensors

# The mismatch that discretisation and the reconstruction's own error may leave in a sound case. dp_dn is
# reported but not judged: it converges too slowly, and not at all on a polygon that stands for a curved wall.
ALLOWANCE = {"du_dn": 0.10, "p": 0.15, "dp_dn": np.inf}
# The first 0.4 L²/μ, which remember the start, get as many spans as all that follows.
MEMORY, SPANS = 0.4, 20
# In units of L: no mesh resolves the derivatives this near a corner that juts into the fluid.
SINGULAR_REACH = 0.15


def comparable_series(
    predicted: BoundaryData, measured: BoundaryData, sensors: Sensors
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Predicted and measured arrays of shape (times, series) for each quantity, without the series that say nothing."""
    joints, angles = sensors.wall.inward_joints
    sound = np.ones(sensors.count, dtype=bool)
    if (corners := joints[angles > CORNER_ANGLE]).size:
        sound = search_tree(corners).query(sensors.points)[0] > SINGULAR_REACH * sensors.wall.length
    series = {}
    for name in ALLOWANCE:
        if (readings := getattr(measured, name)) is None:
            continue
        used = sound & _alive(readings) & ~(sensors.at_corner & name.endswith("_dn"))
        model, data = columns(getattr(predicted, name)[:, used]), columns(readings[:, used])
        if name == "p":  # a closed flow leaves its level open at every time
            level = _mean(np.where(np.isnan(data), np.nan, model), axis=1) - _mean(model, axis=1)
            model, data = model - _mean(model, axis=1), data - _mean(data, axis=1) + level
        if data.size:
            series[name] = model, data
    return series


def compare_all(
    series: dict[str, tuple[np.ndarray, np.ndarray]], elapsed: np.ndarray, viscosity: float, length: float
) -> dict[str, dict[str, float]]:
    """The figures for each quantity. A pressure may be even along the wall, so the wall stress bounds its scale."""
    stress = viscosity * _root_mean(series["du_dn"][1] ** 2) if "du_dn" in series else 0.0
    floors, times = {"du_dn": 0.0, "p": stress, "dp_dn": stress / length}, elapsed * viscosity / length**2
    return {name: _compare(times, *pair, ALLOWANCE[name], floors[name]) for name, pair in series.items()}


def _compare(
    times: np.ndarray, predicted: np.ndarray, measured: np.ndarray, allowance: float, floor: float
) -> dict[str, float]:
    """Root mean squares, as shares of the signal's or of `floor`. `times` are in L²/μ.

    `misfit` is of the readings as they are. `mismatch` is of their means over spans of time, in which
    little of the `noise` is left, so that a far smaller error of the model shows.
    """
    residual = measured - predicted
    # What a line through its neighbours leaves of a residual is noise: the model's error is smooth.
    after = (np.diff(times)[:-1] / (times[2:] - times[:-2]))[:, None]
    rough = residual[1:-1] - (1 - after) * residual[:-2] - after * residual[2:]
    variance = np.full_like(residual, np.nan)
    variance[1:-1] = rough**2 / (1 + after**2 + (1 - after) ** 2)

    early = int(np.searchsorted(times, MEMORY, side="right"))
    parts = [part for part in np.split(np.arange(len(times)), [early]) if len(part)]
    spans = [
        span for part in parts for span in np.array_split(part, max(1, SPANS * len(part) // max(early, len(part))))
    ]
    spans = [span for span in spans if len(span)]
    counts = np.array([(~np.isnan(residual[span])).sum(axis=0) for span in spans])
    means = np.concatenate([_mean(residual[span]) for span in spans])
    signal = np.concatenate([_mean(measured[span]) for span in spans])
    scatter = np.concatenate([_mean(variance[span]) for span in spans])
    left = np.where(np.isnan(scatter), _mean(variance), scatter) / np.where(counts, counts, np.nan)

    size = max(_root_mean(measured**2), floor) or _root_mean(predicted**2) or 1.0
    smooth_size = max(_root_mean(signal**2), floor) or size
    return {
        "noise": _root_mean(variance) / size,
        "misfit": _root_mean(residual**2) / size,
        "mismatch": _root_mean(means**2) / smooth_size,
        "allowed": float(np.hypot(allowance, 2 * _root_mean(left) / smooth_size)),
    }


def _alive(readings: np.ndarray) -> np.ndarray:
    """A sensor is dead if it has no reading, or if it is stuck at one value while most others change."""
    ranges = np.fmax.reduce(readings, axis=0) - np.fmin.reduce(readings, axis=0)
    ranges = np.fmax.reduce(columns(ranges), axis=1)
    present, changing = ~np.isnan(ranges), ranges > 0
    return changing if 2 * changing.sum() > present.sum() else present


def _mean(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """The mean of what is not NaN, keeping the axis. Unlike np.nanmean, it is silent where there is nothing."""
    counts = (~np.isnan(values)).sum(axis=axis, keepdims=True)
    return np.nansum(values, axis=axis, keepdims=True) / np.where(counts, counts, np.nan)


def _root_mean(squares: np.ndarray) -> float:
    return float(np.sqrt(np.nan_to_num(_mean(squares.ravel())[0])))
