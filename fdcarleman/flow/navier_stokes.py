"""The Taylor-Hood equations of one implicit time step, and their Jacobian.

    rate · u + (u·∇)u − νΔu + ∇p = source,    div u = 0.

Lengths are in L and times in L²/ν, so that a speed is a Reynolds number. A state is a column in the rows of the Stokes
operator.
"""

from __future__ import annotations

import firedrake as fd
import numpy as np
import scipy.sparse as sparse
from firedrake.petsc import PETSc
from ufl import Form
from ufl.core.expr import Expr

from fdcarleman.flow.forms import grad_div
from fdcarleman.flow.saddle import ConvectionLoad, SaddleSystem
from fdcarleman.runtime.arrays import dot, multiply, peak, share, total
from fdcarleman.runtime.internals import get_assembler
from fdcarleman.runtime.matrices import from_owned_rows, owned_rows
from fdcarleman.runtime.options import LinearSolver, Options
from fdcarleman.runtime.redundant import RedundantSolver, many_column_solver


class NavierStokes:
    """The equations add inertia and convection to `stokes`, the steady operator at a viscosity of 1.

    Elements with a large error allow steps, and lags of the Jacobian, that are longer by the `slack`.
    """

    def __init__(self, stokes: SaddleSystem, options: Options, slack: float = 1.0) -> None:
        self.slack = slack
        self.stokes, self.comm, self._options, spaces = stokes, stokes.comm, options, stokes.spaces
        self._state, scale = fd.Function(stokes.mixed), fd.Constant(stokes.load_scale)
        v, w = fd.TestFunctions(stokes.mixed)[0], fd.split(self._state)[0]
        self._inertia, self._viscous = stokes.part(1.0, 0.0), stokes.part(0.0, 1.0)

        def damping(u: Expr, v: Expr) -> Expr:
            return grad_div(u, v, u**2, 1, spaces.metric, spaces.degree)

        def transport(u: Expr, v: Expr) -> Form:
            return stokes.transport(u, v) + damping(u, v) * spaces.convection_dx

        self._cells = fd.FunctionSpace(spaces.mesh, "DG", 0)
        self._damping = scale * damping(w, w) * fd.TestFunction(self._cells) * spaces.convection_dx
        linearised = fd.derivative(scale * transport(w, v), self._state)
        self._linearised = get_assembler(linearised, mat_type="aij")
        self._jacobian = get_assembler(stokes.form, mat_type="aij").allocate()
        self._convection = ConvectionLoad(spaces, transport)
        self._solver: LinearSolver | RedundantSolver | None = None

        rows = sparse.csr_matrix(owned_rows(self._inertia))
        rows.eliminate_zeros()
        self._mass = from_owned_rows(rows, stokes.matrix.comm)
        continuity = 1.0 * (np.arange(rows.shape[0]) >= stokes.split)
        self._outflux = multiply(stokes.matrix, continuity)[stokes.wall_rows]

    def load(self, sources: np.ndarray) -> np.ndarray:
        """Return the right-hand sides of forces per unit mass."""
        return multiply(self._mass, sources)

    def pushes(self, pressures: np.ndarray) -> np.ndarray:
        """Return the right-hand sides of pressures on the open walls, which have a row for each wall."""
        return self.stokes.packed(self.stokes.outlet_loads @ (self.stokes.load_scale * pressures))

    def viscous(self, state: np.ndarray) -> np.ndarray:
        """Return the rows of −Δu."""
        return multiply(self._viscous, state)

    def residual(self, state: np.ndarray, viscosity: float) -> np.ndarray:
        """Return the rows of (u·∇)u − νΔu + ∇p, and of div u."""
        stokes = self.stokes
        transport = stokes.packed(stokes.load_scale * self._convection(self.velocity(state)))
        return multiply(stokes.matrix, state) + (viscosity - 1) * self.viscous(state) + transport

    def numerical_dissipation(self, states: np.ndarray) -> np.ndarray:
        """Return the energy that grad-div takes from these states in each cell, over all that viscosity takes."""
        damped, cells = 0.0, self._cells.cell_node_list[: self._cells.mesh().cell_set.size, 0]
        for state in states:
            self._assign(state)
            damped += fd.assemble(self._damping).dat.data_ro[cells]
        return share(np.concatenate(self.comm.allgather(damped)), dot(self.comm, states.T, self.viscous(states.T)))

    @PETSc.Log.EventDecorator("fdc_newton_factorise")
    def factorise(self, state: np.ndarray, rate: float, viscosity: float) -> None:
        """Make `solve` use the Jacobian at this state."""
        self._assign(state)
        jacobian = self._linearised.assemble(tensor=self._jacobian).petscmat
        for factor, term in ((1.0, self.stokes.matrix), (rate, self._inertia), (viscosity - 1, self._viscous)):
            jacobian.axpy(factor, term, PETSc.Mat.Structure.SAME)
        jacobian.zeroRows((self.stokes.fixed + jacobian.getOwnershipRange()[0]).astype(PETSc.IntType))
        if self._solver is None:
            self._solver = many_column_solver(jacobian, self._options)
        else:
            self._solver.refactorise()

    @PETSc.Log.EventDecorator("fdc_newton_solve")
    def solve(self, right: np.ndarray, wall: np.ndarray) -> np.ndarray:
        """Return the changes of state for these right-hand sides, which are overwritten, and changes on the wall."""
        assert self._solver is not None
        self.stokes.balance(right, -self._outflux @ wall)
        right[self.stokes.fixed] = 0
        right[self.stokes.wall_rows] = wall
        return self._solver.solve(right)

    def velocity(self, state: np.ndarray) -> np.ndarray:
        d = self.stokes.spaces.dimension
        return state[: self.stokes.split].reshape(self.stokes.split // d, d, *state.shape[1:])

    def speed(self, state: np.ndarray) -> float:
        return peak(self.comm, self.velocity(state))

    def sizes(self, states: np.ndarray) -> np.ndarray:
        """Return the root mean square over the domain of each column's velocity."""
        squares = total(self.comm, np.sum(states * self.load(states), axis=0))
        return np.sqrt(np.maximum(squares, 0) / self.stokes.load_scale / self.stokes.spaces.volume)

    def _assign(self, state: np.ndarray) -> None:
        with self._state.dat.vec_wo as vector:
            vector.array_w[:] = state
