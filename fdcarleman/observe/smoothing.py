"""Readings are split into a smooth signal and a residual by fitting the time basis, piece by piece if need be."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fdcarleman.basis import TimeBasis
from fdcarleman.observe.readings import HORIZON
from fdcarleman.observe.series import whole_basis_fit
from fdcarleman.observe.spans import previous
from fdcarleman.observe.time_space import FASTEST_RATE, TimeSpace
from fdcarleman.observe.tolerances import FAINT_SHARE, LEAST_NOISE, NOISE_CORRELATION, SIGNAL_TO_NOISE
from fdcarleman.runtime.arrays import share


class Smoothed(NamedTuple):
    """This is a smooth fit in time to samples of shape (times, series), which have NaN in their gaps."""

    signal: np.ndarray
    #: The residuals, corrected for leverage so that they have the noise's variance.
    leftover: np.ndarray
    #: One minus each sample's leverage: the fraction of its noise that the fit does not follow.
    freedom: np.ndarray
    #: The functions that were fitted to the first piece.
    design: np.ndarray

    @classmethod
    def of(cls, space: TimeSpace, times: np.ndarray, samples: np.ndarray) -> Smoothed:
        fit = whole_basis_fit(space, times)
        coefficients = fit(samples)[0]
        return cls(fit.design @ coefficients, fit.leftover(samples, coefficients), fit.freedom, fit.design)

    @property
    def variance(self) -> float:
        return float(share(self.freedom @ np.nansum(self.leftover**2, axis=1), self._counts @ self.freedom))

    @property
    def leaves_a_course(self) -> bool:
        """Say whether the residuals are correlated in time, and large enough to matter beside the model's error."""
        left = self.leftover * np.sqrt(self.freedom)[:, None]
        power = np.sum(self.signal**2, axis=1, where=~np.isnan(self.leftover)) / np.maximum(self._counts, 1)
        is_alike = np.nansum(left * previous(left)) > NOISE_CORRELATION * np.nansum(left**2)
        return bool(is_alike and self.variance > FAINT_SHARE**2 * power.max())

    @property
    def _counts(self) -> np.ndarray:
        return np.count_nonzero(~np.isnan(self.leftover), axis=1)


def smoothed_in_pieces(order: int, times: np.ndarray, samples: np.ndarray) -> Smoothed:
    """Fit the Ψ_n up to this order on pieces of the record, as long as they can be without leaving signal unfitted."""
    most = max(len(times) // (2 * (order + 1)), 1)
    count = min(max(int(np.ptp(times) / HORIZON), 1), most)
    best = coarse = _in_pieces(order, times, samples, count)
    finer = (_in_pieces(order, times, samples, count << k) for k in range(1, (most // count).bit_length()))
    fine = next(finer, None) if coarse.leaves_a_course else None
    while fine is not None and coarse.leaves_a_course:
        finest = next(finer, None)
        gain, further = coarse.variance - fine.variance, fine.variance - (finest.variance if finest else 0)
        # Of a slow noise, each halving takes up at least half as much as the last did. Signal is taken up at once.
        if gain > max(SIGNAL_TO_NOISE * further, NOISE_CORRELATION * coarse.variance):
            best = fine
        coarse, fine = fine, finest
    return best


def _in_pieces(order: int, times: np.ndarray, samples: np.ndarray, count: int) -> Smoothed:
    pieces = []
    for t, y in zip(np.array_split(times, count), np.array_split(samples, count), strict=True):
        # The basis's weight would leave the end of a longer piece unfitted.
        t = (t - t[0]) / max(np.ptp(t) / HORIZON, 1)
        pieces.append(Smoothed.of(TimeSpace.of_decays(TimeBasis(order, t[-1]), FASTEST_RATE, LEAST_NOISE), t, y))
    signal, leftover, freedom, designs = zip(*pieces, strict=True)
    return Smoothed(np.concatenate(signal), np.concatenate(leftover), np.concatenate(freedom), designs[0])
