"""The solver for a Kronecker sum."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.errors import InputError
from fdcarleman.inverse.carleman.discrete.kronecker import KroneckerSum
from fdcarleman.inverse.options import SolverOptions
from fdcarleman.runtime.options import LinearSolver

MAT_TYPES = "sbaij, baij or aij, or matfree in the default method"


class BlockSolver:
    """Solves with a Kronecker sum, for arrays of shape (nodes, time vectors, components)."""

    def __init__(self, operator: KroneckerSum, options: SolverOptions) -> None:
        # MUMPS orders the graph of the nodes, not of the unknowns, if it is told the size of a block.
        chosen = options("velocity", {"mat_mumps_icntl_15": -operator.block})
        factorisation = chosen.peek("pc_type"), chosen.peek("pc_factor_mat_solver_type")
        # Only MUMPS's Cholesky takes the symmetric block format.
        mat_type = chosen.get("mat_type") or ("sbaij" if factorisation == ("cholesky", "mumps") else "aij")
        if mat_type not in ("sbaij", "baij", "aij"):
            raise InputError(f"-{chosen.prefix}mat_type must be {MAT_TYPES}, not {mat_type!r}")
        with PETSc.Log.Event("fdc_velocity_assemble"):
            matrix = operator.assemble(mat_type)
        with PETSc.Log.Event("fdc_velocity_factorise"):
            self._solver = LinearSolver(matrix, chosen)

    def solve(self, load: np.ndarray) -> np.ndarray:
        return self.solve_columns(load.reshape(load.shape[0] * load.shape[1], load.shape[2])).reshape(load.shape)

    @PETSc.Log.EventDecorator("fdc_velocity_solve")
    def solve_columns(self, load: np.ndarray) -> np.ndarray:
        return self._solver.solve(load)
