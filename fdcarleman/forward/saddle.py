"""Taylor-Hood spaces, and the constant saddle-point systems that are solved on them."""

from __future__ import annotations

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.runtime.arrays import dot
from fdcarleman.runtime.options import CHOLESKY, LinearSolver, Options
from fdcarleman.wall.geometry import Wall

# MUMPS makes this an indefinite LDLᵀ, whose delayed pivots need spare workspace.
DIRECT = {**CHOLESKY, "mat_mumps_icntl_14": 100}
# A tetrahedron with three faces on the wall has a pressure that no velocity feels. This much of a
# pressure Laplacian settles it, and is lost in the discretisation error everywhere else.
PRESSURE_SMOOTHING = 1e-12


class TaylorHood:
    """Continuous velocities of `degree`, and continuous pressures of one degree less."""

    def __init__(self, mesh: fd.MeshGeometry, degree: int) -> None:
        self.mesh, self.degree = mesh, degree
        self.velocity = fd.VectorFunctionSpace(mesh, "CG", degree)
        self.pressure = fd.FunctionSpace(mesh, "CG", degree - 1)
        self.dimension = self.velocity.value_size
        wall = Wall(mesh)
        self.length, self.volume = wall.length, wall.volume
        self.cell_width = (self.volume / mesh.comm.allreduce(mesh.cell_set.size)) ** (1 / self.dimension)
        self.dx = fd.dx(mesh, degree=2 * degree + 2 * (mesh.coordinates.function_space().finat_element.degree > 1))
        u, v = fd.TrialFunction(self.velocity), fd.TestFunction(self.velocity)
        self._mass = fd.assemble(fd.inner(u, v) * self.dx, mat_type="baij").petscmat
        self._given, self._product = self._mass.createVecs()
        self.mean_weights = fd.assemble(fd.TestFunction(self.pressure) * self.dx).dat.data_ro / self.volume

    def mass(self, velocity: np.ndarray) -> np.ndarray:
        """(u, v) for every test function v."""
        self._given.array[:] = velocity.ravel()
        self._mass.mult(self._given, self._product)
        return np.array(self._product.array_r).reshape(velocity.shape)


class SaddleSystem:
    """σ(u, v) + μ(∇u, ∇v) − (p, div v) = load(v) and div u = 0, with u given on `nodes`; factorised once.

    In a `closed` domain the pressure has zero mean.
    """

    def __init__(
        self,
        spaces: TaylorHood,
        sigma: float,
        mu: float,
        nodes: np.ndarray,
        *,
        closed: bool,
        options: Options,
    ) -> None:
        self.spaces, self.closed, self.comm = spaces, closed, spaces.mesh.comm
        W, h = spaces.velocity * spaces.pressure, spaces.cell_width
        (u, p), (v, q) = fd.TrialFunctions(W), fd.TestFunctions(W)
        # Scaled so that the matrix has entries near 1, whatever the units.
        rate, cell = sigma + mu * (spaces.degree / h) ** 2, h**spaces.dimension
        self._load_scale, self._pressure_scale = 1 / (rate * cell), rate * h
        a = (
            fd.Constant(sigma / rate / cell) * fd.inner(u, v)
            + fd.Constant(mu / rate / cell) * fd.inner(fd.grad(u), fd.grad(v))
            - fd.Constant(h / cell) * (p * fd.div(v) + q * fd.div(u))
            - fd.Constant(PRESSURE_SMOOTHING * h**2 / cell) * fd.inner(fd.grad(p), fd.grad(q))
        ) * spaces.dx
        with PETSc.Log.Event("fdc_forward_assemble"):
            self._free = fd.assemble(a, mat_type="aij").petscmat
        self._right, self._solution = self._free.createVecs()

        # Each rank holds its velocity rows, then its pressure rows.
        self._split = spaces.velocity.node_set.size * spaces.dimension
        self._rows = (spaces.dimension * nodes[:, None] + np.arange(spaces.dimension)).ravel()
        counts = self.comm.allgather(len(spaces.mean_weights))
        pins = closed and self.comm.rank == np.argmax(counts)
        self._pinned = self._split + spaces.mean_weights.argsort()[-1:] if pins else self._rows[:0]
        matrix = self._free.copy()
        fixed = np.concatenate([self._rows, self._pinned]) + matrix.getOwnershipRange()[0]
        matrix.zeroRowsColumns(fixed.astype(PETSc.IntType))
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        with PETSc.Log.Event("fdc_forward_factorise"):
            self._solver = LinearSolver(matrix, options)
        self._lift = np.zeros(self._right.local_size)
        self._wall = np.zeros((len(nodes), spaces.dimension))

    def apply(self, velocity: np.ndarray) -> np.ndarray:
        """σ(u, v) + μ(∇u, ∇v) for every test function v."""
        self._solution.array[: self._split] = velocity.ravel()
        self._solution.array[self._split :] = 0
        self._free.mult(self._solution, self._right)
        return self._right.array_r[: self._split].reshape(velocity.shape) / self._load_scale

    def set_wall(self, values: np.ndarray) -> None:
        """Give the velocity on `nodes`, for the solves to come. It starts at zero."""
        self._wall = values
        self._solution.zeroEntries()
        self._solution.array[self._rows] = values.ravel()
        self._free.mult(self._solution, self._right)
        self._lift = -self._right.array_r
        if self.closed:  # spread what the interpolated data leak, or it would all leave by the pinned node
            continuity = self._lift[self._split :]
            continuity -= self.comm.allreduce(continuity.sum()) * self.spaces.mean_weights

    def solve(self, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """This rank's velocity and pressure values."""
        right = self._lift.copy()
        right[: self._split] += self._load_scale * load.ravel()
        right[self._rows] = self._wall.ravel()
        right[self._pinned] = 0
        with PETSc.Log.Event("fdc_forward_solve"):
            velocity, pressure = np.split(self._solver.solve(right), [self._split])
        if self.closed:
            pressure -= dot(self.comm, self.spaces.mean_weights, pressure)
        return velocity.reshape(load.shape), self._pressure_scale * pressure
