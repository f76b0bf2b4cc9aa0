import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import eval_legendre

from fdcarleman import InputError, TimeBasis
from fdcarleman.observe.series import SeriesFit
from fdcarleman.observe.time_space import TimeSpace

seeded = settings(derandomize=True, deadline=None, max_examples=25)
bases = st.builds(TimeBasis, st.integers(1, 40), st.floats(0.01, 3))


def psi(n, t, T):
    return np.exp(t) * np.sqrt((2 * n + 1) / T) * eval_legendre(n, 2 * t / T - 1)


@seeded
@given(bases)
def test_orthonormal(basis):
    t, w = basis.quadrature()
    np.testing.assert_allclose(basis(t).T * w @ basis(t), np.eye(basis.N + 1), atol=1e-11)


@pytest.mark.parametrize("m, k, n", [(0, 0, 0), (1, 2, 4), (0, 3, 5), (5, 1, 2), (2, 2, 3)])
def test_matrices_are_their_integrals(m, k, n):
    T, h = 0.7, 1e-4
    basis = TimeBasis(5, T)

    def integral(f):
        return quad(lambda t: np.exp(-2 * t) * f(t) * psi(m, t, T), 0, T, epsabs=1e-6)[0]

    def first(t):
        return (psi(n, t + h, T) - psi(n, t - h, T)) / (2 * h)

    def second(t):
        return (psi(n, t + h, T) - 2 * psi(n, t, T) + psi(n, t - h, T)) / h**2

    assert basis.S[m, n] == pytest.approx(integral(first), rel=1e-5, abs=1e-4)
    assert basis.R[m, n] == pytest.approx(integral(second), rel=1e-5, abs=1e-3)
    assert basis.c[m, k, n] == pytest.approx(integral(lambda t: first(t) * psi(k, t, T)), rel=1e-5, abs=1e-4)


def test_s_is_unit_triangular_and_yet_sends_the_constant_to_zero():
    basis = TimeBasis(35, 0.4)
    np.testing.assert_array_equal(np.tril(basis.S), np.eye(36))
    assert np.abs(basis.S @ basis.one).max() < 1e-9


@seeded
@given(st.floats(0.1, 60), st.integers(0, 100))
def test_projection_recovers_a_decay_from_uneven_samples(rate, seed):
    basis = TimeBasis(35, 0.4)
    times = np.r_[0, np.sort(np.random.default_rng(seed).uniform(0, 0.4, 2000)), 0.4]
    coefficients = basis.project(times, np.exp(-rate * times))
    np.testing.assert_allclose(coefficients, basis.decay([rate])[0], atol=1e-8)
    assert basis(0.123) @ coefficients == pytest.approx(np.exp(-rate * 0.123), abs=1e-8)


def test_bad_bases_are_refused():
    with pytest.raises(InputError, match="too few time samples for N = 35"):
        TimeBasis(35, 0.4).project(np.linspace(0, 0.4, 35), np.zeros(35))
    with pytest.raises(InputError, match="N must be"):
        TimeBasis(0, 0.4)
    with pytest.raises(InputError, match="window"):
        TimeBasis(35, 1000.0)


@seeded
@given(st.floats(1, 300))
def test_subspace_holds_the_decays(rate):
    space = TimeSpace.of_decays(TimeBasis(35, 0.4), 1500, 2e-4)
    t = np.linspace(0, 0.4, 500)
    np.testing.assert_allclose(space(t) @ (space.basis.decay(rate) @ space.vectors), np.exp(-rate * t), atol=3e-3)


@seeded
@given(st.integers(0, 100))
def test_a_fit_with_gaps_is_the_fit_to_what_is_left(seed):
    rng = np.random.default_rng(seed)
    design, weights, samples = rng.normal(size=(60, 4)), rng.uniform(0.5, 2, 60), rng.normal(size=(60, 2))
    kept = rng.random(60) < 0.7
    samples[~kept, 0] = np.nan
    coefficients, shares = SeriesFit(design, design.T * weights)(samples)
    root = np.sqrt(weights[kept])
    expected = np.linalg.lstsq(root[:, None] * design[kept], root * samples[kept, 0], rcond=None)[0]
    np.testing.assert_allclose(coefficients[:, 0], expected, atol=1e-7)
    assert shares[0] < shares[1] == 1


def test_the_basis_and_the_data_need_no_firedrake():
    code = "import sys, fdcarleman as f; f.TimeBasis, f.BoundaryData; sys.exit('firedrake' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
