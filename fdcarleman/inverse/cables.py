"""Two sensors whose cables are swapped, where they are too few or too far apart for the screening to tell."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.linalg

from fdcarleman.data import BoundaryData
from fdcarleman.inverse.fitted_readings import fitted_readings
from fdcarleman.observe.screening import SWAPPED
from fdcarleman.observe.spans import mean_of_present
from fdcarleman.problem.check import MISFIT_ALLOWED
from fdcarleman.problem.estimate import Estimate
from fdcarleman.runtime.arrays import ROUNDING_SQUARES, columns, share
from fdcarleman.runtime.log import position


def with_cables_mended(estimate: Estimate, refit: Callable[[BoundaryData], Estimate]) -> Estimate:
    """Return the estimate itself, unless its fit is poor and exchanging two sensors' readings gives a sound one."""
    if estimate.is_interrupted or _is_sound(estimate):
        return estimate
    experiment, readings, gains = estimate.experiment, fitted_readings(estimate), {}
    data, points = experiment.problem.data, experiment.sensors.points
    if readings.du_dn is not None:
        gains["du_dn"] = _exchanges(readings.du_dn, points[:, :0], points[:, :0])
    if readings.p is not None:  # the screen may have taken a part of the swap for gravity
        whole, verticals = readings.p.copy(), points @ experiment.verticals.T
        whole[0] += experiment.scales.pressure * points @ experiment.readings.gravity
        gains["p"] = _exchanges(whole, np.ones((len(points), 1)), verticals, estimate.tap_patterns)
    best = {name: sorted(map(int, np.unravel_index(y.argmax(), y.shape))) for name, y in gains.items()}
    # An iterate that has not converged leaves much misfit of its own.
    least = 0.0 if estimate.failure else 1 - 1 / MISFIT_ALLOWED
    if not (clear := [best[name] for name, y in gains.items() if y.max() > least]):
        return estimate
    # A station's two quantities may share a cable, so a swap that is clear in one needs only to help the other.
    pairs = {name: pair for name, pair in best.items() if pair in clear and gains[name].max() > 0}
    series = {name: getattr(data, name).copy() for name in pairs}
    for name, pair in pairs.items():
        series[name][:, pair] = series[name][:, pair[::-1]]
    if not _is_sound(mended := refit(replace(data, **series))):
        return estimate
    if mended.handover:
        mended.handover["swapped"] = {name: data.points[pair] for name, pair in pairs.items()}
    named = (f"{name} at {' and '.join(map(position, data.points[pair]))} {SWAPPED}" for name, pair in pairs.items())
    mended.warnings.insert(0, f"{'; '.join(named)}: their readings are exchanged, and then fit")
    return mended


def _is_sound(estimate: Estimate) -> bool:
    return not (estimate.failure or (estimate.fit and estimate.fit.contradictions))


def _exchanges(
    readings: np.ndarray, free: np.ndarray, steady: np.ndarray, patterns: np.ndarray | None = None
) -> np.ndarray:
    """Return the share of the misfit that exchanging each two sensors removes.

    The readings are the measured and the fitted, as (2, times, sensors, ...). The patterns along the wall in the
    columns of `free` may have any size at each time, and those of `steady` may have any constant size. The flow's
    own `patterns` are by default those of the fitted readings, which a swap drags less than their courses in time.
    """
    is_read = np.flatnonzero(~columns(np.isnan(readings[0]).swapaxes(0, 1)).all(axis=1))
    measured, fitted = readings[:, :, is_read]
    filled = fitted + np.nan_to_num(mean_of_present(measured - fitted, axis=1))
    measured = np.where(np.isnan(measured), filled, measured)
    fitted, free = columns(fitted.swapaxes(0, 1)), scipy.linalg.orth(free[is_read])
    patterns = fitted if patterns is None else patterns[is_read]
    patterns = scipy.linalg.orth(patterns - free @ (free.T @ patterns), ROUNDING_SQUARES)[:, : len(fitted) // 3]
    mean, gains, misfit = measured.mean(axis=0) + 0 * measured, np.zeros((readings.shape[2],) * 2), 0.0
    for part, further in ((measured - mean, []), (mean, [steady[is_read]])):
        part, basis = columns(part.swapaxes(0, 1)), scipy.linalg.orth(np.hstack([free, patterns, *further]))
        part = part - free @ (free.T @ part)
        squares, rest = part @ part.T, np.eye(len(basis)) - basis @ basis.T
        gains[np.ix_(is_read, is_read)] += 2 * _of_pairs(squares @ rest) - _of_pairs(rest) * _of_pairs(squares)
        misfit += np.vdot(rest, squares)
    return share(gains, misfit)


def _of_pairs(matrix: np.ndarray) -> np.ndarray:
    """Return eᵀ matrix e for each difference e of two unit vectors."""
    return np.add.outer(matrix.diagonal(), matrix.diagonal()) - matrix - matrix.T
