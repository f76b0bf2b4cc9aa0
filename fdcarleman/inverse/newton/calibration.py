"""How far the channels are off, from the residual that a flow leaves: restricted maximum likelihood, by scoring."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.optimize

from fdcarleman.inference.check import MISFIT_ALLOWED
from fdcarleman.inverse.newton.linearised import Linearised
from fdcarleman.inverse.newton.model import Misfit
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

    @property
    def calls_for_change(self) -> bool:
        more = (self.excess > MISFIT_ALLOWED) & (self.current < self.upper)
        return bool(np.any(more | ((self.excess < 1 / MISFIT_ALLOWED) & (self.current > self.lower))))

    @property
    def unexplained(self) -> list[str]:
        """The errors that are as large as they may be, and still too small for the residual."""
        failed = (self.excess > MISFIT_ALLOWED) & (self.current >= self.upper)
        return [name for name, has_failed in zip(Calibration._fields, failed, strict=True) if has_failed]


def scores(misfit: Misfit, linear: Linearised, stated: Mapping[str, float]) -> list[Score]:
    """For each observation. A `stated` size is held.

    The residual is that of the linear model, with the factors free too: an inflow or a viscosity that was given wrongly
    must not pass for the channels' gains.
    """
    trial, jacobian, likelihood = linear.trial, linear.jacobian, linear.trial.likelihood
    spreads = np.array([factor.parameter.spread for factor in jacobian.unknowns.factors])
    slopes, curvatures = linear.factor_products[0, 1:], linear.factor_products[1:, 1:] + np.diag(spreads**-2.0)
    of_factors = np.linalg.inv(np.linalg.cholesky((curvatures + curvatures.T) / 2)).T
    of_flow = np.pad(jacobian.evidence.inverse_root(linear.prior), ((0, len(spreads)), (0, 0)))
    root = np.c_[of_flow, linear.responses @ of_factors]
    residual = trial.misfit - jacobian.matrix @ (linear.step() + linear.responses @ of_factors @ (slopes @ of_factors))

    lower, upper = (np.array(sizes._replace(**stated)) for sizes in (Calibration(), WORST_RIG))
    found = []
    for term, shapes, left, columns, current in zip(
        likelihood.terms,
        misfit.error_shapes(trial.trajectory),
        likelihood.split(residual),
        likelihood.split(jacobian.matrix),
        trial.calibration,
        strict=True,
    ):
        # U holds each error at its largest, whitened, and A the part of it that the unknowns or the level can follow.
        U = [size * (term.whitener @ shape).swapaxes(1, 2) for size, shape in zip(WORST_RIG, shapes, strict=True)]
        levels = term.levels.reshape(*left.shape, term.levels.shape[1])
        A = [np.dstack([u @ columns @ root, u @ levels]) for u in U]
        seen = np.array([np.sum((u @ left[..., None]) ** 2) for u in U])
        expected, information = _moments(U, A)
        variances = _within(information, (np.array(current) / WORST_RIG) ** 2, seen - expected, lower, upper)
        # An error that changes the misfit by less than one datum does not show at all.
        excess = np.where(expected > 1, seen / np.maximum(expected, 1), 1.0)
        found.append(Score(excess, np.array(current), Calibration(*map(float, variances)), lower, upper))
    return found


def _moments(U: list[np.ndarray], A: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The traces of Q_aa and the squared norms of Q_ab, where Q_ab = U_a U_bᵀ − A_a A_bᵀ has a row for each channel."""
    grams = [np.tensordot(part, part, ((0, 1), (0, 1))) for part in A]
    information = np.empty((len(U), len(U)))
    for a, b in np.ndindex(information.shape):
        own, followed = U[a] @ U[b].swapaxes(1, 2), A[a] @ A[b].swapaxes(1, 2)
        information[a, b] = np.vdot(own, own - 2 * followed) + np.vdot(grams[a], grams[b])
    return np.array([np.vdot(u, u) - np.trace(gram) for u, gram in zip(U, grams, strict=True)]), information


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
