"""The regulariser on the initial state, and its choice by the evidence of the data."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy.linalg

from fdcarleman.inverse.settings import Settings

# ε is the weight of a mode that decays at this rate, whatever the prior's shape.
REFERENCE_RATE = 100.0
# The candidates, as (order, rate): from rough flows to ones that are smooth below a certain scale.
SHAPES = ((2.0, 30.0), (3.0, 30.0), (4.0, 30.0), (6.0, 30.0), (6.0, 300.0), (12.0, 300.0), (12.0, 1000.0))
EPSILONS = 10.0 ** np.arange(-10, 2.01, 0.25)
# A misfit is the difference of two sums, so below this share of them it is rounding error.
ROUNDING = 1e-12


@dataclass(frozen=True)
class Prior:
    """ε Σ_j ((κ_j + rate) / (100 + rate))^order z_j², a Sobolev norm of that order of the initial velocity."""

    epsilon: float
    order: float
    rate: float

    def weights(self, rates: np.ndarray) -> np.ndarray:
        return self.epsilon * ((rates + self.rate) / (REFERENCE_RATE + self.rate)) ** self.order


def shapes(settings: Settings) -> list[tuple[float, float]]:
    """The candidates that the settings leave open."""
    if not settings.prior_order and settings.prior_rate is None:
        return sorted(SHAPES)
    orders = {settings.prior_order or order for order, _ in SHAPES}
    return sorted(product(orders, {rate if settings.prior_rate is None else settings.prior_rate for _, rate in SHAPES}))


class Spectrum:
    """The dense problem min_z  −2 hᵀz + zᵀHz + ε Σ weights · z², diagonalised, so that every ε is free."""

    def __init__(self, information: np.ndarray, weights: np.ndarray) -> None:
        scale = weights**-0.5
        sizes, vectors = scipy.linalg.eigh(scale[:, None] * information * scale, driver="evd")
        self._sizes, self._vectors = np.maximum(sizes, 0), scale[:, None] * vectors

    def solve(self, epsilon: float, load: np.ndarray) -> np.ndarray:
        return self._vectors @ (load @ self._vectors / (self._sizes + epsilon))

    def root(self, epsilon: float) -> np.ndarray:
        """R, where RRᵀ is the posterior's covariance for data of unit variance."""
        return self._vectors / np.sqrt(self._sizes + epsilon)

    def misfits(self, epsilons: np.ndarray, load: np.ndarray, constant: float) -> np.ndarray:
        """The minimum for each ε, with this constant added."""
        least = constant - (load @ self._vectors) ** 2 @ (1 / np.add.outer(self._sizes, epsilons))
        return np.maximum(least, max(ROUNDING * constant, np.finfo(float).tiny))

    def complexities(self, epsilons: np.ndarray) -> np.ndarray:
        """Twice the logarithm of the factor by which the data narrow the prior."""
        return np.log1p(np.divide.outer(self._sizes, epsilons)).sum(axis=0)


class AmplitudeSolver:
    """The dense problem for the modes' amplitudes, under every candidate prior."""

    def __init__(self, information: np.ndarray, rates: np.ndarray, settings: Settings) -> None:
        self._epsilons = np.array([settings.epsilon]) if settings.epsilon else EPSILONS
        self._spectra = {shape: Spectrum(information, Prior(1.0, *shape).weights(rates)) for shape in shapes(settings)}

    def solve(self, prior: Prior, load: np.ndarray) -> np.ndarray:
        return self._spectra[prior.order, prior.rate].solve(prior.epsilon, load)

    def nearest(self, epsilon: float) -> Prior:
        """The candidate of the middle shape that is nearest to this ε."""
        nearest = self._epsilons[np.abs(np.log(self._epsilons / epsilon)).argmin()]
        return Prior(float(nearest), *list(self._spectra)[len(self._spectra) // 2])

    def root(self, prior: Prior) -> np.ndarray:
        return self._spectra[prior.order, prior.rate].root(prior.epsilon)

    def likeliest(self, load: np.ndarray, constant: float, count: int) -> Prior:
        """The prior under which `count` data are likeliest, when their variance is left free as well.

        Whatever the model cannot fit then counts as noise, errors of geometry and discretisation included.
        """
        best, least = Prior(0, 0, 0), np.inf
        for shape, spectrum in self._spectra.items():
            surprise = count * np.log(spectrum.misfits(self._epsilons, load, constant)) + spectrum.complexities(
                self._epsilons
            )
            if surprise.min() < least:
                best, least = Prior(float(self._epsilons[surprise.argmin()]), *shape), surprise.min()
        return best
