"""How far the channels are off, from the residual that a flow of Newton's stage leaves."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from fdcarleman.inference.calibration import Score
from fdcarleman.inverse.newton.linearised import Linearised
from fdcarleman.inverse.newton.model import Misfit
from fdcarleman.observe.calibration import WORST_RIG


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
        found.append(Score.of(seen, *_moments(U, A), current, stated))
    return found


def _moments(U: list[np.ndarray], A: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The traces of Q_aa and the squared norms of Q_ab, where Q_ab = U_a U_bᵀ − A_a A_bᵀ has a row for each channel."""
    grams = [np.tensordot(part, part, ((0, 1), (0, 1))) for part in A]
    information = np.empty((len(U), len(U)))
    for a, b in np.ndindex(information.shape):
        own, followed = U[a] @ U[b].swapaxes(1, 2), A[a] @ A[b].swapaxes(1, 2)
        information[a, b] = np.vdot(own, own - 2 * followed) + np.vdot(grams[a], grams[b])
    return np.array([np.vdot(u, u) - np.trace(gram) for u, gram in zip(U, grams, strict=True)]), information
