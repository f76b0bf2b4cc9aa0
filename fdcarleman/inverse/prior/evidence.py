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
    """ε Σ_j ((λ_j + rate) / (100 + rate))^order z_j², a Sobolev norm of that order of the initial velocity."""

    epsilon: float
    order: float
    rate: float

    def weights(self, rates: np.ndarray) -> np.ndarray:
        return self.epsilon * ((rates + self.rate) / (REFERENCE_RATE + self.rate)) ** self.order


class AmplitudeSolver:
    """The dense problem min_z  −2 hᵀz + zᵀHz + prior, diagonalised once for each shape, so that every ε is free."""

    def __init__(self, information: np.ndarray, rates: np.ndarray, settings: Settings) -> None:
        orders = {settings.prior_order or order for order, _ in SHAPES}
        shapes = set(SHAPES)
        if settings.prior_order or settings.prior_rate is not None:
            shapes = set(
                product(orders, {rate if settings.prior_rate is None else settings.prior_rate for _, rate in SHAPES})
            )
        self._epsilons = np.array([settings.epsilon]) if settings.epsilon else EPSILONS
        self._spectra = {}
        for shape in sorted(shapes):
            scale = Prior(1.0, *shape).weights(rates) ** -0.5
            sizes, vectors = scipy.linalg.eigh(scale[:, None] * information * scale, driver="evd")
            self._spectra[shape] = np.maximum(sizes, 0), scale[:, None] * vectors

    def solve(self, prior: Prior, load: np.ndarray) -> np.ndarray:
        sizes, vectors = self._spectra[prior.order, prior.rate]
        return vectors @ (load @ vectors / (sizes + prior.epsilon))

    def sample(self, prior: Prior, rng: np.random.Generator) -> np.ndarray:
        """A draw from the posterior about its mean, for data of unit variance."""
        sizes, vectors = self._spectra[prior.order, prior.rate]
        return vectors @ (rng.normal(size=len(sizes)) / np.sqrt(sizes + prior.epsilon))

    def sample_size(self, prior: Prior) -> float:
        """The root mean square length of those draws."""
        sizes, vectors = self._spectra[prior.order, prior.rate]
        return float(np.sqrt(np.sum(vectors**2 / (sizes + prior.epsilon))))

    def likeliest(self, load: np.ndarray, constant: float, count: int) -> Prior:
        """The prior under which `count` data are likeliest, when their variance is left free as well.

        Whatever the model cannot fit then counts as noise, errors of geometry and discretisation included.
        """
        best, least = Prior(0, 0, 0), np.inf
        for shape, (sizes, vectors) in self._spectra.items():
            misfit = constant - (load @ vectors) ** 2 @ (1 / np.add.outer(sizes, self._epsilons))
            surprise = count * np.log(np.maximum(misfit, max(ROUNDING * constant, np.finfo(float).tiny)))
            surprise += np.log1p(np.divide.outer(sizes, self._epsilons)).sum(axis=0)
            if surprise.min() < least:
                best, least = Prior(float(self._epsilons[surprise.argmin()]), *shape), surprise.min()
        return best
