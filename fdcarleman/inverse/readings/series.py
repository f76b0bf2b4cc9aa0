"""Time series with gaps: their least-squares fit, and the noise that the fit leaves over."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.optimize

from fdcarleman.inverse.readings.time_space import TimeSpace
from fdcarleman.runtime.arrays import columns


class SeriesFit:
    """A weighted fit of given functions of time to the columns of an array, in which NaN marks a gap."""

    def __init__(self, design: np.ndarray, weights: np.ndarray, ridge: np.ndarray | float = 1e-12) -> None:
        self.design, self.weights = design, weights
        weighted = design.T * weights
        gram = weighted @ design
        self.gram = gram + np.diag(ridge * gram[0, 0] * np.ones(len(gram)))
        self._projector = np.linalg.solve(self.gram, weighted)
        #: The share of each sample's own noise that the fit does not follow.
        self.freedom = np.maximum(1 - np.einsum("tk,kt->t", design, self._projector), 1e-3)

    def __call__(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients, a column a series, and the share of a whole series' information that each has."""
        gaps, shares = np.isnan(samples), np.ones(samples.shape[1])
        if not gaps.any():
            return self._projector @ samples, shares
        coefficients = self._projector @ np.where(gaps, 0, samples)
        gaps[self.weights == 0] = False
        identity = np.eye(len(self.gram))
        for column in np.flatnonzero(gaps.any(axis=0)):
            missing = gaps[:, column]
            remaining = (1 + 1e-9) * identity - self._projector[:, missing] @ self.design[missing]
            inflation = np.linalg.inv(remaining)
            coefficients[:, column] = inflation @ coefficients[:, column]
            shares[column] = len(identity) / np.trace(inflation)
        return coefficients, shares

    def leftover(self, samples: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """What the fit leaves over, scaled up to the size of the noise."""
        leftover = samples - self.design @ coefficients
        leftover /= np.sqrt(self.freedom)[:, None]
        return leftover


def resampled(leftover: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Other noise of the same size at every time and sensor (a wild bootstrap)."""
    return leftover * (2 * rng.integers(2, size=leftover.shape, dtype=np.int8) - 1)


@dataclass(frozen=True)
class Noise:
    """The noise of one quantity. Its variance is modelled as in_time[t] · by_sensor[s]."""

    in_time: np.ndarray
    by_sensor: np.ndarray
    #: What the time basis leaves over, scaled to the size of the noise; NaN in the gaps.
    leftover: np.ndarray

    @classmethod
    def estimate(cls, space: TimeSpace, times: np.ndarray, samples: np.ndarray) -> Noise:
        """From samples of shape (times, sensors, ...)."""
        fit = whole_basis_fit(space, times)
        coefficients, freedom = fit(columns(samples))[0], fit.freedom
        signal, leftover = fit.design @ coefficients, fit.leftover(columns(samples), coefficients)
        present = ~np.isnan(samples).reshape(*samples.shape[:2], -1)
        squares, powers = (np.nan_to_num(part**2).reshape(present.shape) * present for part in (leftover, signal))
        counts = np.maximum(present.sum(axis=(1, 2)), 1)
        variance, power = squares.sum(axis=(1, 2)) / counts, powers.sum(axis=(1, 2)) / counts
        in_time = _relative_and_absolute(variance, power, freedom * present.any(axis=(1, 2)))
        by_sensor = np.einsum("t,tsc->s", freedom / in_time, squares)
        by_sensor /= np.maximum(np.einsum("t,tsc->s", freedom, present), 1e-30)
        return cls(in_time, by_sensor, columns(leftover))


def whole_basis_fit(space: TimeSpace, times: np.ndarray) -> SeriesFit:
    """A fit of all the Ψ_n, the subspace first. The ridge tames those beyond it where samples are few."""
    rest = space.complement()
    ridge = np.r_[np.full(space.size, 1e-12), np.full(rest.shape[1], 1e-4)]
    return SeriesFit(space.extended(rest)(times), np.exp(-2 * times) * np.gradient(times), ridge)


def _relative_and_absolute(variance: np.ndarray, power: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """Fit a · power + b to the variance: the noise is in part relative to the reading and in part not."""
    if not variance.any() or not power.any():
        return np.full_like(variance, 1e-100)
    terms = np.column_stack([power / power.mean(), np.ones_like(power)])
    size = variance.mean()
    model = np.ones_like(variance)
    for _ in range(4):  # a variance is known to within a share of itself
        scale = np.sqrt(trust) / model
        model = terms @ scipy.optimize.nnls(terms * scale[:, None], variance / size * scale)[0]
        model += 1e-3 * model.mean() + 1e-30
    return size * model
