"""For a small system under MPI, every rank factorises the whole matrix, and solves for its share of the columns."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.runtime.arrays import columns
from fdcarleman.runtime.options import LinearSolver, Options
from fdcarleman.runtime.ranks import on_every_rank

# A matrix with more entries takes a second or more to factorise, and then gains from a distributed factor.
MOST_REDUNDANT_ENTRIES = 5e6


class RedundantSolver:
    """This stands in for `LinearSolver`. PETSc's own PCREDUNDANT would have every rank solve for every column."""

    def __init__(self, matrix: PETSc.Mat, options: Options) -> None:
        self._matrix, self._comm, self._rows = matrix, matrix.comm.tompi4py(), matrix.getOwnershipRanges()
        self._whole = matrix.getRedundantMatrix(self._comm.size, PETSc.COMM_SELF)
        self._solver = on_every_rank(self._comm, lambda: LinearSolver(self._whole, options))

    def refactorise(self) -> None:
        self._matrix.getRedundantMatrix(self._comm.size, PETSc.COMM_SELF, self._whole)
        on_every_rank(self._comm, self._solver.refactorise)

    def solve(self, right: np.ndarray) -> np.ndarray:
        comm, rows, given = self._comm, np.diff(self._rows), np.ascontiguousarray(columns(right).T)
        shares = np.array([len(part) for part in np.array_split(given, comm.size)])
        # Each rank sends its rows of the others' columns, and gets their rows of its own.
        sent, got = shares * rows[comm.rank], shares[comm.rank] * rows
        pieces = np.empty(got.sum())
        comm.Alltoallv([given, sent], [pieces, got])
        blocks = [
            piece.reshape(shares[comm.rank], count)
            for piece, count in zip(np.split(pieces, got.cumsum()[:-1]), rows, strict=True)
        ]
        mine = np.hstack(blocks).T
        solved = on_every_rank(comm, lambda: self._solver.solve(mine) if mine.size else mine).T
        solution = np.empty_like(given)
        comm.Alltoallv([np.concatenate(np.hsplit(solved, self._rows[1:-1]), axis=None), got], [solution, sent])
        return solution.T.reshape(right.shape)


def many_column_solver(matrix: PETSc.Mat, options: Options) -> LinearSolver | RedundantSolver:
    is_small = matrix.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"] <= MOST_REDUNDANT_ENTRIES
    return (RedundantSolver if is_small and matrix.comm.size > 1 else LinearSolver)(matrix, options)
