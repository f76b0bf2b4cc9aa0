"""The noise of a quantity, from what the time basis leaves of its readings."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.optimize

from fdcarleman.observe.glitches import ABSURD
from fdcarleman.observe.smoothing import smoothed_in_pieces
from fdcarleman.observe.spans import mean_of_present
from fdcarleman.observe.tolerances import LEAST_NOISE, LEAST_VARIANCE_SHARE, NOISE_CORRELATION, WEIGHT_UPDATES
from fdcarleman.runtime.arrays import columns


@dataclass(frozen=True)
class Correlation:
    """white · I + (1 − white) exp(−|t − t′| / memory). The second part has a tridiagonal inverse."""

    white: float = 1.0
    memory: float = 0.0

    def solve(self, times: np.ndarray, right: np.ndarray) -> np.ndarray:
        return right if self.white == 1 else self._solve(times, right)[0]

    @classmethod
    def likeliest(cls, times: np.ndarray, design: np.ndarray, series: np.ndarray) -> tuple[Correlation, float]:
        """With the variance, by restricted maximum likelihood: a fit of the design takes much of a slow noise."""
        basis = scipy.linalg.orth(design)
        size, free = basis.shape[1], len(times) - basis.shape[1]
        both = np.c_[basis, series]

        def variance_and_deviance(logarithms: np.ndarray) -> tuple[float, float]:
            solved, log_determinant = cls(*np.exp(logarithms))._solve(times, both)
            gram, loads = np.hsplit(basis.T @ solved, [size])
            squares = np.vdot(series, solved[:, size:]) - np.vdot(loads, np.linalg.solve(gram, loads))
            variance = float(squares / (free * series.shape[1]))
            return variance, np.log(variance) + (log_determinant + np.linalg.slogdet(gram)[1]) / free

        # A briefer memory is independent noise, and a longer one is the signal's.
        span = np.ptp(times)
        bounds = np.log([[LEAST_VARIANCE_SHARE, 1 - NOISE_CORRELATION], [span / len(times) / 2, span / 4]])
        found = scipy.optimize.minimize(
            lambda x: variance_and_deviance(x)[1], bounds.mean(axis=1), bounds=bounds, tol=LEAST_NOISE
        ).x
        return cls(*map(float, np.exp(found))), variance_and_deviance(found)[0]

    def _solve(self, times: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, float]:
        """C⁻¹ right = (white · P + (1 − white) I)⁻¹ P right, where P inverts the exponential part; and log det C."""
        kept = np.exp(-np.diff(times) / self.memory)
        fresh = 1 - kept**2
        diagonal, beside = np.r_[1, 1 / fresh] + np.r_[kept**2 / fresh, 0], -kept / fresh
        product = diagonal[:, None] * right
        product[1:] += beside[:, None] * right[:-1]
        product[:-1] += beside[:, None] * right[1:]
        factor = scipy.linalg.cholesky_banded(
            np.array([np.r_[0, self.white * beside], self.white * diagonal + 1 - self.white])
        )
        return scipy.linalg.cho_solve_banded((factor, False), product), 2 * np.log(factor[1]).sum() + np.log(
            fresh
        ).sum()


@dataclass(frozen=True)
class Noise:
    """The variance is in_time[t] · by_sensor[s], and the noise may be correlated in time."""

    times: np.ndarray
    in_time: np.ndarray
    by_sensor: np.ndarray
    correlation: Correlation
    #: What the time basis leaves over, scaled to the size of the noise; NaN in the gaps.
    leftover: np.ndarray

    @classmethod
    def of(cls, order: int, times: np.ndarray, samples: np.ndarray, level: np.ndarray | None = None) -> Noise:
        """Estimate it from samples of shape (times, sensors, ...), which may have had their mean `level` taken off.

        Whatever is common to all taps, such as hum, is in that level and no noise.
        """
        signal, leftover, freedom, design = smoothed = smoothed_in_pieces(order, times, columns(samples))
        if level is not None:  # it has taken one tap's share of the noise with it
            leftover = leftover / np.sqrt(1 - 1 / max(samples.shape[1], 2))
        present = ~np.isnan(samples).reshape(*samples.shape[:2], -1)
        filled = np.where(columns(present), leftover, 0)
        squares, counts = filled.reshape(present.shape) ** 2, np.maximum(present.sum(axis=(1, 2)), 1)
        powers = _powers(np.where(columns(present), signal, np.nan), level)
        law = _relative_and_absolute(squares.sum(axis=(1, 2)) / counts, powers, freedom * present.any(axis=(1, 2)))
        in_time = _floored(law)
        by_sensor = np.einsum("t,tsc->s", freedom / in_time, squares)
        # Where the floor holds, the leftover is smaller than `in_time` at every sensor.
        by_sensor /= np.maximum(np.einsum("t,tsc->s", freedom * law / in_time, present), 1 / ABSURD)
        # The fit follows the noise of a channel that has few samples beside the others'.
        is_sparse = present.any(axis=2).sum(axis=0) < 2 * np.sum(1 - freedom)
        if not is_sparse.all():
            by_sensor[is_sparse] = np.maximum(by_sensor[is_sparse], np.median(by_sensor[~is_sparse]))

        correlation = Correlation()
        if smoothed.leaves_a_course:
            first = slice(len(design))
            deviations = np.sqrt(in_time[first])[:, None]
            # Up to the design's own columns, further series cost little.
            series = _whole_series(times, leftover * np.sqrt(freedom)[:, None], design.shape[1])[first] / deviations
            correlation, factor = Correlation.likeliest(
                times[first], design / deviations, series / np.sqrt(np.mean(series**2, axis=0))
            )
            in_time = in_time * factor
        return cls(times, in_time, by_sensor, correlation, leftover)

    @classmethod
    def white(cls, times: np.ndarray, variances: np.ndarray, samples: np.ndarray) -> Noise:
        size = max(variances.mean(), 1 / ABSURD)
        return cls(times, np.full(len(times), size), variances / size, Correlation(), np.sqrt(variances) + 0 * samples)

    def with_sizes(self, deviations: np.ndarray) -> Noise:
        """Return the noise that has these standard deviations, at all times, where they are not NaN."""
        if np.isnan(deviations).all():
            return self
        variances = np.where(np.isnan(deviations), self.in_time.mean() * self.by_sensor, deviations**2)
        return replace(Noise.white(self.times, variances, self.leftover), correlation=self.correlation)

    def weighted(self, design: np.ndarray, counted: np.ndarray) -> np.ndarray:
        """The design's transpose times the inverse covariance in time, of the `counted` instants alone."""
        deviations, weighted = np.sqrt(self.in_time[counted])[:, None], np.zeros_like(design)
        weighted[counted] = self.correlation.solve(self.times[counted], design[counted] / deviations) / deviations
        return weighted.T

    def part(self, rows: slice) -> Noise:
        return replace(self, times=self.times[rows], in_time=self.in_time[rows], leftover=self.leftover[rows])


