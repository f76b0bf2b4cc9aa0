"""The equation of one implicit time step, rate · u + (u·∇)u − νΔu + ∇p = load, and its Jacobian."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import firedrake as fd
import numpy as np
import scipy.sparse as sparse
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc
from ufl import Form
from ufl.core.expr import Expr

from fdcarleman.flow.forms import convection, inertia
from fdcarleman.flow.saddle import SaddleSystem
from fdcarleman.runtime.arrays import dot, multiply, peak
from fdcarleman.runtime.matrices import from_owned_rows, owned_rows
from fdcarleman.runtime.options import LinearSolver, Options
from fdcarleman.runtime.redundant import RedundantSolver, many_column_solver

# The equation is solved in this many corrections at most.
MOST_CORRECTIONS = 20
# The Jacobian is factorised again when a correction is more than this share of the last.
RENEWAL_RATIO = 0.2
SAME_PATTERN = PETSc.Mat.Structure.SAME


class StepFailure(Exception):
    """A flow cannot be followed: a time step has no solution near the last state, or the steps get nowhere."""


class StepEquation:
    """States and loads are in the rows of `stokes`, the steady operator at a viscosity of 1."""

    def __init__(self, stokes: SaddleSystem, options: Options) -> None:
        self.stokes, self._options, spaces = stokes, options, stokes.spaces
        self._state, self._rate, self._excess = fd.Function(stokes.mixed), fd.Constant(0.0), fd.Constant(0.0)
        u, v, scale = fd.split(self._state)[0], fd.TestFunctions(stokes.mixed)[0], fd.Constant(stokes.load_scale)
        # The viscosity's excess over 1 is all that the Stokes operator lacks of it.
        beyond_stokes = (self._rate * inertia(u, v) + convection(u, v)) * spaces.convection_dx
        residual = fd.action(stokes.form, self._state) + scale * (beyond_stokes + self._excess * stokes.viscous(u, v))
        self._residual, self._load = get_assembler(residual), fd.Cofunction(stokes.mixed.dual())
        # Only convection is assembled again for each Jacobian.
        of_convection = fd.derivative(scale * convection(u, v) * spaces.convection_dx, self._state)
        self._convection, self._matrix = get_assembler(of_convection, mat_type="aij"), self._allocated()
        self._solver: LinearSolver | RedundantSolver | None = None
        self._factorised_rate = np.inf

        #: 0 in the rows that hold a given value, and 1 in the others.
        self.free = np.ones(stokes.matrix.getLocalSize()[0])
        self.free[stokes.fixed] = 0
        self._inertia = self._assembled(lambda u, v: inertia(u, v) * spaces.dx)
        rows = sparse.diags(self.free) @ owned_rows(self._inertia)
        rows.eliminate_zeros()
        self._mass = from_owned_rows(rows, stokes.matrix.comm)

    def load(self, sources: np.ndarray) -> np.ndarray:
        """That of forces per unit mass."""
        return multiply(self._mass, sources)

    def solve(
        self, state: np.ndarray, rate: float, viscosity: float, load: np.ndarray, wall: np.ndarray, tolerance: float
    ) -> np.ndarray:
        """By Newton's method from this state, to this relative change."""
        stokes = self.stokes
        state[stokes.fixed] = 0
        state[stokes.wall_rows] = wall.ravel()
        # The last step's factorisation serves while the steps keep their length, and the corrections fall quickly.
        is_near = abs(rate - self._factorised_rate) < RENEWAL_RATIO / 2 * rate
        solver, last = self._solver if is_near else None, np.inf
        for _ in range(MOST_CORRECTIONS):
            self._assign(state, rate, viscosity)
            with self._residual.assemble(tensor=self._load).dat.vec_ro as vector:
                right = load - vector.array_r
            stokes.balance(right)
            solver = solver or self.factorised(self.jacobian(state, rate, viscosity))
            correction = solver.solve(self.free * right)
            state += correction
            change = self.size(correction) / max(self.size(state), tolerance)
            if change < tolerance or change**2 < tolerance * last < np.inf:
                return state
            if is_near and change > RENEWAL_RATIO * min(last, 1):
                state -= correction
                solver, last, is_near = None, np.inf, False
            elif change > max(last, 1):
                break
            else:
                solver, last = None if change > RENEWAL_RATIO * last else solver, change
        raise StepFailure

    @PETSc.Log.EventDecorator("fdc_newton_assemble")
    def jacobian(self, state: np.ndarray, rate: float, viscosity: float) -> PETSc.Mat:
        """Without the wall conditions. Each call overwrites the last one's matrix."""
        self._assign(state, rate, viscosity)
        jacobian = self._convection.assemble(tensor=self._matrix).petscmat
        jacobian.axpy(1.0, self.stokes.matrix, SAME_PATTERN)
        jacobian.axpy(rate, self._inertia, SAME_PATTERN)
        if viscosity != 1:
            jacobian.axpy(viscosity - 1, self._viscous, SAME_PATTERN)
        return jacobian

    def wall_columns(self, jacobian: PETSc.Mat) -> PETSc.Mat:
        """A copy of those that multiply the given velocities."""
        first, last = jacobian.getOwnershipRange()
        rows = PETSc.IS().createStride(last - first, first, 1, comm=jacobian.comm)
        given = PETSc.IS().createGeneral((first + self.stokes.wall_rows).astype(PETSc.IntType), comm=jacobian.comm)
        return jacobian.createSubMatrix(rows, given)

    @PETSc.Log.EventDecorator("fdc_newton_factorise")
    def factorised(self, jacobian: PETSc.Mat) -> LinearSolver | RedundantSolver:
        """Of what `jacobian` has just returned, which gets the wall conditions."""
        jacobian.zeroRowsColumns((self.stokes.fixed + jacobian.getOwnershipRange()[0]).astype(PETSc.IntType))
        self._factorised_rate = float(self._rate)
        if self._solver is None:
            self._solver = many_column_solver(jacobian, self._options)
        else:
            self._solver.refactorise()
        return self._solver

    def size(self, state: np.ndarray) -> float:
        velocity = state[: self.stokes.split]
        return float(np.sqrt(dot(self.stokes.comm, velocity, velocity)))

    def speed(self, state: np.ndarray) -> float:
        return peak(self.stokes.comm, state[: self.stokes.split].reshape(-1, self.stokes.spaces.dimension))

    @cached_property
    def _viscous(self) -> PETSc.Mat:
        return self._assembled(self.stokes.viscous)

    def _assembled(self, form: Callable[[Expr, Expr], Form]) -> PETSc.Mat:
        """A term in the velocities alone."""
        u, v = fd.TrialFunctions(self.stokes.mixed)[0], fd.TestFunctions(self.stokes.mixed)[0]
        return fd.assemble(fd.Constant(self.stokes.load_scale) * form(u, v), tensor=self._allocated()).petscmat

    def _allocated(self) -> fd.MatrixBase:
        """With the pattern of the Stokes operator."""
        return get_assembler(self.stokes.form, mat_type="aij").allocate()

    def _assign(self, state: np.ndarray, rate: float, viscosity: float) -> None:
        self._rate.assign(rate)
        self._excess.assign(viscosity - 1)
        with self._state.dat.vec_wo as vector:
            vector.array_w[:] = state
