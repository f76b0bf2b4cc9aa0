"""The preconditioner for the fine scales: scalar solves, one time vector at a time."""

from __future__ import annotations

from functools import reduce
from operator import add

import numpy as np
import scipy.linalg
from firedrake.petsc import PETSc

from fdcarleman.inverse.carleman.discrete.velocity import VelocityFunctional
from fdcarleman.inverse.options import SolverOptions
from fdcarleman.observe.time_space import in_time
from fdcarleman.runtime.matrices import from_owned_rows, owned_rows
from fdcarleman.runtime.options import LinearSolver


class TimeBlocks:
    """An approximate inverse of the operator's diagonal blocks, in the time vectors that decouple ΔW from SW.

    A vector on which S has the size s has a block like Δ² + s², and so like the square of the Helmholtz operator
    s − Δ. The steady block is held by the sensors far more than by the residual, so it is solved as it stands.
    """

    def __init__(self, functional: VelocityFunctional, options: SolverOptions) -> None:
        spaces, terms, comm = functional.spaces, functional.operator.terms, functional.operator.comm
        squares, vectors = scipy.linalg.eigh(functional.change_gram[1:, 1:], functional.value_gram[1:, 1:])
        self._vectors, self._wall = scipy.linalg.block_diag(1, vectors), functional.prescribed
        steady = from_owned_rows(reduce(add, (time[0, 0] * owned_rows(space) for space, time in terms)), comm)
        steady.setOption(PETSc.Mat.Option.SPD, True)
        self._steady = LinearSolver(steady, options("steady"))
        self._helmholtz = []
        for size in np.sqrt(np.maximum(squares, 0)):
            helmholtz = from_owned_rows(owned_rows(spaces.h1) + size * owned_rows(spaces.mass), comm)
            helmholtz.zeroRowsColumns((self._wall + helmholtz.getOwnershipRange()[0]).astype(PETSc.IntType))
            helmholtz.setOption(PETSc.Mat.Option.SPD, True)
            self._helmholtz.append(LinearSolver(helmholtz, options("helmholtz")))
        # The mass over the Carleman weight.
        self._between = spaces.mass_diagonal**2 / functional.residual.value_value.getDiagonal().array
        self._on_wall = sum(
            np.outer(space.getDiagonal().array[self._wall], np.diag(self._vectors.T @ time @ self._vectors))
            for space, time in terms
        )

    @PETSc.Log.EventDecorator("fdc_velocity_time_blocks")
    def __call__(self, load: np.ndarray) -> np.ndarray:
        load = in_time(self._vectors.T, load)
        field = np.empty_like(load)
        field[:, 0] = self._steady.solve(load[:, 0])
        on_wall = load[self._wall, 1:] / np.asarray(self._on_wall)[:, 1:, None]
        load[self._wall] = 0
        for k, helmholtz in enumerate(self._helmholtz, start=1):
            field[:, k] = helmholtz.solve(self._between[:, None] * helmholtz.solve(load[:, k]))
        field[self._wall, 1:] = on_wall
        return in_time(self._vectors, field)
