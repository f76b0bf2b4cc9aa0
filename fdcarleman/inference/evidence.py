"""The dense problem for the unknowns, and the choice of their prior by the evidence of the data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import scipy.linalg

from fdcarleman.runtime.arrays import ROUNDING_SQUARES

# ε is the weight of a mode that decays at this rate, whatever the prior's shape.
REFERENCE_RATE = 100.0
# The candidates, as (order, rate): from rough flows to ones that are smooth below a certain scale.
SHAPES = ((2.0, 30.0), (3.0, 30.0), (4.0, 30.0), (6.0, 30.0), (6.0, 300.0), (8.0, 100.0), (12.0, 300.0), (12.0, 1000.0))
# ε is within this many decades of 1.
DECADES = 10
# The powers of ten on a further unknown's weights, from one that rules the flow to one that is as good as absent.
STRENGTHS = range(-DECADES, 6)
# The prior was itself fitted to the data, whose errors are correlated too. Both make the posterior too narrow.
POSTERIOR_MARGIN = 1.25


@dataclass(frozen=True)
class Prior:
    """ε Σ_j ((κ_j + rate) / (100 + rate))^order z_j², a Sobolev norm of that order of the initial velocity."""

    epsilon: float
    order: float
    rate: float
    #: For each further unknown, the power of ten that multiplies its weights besides ε.
    strengths: tuple[int, ...] = ()

    def weights(self, rates: np.ndarray) -> np.ndarray:
        return self.epsilon * ((rates + self.rate) / (REFERENCE_RATE + self.rate)) ** self.order


def candidates(order: float | None, rate: float | None, further: int = 0) -> list[Prior]:
    """The shapes that a given order and rate leave open, for this many further unknowns."""
    shapes = SHAPES
    if order or rate is not None:
        shapes = product({order or k for k, _ in SHAPES}, {r if rate is None else rate for _, r in SHAPES})  # type: ignore[assignment]
    return [Prior(1.0, *shape, (0,) * further) for shape in sorted(shapes)]


def deviance(misfit: np.ndarray | float, count: int, least_variance: float) -> np.ndarray:
    """−2 log likelihood of `count` data with this squared misfit, at their likeliest variance from `least_variance` up.

    Whatever the model cannot fit so counts as noise, errors of geometry and discretisation included.
    """
    variance = np.maximum(misfit / count, max(least_variance, np.finfo(float).tiny))
    return count * np.log(variance) + misfit / variance


class Evidence:
    """min_z  constant − 2 loadᵀz + zᵀ information z + Σ weights(prior) z², under any prior.

    Each shape of the prior is diagonalised once, after which every ε is free.
    """

    def __init__(
        self,
        information: np.ndarray,
        weights: Callable[[Prior], np.ndarray],
        shapes: list[Prior],
        epsilon: float | None = None,
        least_variance: float = 0.0,
    ) -> None:
        self.information, self.weights, self.least_variance = information, weights, least_variance
        self._shapes = shapes
        #: The candidates for ε, in ascending order.
        self.epsilons = np.array([epsilon]) if epsilon else 10.0 ** np.arange(-DECADES, DECADES + 0.1, 0.25)
        self._spectra: dict[Prior, tuple[np.ndarray, np.ndarray]] = {}

    def solve(self, prior: Prior, load: np.ndarray) -> np.ndarray:
        """For one load, or for a row of each."""
        sizes, vectors = self._spectrum(prior)
        return (load @ vectors / (sizes + prior.epsilon)) @ vectors.T

    def inverse_root(self, prior: Prior) -> np.ndarray:
        """R, where RRᵀ is the posterior's covariance for data of unit variance."""
        sizes, vectors = self._spectrum(prior)
        return vectors / np.sqrt(sizes + prior.epsilon)

    def posterior_root(self, prior: Prior, misfit: float, count: int) -> np.ndarray:
        """The same for `count` data that are left with this squared misfit, and with its margin."""
        return POSTERIOR_MARGIN * np.sqrt(max(misfit / count, self.least_variance)) * self.inverse_root(prior)

    def nearest(self, epsilon: float) -> Prior:
        """The candidate of the middle shape that is nearest to this ε."""
        nearest = self.epsilons[np.abs(np.log(self.epsilons / epsilon)).argmin()]
        return replace(self._shapes[(len(self._shapes) - 1) // 2], epsilon=float(nearest))

    def likeliest(self, load: np.ndarray, constant: float, count: int, start: Prior | None = None) -> Prior:
        """The prior under which `count` data are likeliest: each strength in turn from `start`, and then the shape."""

        def scored(prior: Prior) -> tuple[float, Prior]:
            sizes, vectors = self._spectrum(prior)
            misfits = constant - (load @ vectors) ** 2 @ (1 / np.add.outer(sizes, self.epsilons))
            narrowing = np.log1p(np.divide.outer(sizes, self.epsilons)).sum(axis=0)
            scores = deviance(np.maximum(misfits, ROUNDING_SQUARES * constant), count, self.least_variance) + narrowing
            return scores.min(), replace(prior, epsilon=float(self.epsilons[scores.argmin()]))

        least, best = scored(start or self.nearest(1.0))
        for unknown, direction in product(range(len(best.strengths)), (1, -1)):
            while (strength := best.strengths[unknown] + direction) in STRENGTHS:
                strengths = (*best.strengths[:unknown], strength, *best.strengths[unknown + 1 :])
                score, prior = scored(replace(best, strengths=strengths))
                if score >= least:
                    break
                least, best = score, prior
        shapes = (scored(replace(shape, strengths=best.strengths)) for shape in self._shapes)
        return min([(least, best), *shapes], key=lambda pair: pair[0])[1]

    def _spectrum(self, prior: Prior) -> tuple[np.ndarray, np.ndarray]:
        if (shape := replace(prior, epsilon=1.0)) not in self._spectra:
            scale = self.weights(shape) ** -0.5
            sizes, vectors = scipy.linalg.eigh(scale[:, None] * self.information * scale, driver="evd")
            # A size that rounding has made too small would let a weak prior seem to explain more than the whole misfit.
            rounding = np.sqrt(len(sizes)) * np.finfo(float).eps * sizes.max(initial=0)
            self._spectra[shape] = np.maximum(sizes, 0) + rounding, scale[:, None] * vectors
        return self._spectra[shape]
