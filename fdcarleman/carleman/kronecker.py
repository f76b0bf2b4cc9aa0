"""A symmetric operator that is a short sum of (scalar space matrix) ⊗ (time matrix)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from operator import add

import numpy as np
import scipy.sparse as sparse
from firedrake.petsc import PETSc

from fdcarleman.observe.time_space import in_time
from fdcarleman.problem.options import SolverOptions
from fdcarleman.runtime.arrays import multiply
from fdcarleman.runtime.matrices import owned_rows
from fdcarleman.runtime.options import LinearSolver

Term = tuple[PETSc.Mat, np.ndarray]


class KroneckerSum:
    """It acts on arrays of shape (nodes, time vectors, ...)."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self.terms = terms
        self.block = len(terms[0][1])
        self.comm = terms[0][0].comm
        self.nodes = terms[0][0].getSizes()[0]
        self.sizes = (tuple(self.block * n for n in self.nodes),) * 2

    def apply(self, field: np.ndarray) -> np.ndarray:
        return reduce(add, (in_time(time, multiply(space, field)) for space, time in self.terms))

    def factorised(self, options: SolverOptions) -> Callable[[np.ndarray], np.ndarray]:
        """Return a function that solves with it. All the components share one factorisation."""
        # MUMPS orders the graph of the nodes, not of the unknowns, if it is told the size of a block.
        chosen = options("velocity", {"mat_mumps_icntl_15": -self.block})
        # Only MUMPS's Cholesky takes the symmetric block format.
        is_symmetric = (chosen.peek("pc_type"), chosen.peek("pc_factor_mat_solver_type")) == ("cholesky", "mumps")
        with PETSc.Log.Event("fdc_velocity_factorise"):
            solver = LinearSolver(self.assemble("sbaij" if is_symmetric else "aij"), chosen)
        return lambda load: solver.solve(load.reshape(len(load) * self.block, load.shape[2])).reshape(load.shape)

    def assemble(self, mat_type: str) -> PETSc.Mat:
        """Return the matrix, with a dense time block for each pair of nodes. "sbaij" keeps only the upper triangle."""
        first = self.terms[0][0].getOwnershipRange()[0]
        spaces = [owned_rows(space) for space, _ in self.terms]
        if mat_type == "sbaij":
            spaces = [sparse.triu(space, first, format="csr") for space in spaces]
        pattern = sparse.csr_matrix(reduce(add, map(abs, spaces)))
        pattern.sort_indices()
        rows = np.repeat(np.arange(self.nodes[0]), np.diff(pattern.indptr))
        entries = np.stack([_sample(space, rows, pattern.indices) for space in spaces], axis=1)
        times = np.stack([time for _, time in self.terms])

        own = (pattern.indices >= first) & (pattern.indices < first + self.nodes[0])
        counts = [np.bincount(rows[part], minlength=self.nodes[0]).astype(PETSc.IntType) for part in (own, ~own)]
        if mat_type == "aij":
            counts = [np.repeat(self.block * count, self.block) for count in counts]
        matrix = PETSc.Mat().create(comm=self.comm)
        matrix.setSizes(self.sizes, bsize=1 if mat_type == "aij" else self.block)
        matrix.setType(mat_type)
        matrix.setPreallocationNNZ(tuple(counts) if self.nodes[0] else (0, 0))
        steps = np.arange(self.block, dtype=PETSc.IntType)
        for row in range(self.nodes[0]):
            span = slice(*pattern.indptr[row : row + 2])
            blocks = np.ascontiguousarray(np.tensordot(entries[span], times, 1).transpose(1, 0, 2))
            columns = pattern.indices[span].astype(PETSc.IntType)
            if mat_type == "aij":
                matrix.setValues(self.block * (first + row) + steps, self.block * columns[:, None] + steps, blocks)
            else:
                matrix.setValuesBlocked([first + row], columns, blocks)
        matrix.assemble()
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        return matrix


def _sample(matrix: sparse.csr_matrix, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    matrix.sort_indices()
    return np.asarray(matrix[rows, columns]).ravel() if len(rows) else np.empty(0)
