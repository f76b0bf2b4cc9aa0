"""Deviations of linear quantities, and the check's figures."""

import numpy as np
import pytest

from fdcarleman.flow.stepping import State
from fdcarleman.assimilate.check import Fit
from fdcarleman.assimilate.posterior import Posterior


def test_a_deviation_is_that_of_draws_from_the_posterior():
    rng = np.random.default_rng(0)
    first, second = (State(rng.normal(size=(5, 2, k)), rng.normal(size=(5, k))) for k in (3, 4))
    posterior = Posterior(State(np.zeros((5, 2)), np.zeros(5)), first).widened(second)

    def quantity(state):
        return state.velocity[:, 0] - 2 * state.pressure

    draws = sum(quantity(root) @ rng.normal(size=(root.pressure.shape[1], 20_000)) for root in (first, second))
    np.testing.assert_allclose(posterior.deviation(quantity), draws.std(axis=1), rtol=0.03)


@pytest.mark.parametrize("expected, words", [(0.2, None), (0.8, "cannot confirm this result")])
def test_an_allowance_that_swallows_the_signal_is_called_that(expected, words):
    fit = Fit({}, misfit=0.1, from_noise=expected, expected=expected)
    assert fit.contradictions == []
    assert [words in weakness for weakness in fit.weaknesses] == [True] * bool(words)
