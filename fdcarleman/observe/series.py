"""The least-squares fit of time series with gaps."""

from __future__ import annotations

import numpy as np

from fdcarleman.observe.time_space import TimeSpace
from fdcarleman.observe.tolerances import LEAST_VARIANCE_SHARE, ROUNDING_SHARE
from fdcarleman.runtime.arrays import ROUNDING_SQUARES


class SeriesFit:
    """A weighted fit of given functions of time to the columns of an array, in which NaN marks a gap."""

    def __init__(self, design: np.ndarray, weighted: np.ndarray, ridge: np.ndarray | float = ROUNDING_SQUARES) -> None:
        """`weighted` is the design's transpose times the samples' weights, or times their inverse covariance."""
        self.design, self._ignored = design, ~weighted.any(axis=0)
        gram = weighted @ design
        self.gram = gram + np.diag(ridge * gram[0, 0] * np.ones(len(gram)))
        self._projector = np.linalg.solve(self.gram, weighted)
        #: One minus each sample's leverage: the fraction of its noise that the fit does not follow.
        self.freedom = np.maximum(1 - np.einsum("tk,kt->t", design, self._projector), LEAST_VARIANCE_SHARE)

    def __call__(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a column of coefficients for each series, and the fraction of its information that its gaps leave."""
        gaps, shares = np.isnan(samples), np.ones(samples.shape[1])
        if not gaps.any():
            return self._projector @ samples, shares
        coefficients = self._projector @ np.where(gaps, 0, samples)
        gaps[self._ignored] = False
        identity = np.eye(len(self.gram))
        for column in np.flatnonzero(gaps.any(axis=0)):
            missing = gaps[:, column]
            remaining = (1 + ROUNDING_SHARE) * identity - self._projector[:, missing] @ self.design[missing]
            inflation = np.linalg.inv(remaining)
            coefficients[:, column] = inflation @ coefficients[:, column]
            shares[column] = len(identity) / np.trace(inflation)
        return coefficients, shares

    def leftover(self, samples: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Return the fit's residuals, corrected for leverage so that they have the noise's variance."""
        leftover = samples - self.design @ coefficients
        leftover /= np.sqrt(self.freedom)[:, None]
        return leftover


def basis_weights(times: np.ndarray) -> np.ndarray:
    """Return the quadrature weights e^(−2t) dt, under which the Ψ_n are orthonormal."""
    return np.exp(-2 * times) * np.gradient(times)


def whole_basis_fit(space: TimeSpace, times: np.ndarray) -> SeriesFit:
    """Return a fit of all the Ψ_n, with the subspace first. A ridge penalty damps the rest where samples are few."""
    rest = space.complement()
    ridge = np.r_[np.full(space.size, ROUNDING_SQUARES), np.full(rest.shape[1], LEAST_VARIANCE_SHARE)]
    design = space.extended(rest)(times)
    return SeriesFit(design, design.T * basis_weights(times), ridge)