def _whole_series(times: np.ndarray, leftover: np.ndarray, count: int) -> np.ndarray:
    """So many series with the fewest gaps, joined across them."""
    gaps = np.where(np.nansum(leftover**2, axis=0) > 0, np.isnan(leftover).sum(axis=0), len(times))
    chosen = [leftover[:, column] for column in np.argsort(gaps, kind="stable")[:count] if gaps[column] < len(times)]
    return np.column_stack([np.interp(times, times[~np.isnan(y)], y[~np.isnan(y)]) for y in chosen])


def _powers(signal: np.ndarray, level: np.ndarray | None) -> np.ndarray:
    """The mean square at each time. A gauge adds to that and not to the noise, so the spread gets a column too."""
    parts = [signal] if level is None else [signal + level, signal]
    return np.nan_to_num(np.hstack([mean_of_present(part**2, axis=1) for part in parts]))


def _relative_and_absolute(variance: np.ndarray, powers: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """Fit powers · a + b to the variance: the noise is in part relative to the reading and in part not."""
    if not variance.any() or not powers.any():
        return np.full_like(variance, 1 / ABSURD)  # no noise, in a form that can be inverted
    terms, size = np.c_[powers / powers.mean(), np.ones_like(variance)], variance.mean()
    law = np.ones_like(variance)
    for _ in range(WEIGHT_UPDATES):
        scale = np.sqrt(trust) / _floored(law)
        law = terms @ scipy.optimize.nnls(terms * scale[:, None], variance / size * scale)[0] + 1 / ABSURD
    return size * law


def _floored(variance: np.ndarray) -> np.ndarray:
    return variance + LEAST_VARIANCE_SHARE * variance.mean()
