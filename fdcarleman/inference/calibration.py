"""How far a rig's channels are off: restricted maximum likelihood, by Fisher's scoring."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.optimize
from numpy.typing import ArrayLike

from fdcarleman.inference.check import MISFIT_ALLOWED
from fdcarleman.inference.parameters import SMALL_STEP
from fdcarleman.observe.calibration import WORST_RIG, Calibration


@dataclass(frozen=True)
class Score:
    """Of one observation's residual. Arrays have an entry for each field of `Calibration`."""

    #: The square of the residual along each error's shape, over what the likelihood expects there.
    excess: np.ndarray
    current: np.ndarray
    #: The sizes after one step of Fisher's scoring, within their bounds.
    likelier: Calibration
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(
        cls,
        seen: np.ndarray,
        expected: np.ndarray,
        information: np.ndarray,
        current: Calibration,
        stated: Mapping[str, float],
    ) -> Score:
        """With each error's shapes at the worst rig's size: the square of the whitened residual along them, its
        expectation, and the squared norms of the blocks of its covariance. A `stated` size is held.
        """
        lower, upper = (np.array(sizes._replace(**stated)) for sizes in (Calibration(), WORST_RIG))
        sizes = _within(information, (np.array(current) / WORST_RIG) ** 2, seen - expected, lower, upper)
        # An error that changes the misfit by less than one datum does not show at all.
        excess = np.where(expected > 1, seen / np.maximum(expected, 1), 1.0)
        return cls(excess, np.array(current), Calibration(*map(float, sizes)), lower, upper)

    @property
    def next_sizes(self) -> Calibration:
        """The likelier ones, but a variance falls only half-way. Full steps can swing between zero and too much."""
        halved = np.sqrt((self.current**2 + np.square(self.likelier)) / 2)
        return Calibration(*map(float, np.where(self.likelier < self.current, halved, self.likelier)))

    @property
    def calls_for_change(self) -> bool:
        more = (self.excess > MISFIT_ALLOWED) & (self.current < self.upper)
        return bool(np.any(more | ((self.excess < 1 / MISFIT_ALLOWED) & (self.current > self.lower))))

    @property
    def unexplained(self) -> list[str]:
        """The errors that are as large as they may be, and still too small for the residual."""
        failed = (self.excess > MISFIT_ALLOWED) & (self.current >= self.upper)
        return [name for name, has_failed in zip(Calibration._fields, failed, strict=True) if has_failed]


def are_alike(sizes: ArrayLike, others: ArrayLike) -> bool:
    """Whether two lists of calibrations differ by only a small share of their largest error."""
    first, second = np.divide(sizes, WORST_RIG), np.divide(others, WORST_RIG)
    return bool(np.abs(first - second).max() <= SMALL_STEP * first.max())


def _within(
    information: np.ndarray, variances: np.ndarray, slope: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """The sizes after a bounded Newton step in these variances, which are shares of the worst rig's."""
    free, sizes = lower < upper, lower.copy()
    if free.any():
        # The identity is the prior's part: it draws to zero what the readings do not show.
        factor = np.linalg.cholesky(information[free][:, free] + np.eye(free.sum()))
        target = np.linalg.solve(factor, slope[free] + information[free][:, free] @ variances[free])
        found = scipy.optimize.lsq_linear(factor.T, target, (0, 1), method="bvls").x
        sizes[free] = upper[free] * np.sqrt(found.clip(0, 1).round(12))
    return sizes
