"""The choice of the prior."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fdcarleman.assimilate.evidence import Evidence, Prior, candidates


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 1000))
def test_no_prior_explains_more_than_the_whole_misfit(seed):
    """The columns' sizes span more than double precision can square, and the data have a part along each."""
    rng = np.random.default_rng(seed)
    left, right = (np.linalg.qr(rng.normal(size=(30, 30)))[0] for _ in range(2))
    jacobian, data = left * np.geomspace(1e6, 1e-6, 30) @ right, left @ np.ones(30)
    evidence = Evidence(jacobian.T @ jacobian, lambda prior: np.full(30, prior.epsilon), [Prior(1.0, 0.0, 0.0)])
    amplitudes = evidence.solve(Prior(1e-10, 0.0, 0.0), data @ jacobian)
    assert np.linalg.norm(data - jacobian @ amplitudes) < np.linalg.norm(data)


def test_the_evidence_finds_the_prior_that_made_the_data():
    rng, rates = np.random.default_rng(0), np.linspace(10, 900, 200)
    true, design, deviation = Prior(1e-3, 4.0, 30.0), rng.normal(size=(2000, 200)) / 30, 0.02
    data = design @ (deviation * rng.normal(size=200) / np.sqrt(true.weights(rates)))
    data += deviation * rng.normal(size=2000)
    evidence = Evidence(design.T @ design, lambda prior: prior.weights(rates), candidates(None, None))
    chosen = evidence.likeliest(data @ design, data @ data, 2000)
    assert chosen == Prior(pytest.approx(true.epsilon), 4.0, 30.0)
