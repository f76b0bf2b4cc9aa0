"""The Legendre-exponential time basis Ψ_n(t) = e^t Q_n(t), orthonormal under the weight e^(-2t)."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from fdcarleman.errors import InputError

# The time polynomials have at most this degree.
LARGEST_ORDER = 200
# The paper's N.
PAPER_ORDER = 35
# Beyond this, e^(2T) spans more digits than a double holds.
LONGEST_WINDOW = 15.0

# These other bases give their n-th function at the shares s of the window.
OTHER_BASES: dict[str, Callable[[int, np.ndarray], ArrayLike]] = {
    "legendre": lambda n, s: legendre.Legendre.basis(n, (0, 1))(s),
    "cosine": lambda n, s: np.cos(np.pi * n * s),
    # Polynomials in e^(−4s) span the decays e^(−4ns), and follow the first instants closely.
    "exponential": lambda n, s: legendre.Legendre.basis(n, (np.exp(-4), 1))(np.exp(-4 * s)),
}

# Gauss rules are cached, since each costs an eigenvalue problem.
_gauss_rule = lru_cache(legendre.leggauss)


class TimeBasis:
    """The time basis consists of Ψ_0, ..., Ψ_N on the dimensionless window (0, T).

    Args:
        N: The last index, from 1 to 200.
        T: The window's length in units of L²/ν, above 0 and at most 15.

    Attributes:
        N: As given.
        T: As given.

    Raises:
        InputError: N or T is out of its range.
    """

    def __init__(self, N: int, T: float) -> None:
        if not isinstance(N, int | np.integer) or not 1 <= N <= LARGEST_ORDER:
            raise InputError(f"N must be a whole number from 1 to {LARGEST_ORDER}, not {N!r}")
        if not 0 < T <= LONGEST_WINDOW:
            raise InputError(f"the dimensionless window must be positive and at most {LONGEST_WINDOW:g}, not {T!r}")
        self.N, self.T = int(N), float(T)
        self._norms = np.sqrt((2 * np.arange(N + 1) + 1) / T)

    def __call__(self, t: ArrayLike) -> np.ndarray:
        """Evaluate the basis.

        Args:
            t: A time, or an array of times.

        Returns:
            Ψ_n(t), with n along a new last axis.
        """
        t = np.asarray(t, dtype=float)
        polynomials = legendre.legvander(2 * t / self.T - 1, self.N).reshape(*t.shape, -1)
        return np.exp(t)[..., None] * polynomials * self._norms

    def quadrature(self, count: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return a Gauss rule for the basis's inner product.

        Args:
            count: The number of points. The default integrates products of three Ψ_n.

        Returns:
            The times, and weights that include e^(-2t).
        """
        x, w = _gauss_rule(count or 3 * self.N // 2 + 6 + int(self.T))
        t = self.T * (x + 1) / 2
        return t, self.T / 2 * w * np.exp(-2 * t)

    @cached_property
    def S(self) -> np.ndarray:
        """The matrix s_mn = <Ψ_n', Ψ_m> differentiates in time. Never invert it: it is singular in floating point."""
        m, n = np.indices((self.N + 1, self.N + 1))
        return np.eye(self.N + 1) + 2 * np.outer(self._norms, self._norms) * ((n > m) & ((n - m) % 2 == 1))

    @cached_property
    def R(self) -> np.ndarray:
        """The matrix r_mn = <Ψ_n'', Ψ_m> differentiates twice in time."""
        return self.S @ self.S

    @cached_property
    def c(self) -> np.ndarray:
        """Return the tensor c_mkn = <Ψ_n' Ψ_k, Ψ_m>. The solver gets the same sums more cheaply at Gauss times."""
        t, w = self.quadrature()
        psi = self(t)
        return np.einsum("q,qm,qk,qn->mkn", w, psi, psi, psi @ self.S, optimize=True)

    @cached_property
    def one(self) -> np.ndarray:
        """Return the coefficients of the constant function 1."""
        t, w = self.quadrature()
        return w @ self(t)

    def decay(self, rates: ArrayLike) -> np.ndarray:
        """Expand exp(-rate t) in the basis.

        Args:
            rates: The decay rates, in units of ν/L².

        Returns:
            A row of N + 1 coefficients for each rate.
        """
        t, w = self.quadrature(4 * self.N + 40)
        return np.exp(-np.multiply.outer(rates, t)) * w @ self(t)

    def project(self, times: ArrayLike, samples: ArrayLike) -> np.ndarray:
        """Expand sampled functions of time in the basis.

        This is a least-squares fit, because a quadrature rule on the samples would lose the
        orthogonality of the higher modes.

        Args:
            times: More than N increasing times in the window.
            samples: The values, with time along the first axis.

        Returns:
            The N + 1 coefficients, in place of that axis.

        Raises:
            InputError: There are too few times.
        """
        times, samples = np.asarray(times, dtype=float), np.asarray(samples, dtype=float)
        self.require_samples(len(times))
        root_weights = (np.exp(-times) * np.sqrt(np.gradient(times)))[:, None]
        columns = samples.reshape(len(times), -1)
        fit = np.linalg.lstsq(root_weights * self(times), root_weights * columns, rcond=None)[0]
        return fit.reshape(self.N + 1, *samples.shape[1:])

    def require_samples(self, count: int) -> None:
        """Refuse a record that is too short to fix N + 1 coefficients.

        Args:
            count: The number of times in the record.

        Raises:
            InputError: The count is N or less.
        """
        if count <= self.N:
            raise InputError(f"too few time samples for N = {self.N}: {count} given, {self.N + 1} needed; lower N")


class SpannedBasis(TimeBasis):
    """Other smooth functions of time are made orthonormal under the same weight, as sums of many of the Ψ_n."""

    def __init__(self, N: int, T: float, function: Callable[[int, np.ndarray], ArrayLike]) -> None:
        super().__init__(N, T)
        self._fine = TimeBasis(min(3 * N + 20, LARGEST_ORDER), T)
        t, w = self.quadrature()
        try:
            values = np.array([np.broadcast_to(function(n, t / T), t.shape) for n in range(N + 1)], dtype=float)
            self._vectors, sizes, _ = np.linalg.svd((w * values @ self._fine(t)).T, full_matrices=False)
        except (TypeError, ValueError) as error:
            raise InputError(f"time_basis(n, s) must return a finite number for each s of an array: {error}") from error
        if sizes[-1] <= 1e-12 * sizes[0]:
            raise InputError(f"the functions 0 to {N} of time_basis are not independent: lower N")
        if not np.allclose(self(t) @ self.one, 1, atol=1e-3):
            raise InputError("the functions of time_basis must span the constant, which holds the steady flow")

    def __call__(self, t: ArrayLike) -> np.ndarray:
        return self._fine(t) @ self._vectors

    def quadrature(self, count: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        return self._fine.quadrature(count)

    @cached_property
    def S(self) -> np.ndarray:
        return self._vectors.T @ self._fine.S @ self._vectors
