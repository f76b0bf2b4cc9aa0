"""What a sensor reads, at its own instants, of a quantity that is known at the time steps."""

from __future__ import annotations

import numpy as np
import scipy.special
from scipy.interpolate import CubicSpline

# A lag is integrated exactly for readings that are linear in each of so many parts of a time step.
SUBSTEPS = 8


def in_between(times: np.ndarray, instants: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
    """Return the spline of values at the instants, which may lie just outside the times; or else that map's matrix."""
    values = np.eye(len(times)) if values is None else np.asarray(values)
    return CubicSpline(times, values)(instants) if len(times) > 1 else values.repeat(len(instants), axis=0)


def lagged(times: np.ndarray, instants: np.ndarray, lag: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix from values y at `times[1:]` to the solution of lag · r′ + r = y at the instants.

    It starts with r = y. The decay of any other start is returned too.
    """
    if not lag:
        return in_between(times[1:], instants), 0 * instants
    fine = np.union1d(np.linspace(times[:-1], times[1:], SUBSTEPS + 1), instants)
    given = in_between(times[1:], fine)
    behind, lengths = np.zeros_like(given), np.diff(fine) / lag
    for k, (length, rise) in enumerate(zip(lengths, np.diff(given, axis=0), strict=True)):
        behind[k + 1] = np.exp(-length) * behind[k] + scipy.special.exprel(-length) * rise
    return (given - behind)[np.searchsorted(fine, instants)], np.exp((times[0] - instants) / lag)
