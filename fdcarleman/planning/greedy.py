"""Greedy A-optimal design: each sensor is the one that takes most off the variance of a target."""

from __future__ import annotations

import numpy as np

from fdcarleman.runtime.arrays import ROUNDING_SQUARES, share


class Covariance:
    """The unknowns z start standard normal. Candidate c reads `rows[c]` · z with unit noise.

    Each of the `targets` is a matrix E, whose variance is that of E · z, summed over its rows. All these matrices are
    kept multiplied by the square root of the present covariance.
    """

    def __init__(self, rows: np.ndarray, targets: list[np.ndarray]) -> None:
        self.rows, self.targets = rows, targets
        self._cross = rows @ targets[0].T

    @property
    def deviations(self) -> list[float]:
        return [float(np.linalg.norm(target)) for target in self.targets]

    def gains(self) -> np.ndarray:
        """Return what each candidate would take off the first target's variance."""
        innovation = np.eye(self.rows.shape[1]) + self.rows @ self.rows.swapaxes(1, 2)
        return np.einsum("cij,cij->c", np.linalg.inv(innovation), self._cross @ self._cross.swapaxes(1, 2))

    def best(self, is_open: np.ndarray) -> int:
        """Return the open candidate that gains most. Rounding lets the first of two mirror images win."""
        gains = self.gains() * is_open
        return int(np.where(is_open, share(gains, gains.max()).round(5), -1).argmax())

    def add(self, rows: np.ndarray) -> None:
        """Take in the readings of a candidate's present `rows`, by the square-root form of Kalman's update."""
        _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
        read, kept = self.rows @ directions.T, 1 / np.hypot(1, sizes)
        self._cross -= read * (1 - kept**2) @ (directions @ self.targets[0].T)
        self.rows -= read * (1 - kept) @ directions
        self.targets = [target - target @ directions.T * (1 - kept) @ directions for target in self.targets]


def square_root(gram: np.ndarray) -> np.ndarray:
    """Return a matrix E with few rows, such that EᵀE is this one."""
    squares, vectors = np.linalg.eigh(gram)
    kept = squares > ROUNDING_SQUARES * squares.max(initial=0)
    return (vectors[:, kept] * np.sqrt(squares[kept])).T
