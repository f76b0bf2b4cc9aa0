"""The choice of the prior."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from fdcarleman.inference.evidence import Evidence, Prior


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
