"""The part of the pressure that is linear in space, which moves no fluid while it is steady."""

from __future__ import annotations

import numpy as np

from fdcarleman.observe.spans import mean_of_present
from fdcarleman.observe.tolerances import ROUNDING_SHARE, SIGNAL_TO_NOISE, WEIGHT_UPDATES

# A gradient of the pressure that changes by this share in the last quarter of the window is not hydrostatic.
CHANGING_SLOPE = 0.1


def steady_slope(points: np.ndarray, p: np.ndarray) -> np.ndarray:
    """The late pressure's gradient; or zero if that is still changing, and so is the flow's own."""
    late = p[len(p) // 2 :]
    parts = late, late[: (len(late) + 1) // 2], late[len(late) // 2 :]
    slope, earlier, later = (linear_part(points, mean_of_present(part)[0]) for part in parts)
    return slope * (np.linalg.norm(later - earlier) <= CHANGING_SLOPE * np.linalg.norm(slope))


def linear_part(along: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The g in values ≈ constant + along · g, unmoved by a few wild values. It is zero where nothing fixes it."""
    present = ~np.isnan(values)
    if present.sum() <= along.shape[1]:
        return np.zeros(along.shape[1])
    design, values = np.c_[along[present] - along[present].mean(axis=0), np.ones(present.sum())], values[present]
    weights = np.ones(len(values))
    for _ in range(WEIGHT_UPDATES):
        fit = np.linalg.lstsq(design * weights[:, None], values * weights, rcond=ROUNDING_SHARE)[0]
        misses = np.abs(values - design @ fit)
        if not np.median(misses):
            break
        # Cauchy's weights: a value that misses by far more than is usual has no say.
        weights = 1 / np.hypot(1, misses / (SIGNAL_TO_NOISE * np.median(misses)))
    return fit[:-1]
