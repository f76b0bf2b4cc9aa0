"""The third-order backward difference formula (BDF3) on uneven time steps."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.optimize

ORDER = 3


def lagrange(nodes: np.ndarray, t: float) -> np.ndarray:
    """Return the weights of values at the nodes in their polynomial's Taylor coefficients at t, a row for each."""
    unit = np.abs(nodes - t).max() or 1.0
    return np.linalg.inv(np.vander((nodes - t) / unit, increasing=True)) / unit ** np.arange(len(nodes))[:, None]


def differences(times: np.ndarray) -> np.ndarray:
    """Return the weights of the last states, oldest first, in the time derivative at the last time."""
    return lagrange(times[-ORDER - 1 :], times[-1])[1]


def extrapolation(times: np.ndarray) -> np.ndarray:
    """Return the weights of the states before the last time, oldest first, in the value at that time."""
    return lagrange(times[-ORDER - 1 : -1], times[-1])[0]


#: The weight of the new state in the derivative, on steps of length 1.
LEADING = float(differences(np.arange(ORDER + 1.0))[-1])


def next_time(times: Sequence[float], step: float) -> float:
    """Return the time whose backward difference has the matrix of even steps of this length."""
    ages = (times[-1] - np.array(times[-ORDER:])) * LEADING / step
    return times[-1] + step / LEADING * scipy.optimize.brentq(lambda x: np.sum(1 / (x + ages)) - 1, 1 / 2, ORDER)
