"""A preconditioner for a Kronecker sum that is too large to factorise."""

from __future__ import annotations

import numpy as np
import scipy.linalg
from firedrake.petsc import PETSc

from ..options import CHOLESKY, LinearSolver, Options
from .kronecker import KroneckerSum, from_owned_rows, owned_rows


class TimeDiagonalPC:
    """The operator's diagonal blocks in the singular vectors of S, each a scalar problem with its own factor.

    S + Sᵀ is 2I plus rank two, so there the residual's square is nearly block diagonal. The factors take
    one time vector's share of the memory of the whole. Their solvers have the further prefix `block_`.
    """

    def setUp(self, pc: PETSc.PC) -> None:
        operator: KroneckerSum = pc.getOperators()[1].getPythonContext()
        plain, differentiated = operator.terms[0][1], operator.terms[1][1]
        scale = np.trace(plain) / np.trace(differentiated)
        self._vectors = scipy.linalg.eigh(plain, 1e-8 * np.trace(plain) * np.eye(len(plain)) + scale * differentiated)[
            1
        ]
        options = Options(pc.getOptionsPrefix() + "block_", CHOLESKY)
        rows = [owned_rows(space) for space, _ in operator.terms]
        self._blocks = []
        for vector in self._vectors.T:
            block = sum(vector @ time @ vector * space for space, (_, time) in zip(rows, operator.terms, strict=True))
            matrix = from_owned_rows(block, operator.comm)
            matrix.setOption(PETSc.Mat.Option.SPD, True)
            self._blocks.append(LinearSolver(matrix, options).ksp)
        self._solution, self._right = matrix.createVecs()

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        parts = x.array_r.reshape(-1, len(self._vectors)) @ self._vectors
        for part, ksp in zip(parts.T, self._blocks, strict=True):
            self._right.array_w[:] = part
            ksp.solve(self._right, self._solution)
            part[:] = self._solution.array_r
        y.array_w[:] = (parts @ self._vectors.T).ravel()
