"""The subspace of the time basis in which the unknown velocity is sought."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from fdcarleman.basis import TimeBasis

# The subspace holds decays up to this rate, a little above that of the fastest Stokes mode.
FASTEST_RATE = 1500.0


class TimeSpace:
    """The columns of `vectors` are orthonormal combinations of the Ψ_n, of which the first is the constant function."""

    def __init__(self, basis: TimeBasis, vectors: np.ndarray) -> None:
        self.basis, self.vectors = basis, vectors
        self.size = vectors.shape[1]
        self.steady = vectors[:, 0]
        self.start = self(0.0)

    @classmethod
    def of_decays(cls, basis: TimeBasis, fastest: float, tolerance: float, size: int | None = None) -> TimeSpace:
        """Span the constant and the leading singular vectors of the decays exp(−rate t), up to the fastest rate."""
        steady = basis.one / np.linalg.norm(basis.one)
        transients = scipy.linalg.null_space(steady[None])
        decays = basis.decay(np.geomspace(1, fastest, 2 * len(steady)))
        decays /= np.linalg.norm(decays, axis=1, keepdims=True)
        _, sizes, directions = np.linalg.svd(decays @ transients)
        size = size or 1 + int(np.sum(sizes > tolerance * sizes[0]))
        return cls(basis, np.column_stack([steady, transients @ directions.T])[:, :size])

    def __call__(self, t: np.ndarray | float) -> np.ndarray:
        return self.basis(t) @ self.vectors

    def complement(self) -> np.ndarray:
        return scipy.linalg.null_space(self.vectors.T)

    def extended(self, vectors: np.ndarray) -> TimeSpace:
        """Return the subspace enlarged by these orthonormal vectors of its complement."""
        return TimeSpace(self.basis, np.column_stack([self.vectors, vectors]))

    def without_steady(self, kept: float) -> np.ndarray:
        """Return the matrix Q on the whole basis that multiplies the steady part by `kept`, and leaves the rest."""
        return np.eye(len(self.steady)) - (1 - kept) * np.outer(self.steady, self.steady)


def in_time(matrix: np.ndarray, field: np.ndarray) -> np.ndarray:
    """Apply a matrix along the second axis of a field, which is time."""
    rest = field.shape[2:]
    if len(rest) > 1 and field.size:
        return (matrix @ field.reshape(*field.shape[:2], -1)).reshape(len(field), len(matrix), *rest)
    return np.moveaxis(np.tensordot(field, matrix, (1, 1)), -1, 1)
