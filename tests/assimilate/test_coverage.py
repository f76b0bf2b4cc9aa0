"""How often the truth lies within two deviations, over seeded draws of a linear flow and of its readings' errors."""

from functools import cache

import numpy as np
from assimilate import rigs

from fdcarleman.assimilate import controls
from fdcarleman.assimilate.analysis import Hyperparameters, analyse
from fdcarleman.assimilate.deviations import Deviations

DRAWS = 200


@cache
def window():
    """The flow is too slow to convect, so one linearisation serves every draw. Only its floor has sensors."""
    return rigs.first_window(rigs.tank_data(1e-3, 0.2, noise=0.1, sensors=rigs.POINTS[:, 1] == -1), modes=40)


def scores():
    """Return the velocity's errors over their deviations, as (draws, first and last time, values off the wall)."""
    fitted, rng, found = window(), np.random.default_rng(0), []
    model, blocks, variances = fitted.model, fitted.controls.blocks, Deviations(fitted).variances
    inside = np.setdiff1d(np.arange(len(model.spaces.positions)), model.stokes.nodes)
    tangents = [fitted.linear.tangents[n] for n in (0, len(fitted.times) - 1)]
    fields = [model.fields(one.times(np.eye(fitted.controls.count)).astype(float)) for one in tangents]
    usual = [one.log_deviations(np.array([row.mean for row in one.hyperprior])) for one in blocks]
    prior = np.exp(np.concatenate(usual))
    for _ in range(DRAWS):
        truth, terms = prior * rng.normal(size=len(prior)), []
        for term in fitted.terms:
            term.likelihood.weigh(term.likelihood.expected)
            errors = np.linalg.solve(term.likelihood.whitener, rng.normal(size=(*term.data.shape, 1)))[..., 0]
            terms.append(term._replace(data=term.jacobian @ truth + errors))
        mean, root = analyse(terms, blocks, Hyperparameters(), fitted._logarithms, np.zeros(len(prior), bool), True)
        found.append(
            [
                (one @ (mean - truth))[inside, :-1]
                / np.sqrt(variances(0 * one[..., 0], one @ root, 0 * root[0]).fields[inside, :-1])
                for one in fields
            ]
        )
    found = np.reshape(found, (DRAWS, len(fields), -1))
    return found


def test_under_the_true_prior_two_deviations_cover_the_truth_19_times_in_20(monkeypatch):
    for block in window().controls.blocks:
        monkeypatch.setattr(block, "hyperprior", [controls.Hyperparameter.held(row.mean) for row in block.hyperprior])
        monkeypatch.setattr(block, "unseen", lambda hyperparameters: hyperparameters)
    found = scores()
    np.testing.assert_allclose(np.mean(np.abs(found) < 2, axis=(0, 2)), 0.95, atol=0.025)
    np.testing.assert_allclose(np.sqrt(np.mean(found**2, axis=(0, 2))), 1, atol=0.1)


def test_under_a_fitted_prior_the_deviations_are_never_too_small_and_no_wider_than_is_meant():
    """A prior that is fitted to each draw is often too narrow for what the floor cannot see, until it is widened."""
    found = scores()
    assert np.mean(np.abs(found) < 2, axis=(0, 2)).min() > 0.95
    assert np.sqrt(np.mean(found**2, axis=(0, 2))).min() > 0.9 / controls.UNSEEN
