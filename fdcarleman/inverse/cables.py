"""Two sensors whose cables are swapped, where they are too few or too far apart for the screening to tell."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fdcarleman.data import BoundaryData
from fdcarleman.inverse.fitted_readings import fitted_readings
from fdcarleman.observe.screening import SWAPPED
from fdcarleman.observe.spans import mean_of_present
from fdcarleman.problem.check import MISFIT_ALLOWED
from fdcarleman.problem.estimate import Estimate
from fdcarleman.runtime.arrays import columns
from fdcarleman.runtime.log import position


def with_cables_mended(estimate: Estimate, refit: Callable[[BoundaryData], Estimate]) -> Estimate:
    """Return the estimate itself, unless its fit is poor and exchanging two sensors' readings gives a sound one."""
    if estimate.is_interrupted or _is_sound(estimate):
        return estimate
    data, readings = estimate.experiment.problem.data, fitted_readings(estimate)
    # An iterate that has not converged leaves much misfit of its own.
    least = 0.0 if estimate.failure else 1 - 1 / MISFIT_ALLOWED
    fits = {name: y for name in ("du_dn", "p") if (y := getattr(readings, name)) is not None}
    clear = [pair for y in fits.values() if (pair := swapped_pair(y[0], y[1], least))]
    if not clear:
        return estimate
    # A station's two quantities may share a cable, so a swap that is clear in one needs only to help the other.
    pairs = {name: pair for name, y in fits.items() if (pair := swapped_pair(y[0], y[1], 0.0)) in clear}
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


def swapped_pair(measured: np.ndarray, fitted: np.ndarray, least: float) -> list[int]:
    """Return two sensors whose exchange removes this share of the misfit, or none. Arrays are (times, sensors, ...)."""
    left = measured - fitted
    if left.ndim == 2:  # the pressure's level is free
        left = left - mean_of_present(left, axis=1)
    left, fitted = (columns(np.nan_to_num(y).swapaxes(0, 1)) for y in (left, fitted))
    products = (left + fitted) @ fitted.T
    gains = 2 * (products + products.T - np.add.outer(products.diagonal(), products.diagonal()))
    gains[~left.any(axis=1)] = gains[:, ~left.any(axis=1)] = 0
    is_clear = gains.max() > least * np.sum(left**2)
    return sorted(map(int, np.unravel_index(gains.argmax(), gains.shape))) if is_clear else []
