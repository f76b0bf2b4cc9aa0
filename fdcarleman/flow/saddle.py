"""Taylor-Hood spaces, and the constant saddle-point systems that are solved on them."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from ufl import Form
from ufl.core.expr import Expr

from fdcarleman.errors import InputError
from fdcarleman.flow.forms import backflow, convection, diffusion, grad_div, incompressibility, inertia
from fdcarleman.flow.slip import SlipWalls
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.mesh.wall.metric import Metric
from fdcarleman.runtime.arrays import multiply, total
from fdcarleman.runtime.internals import geometry_element, get_assembler
from fdcarleman.runtime.options import CHOLESKY, LinearSolver, Options

# MUMPS makes this an indefinite LDLᵀ, whose delayed pivots need spare workspace.
DIRECT = {**CHOLESKY, "mat_mumps_icntl_14": 100}
# A tetrahedron with three faces on the wall has a pressure that no velocity feels. This much of a
# pressure Laplacian settles it, and is lost in the discretisation error everywhere else.
PRESSURE_SMOOTHING = 1e-12


class TaylorHood:
    """The Taylor-Hood pair has continuous velocities of `degree`, and continuous pressures of one degree less.

    With the tags of an `axis`, the volume and all integrals are those of the whole turn.
    """

    def __init__(self, mesh: fd.MeshGeometry, degree: int, axis: tuple[int, ...] = ()) -> None:
        self.mesh, self.degree, self.metric = mesh, degree, Metric(mesh, axis)
        self.velocity = fd.VectorFunctionSpace(mesh, "CG", degree)
        self.pressure = fd.FunctionSpace(mesh, "CG", degree - 1)
        self.dimension = self.velocity.value_size
        self.wall, cells = Wall(mesh), mesh.comm.allreduce(mesh.cell_set.size)
        self.dx = self.metric.dx(2 * degree + 2 * (geometry_element(mesh).degree > 1))
        self.convection_dx = self.metric.dx(3 * degree - 1)
        self.length, self.volume = self.wall.length, float(fd.assemble(1 * self.dx)) if axis else self.wall.volume
        self.cell_width, self.cell_volume = (self.wall.volume / cells) ** (1 / self.dimension), self.volume / cells
        #: The space of one velocity component.
        self.scalar = fd.FunctionSpace(mesh, "CG", degree)
        u, v = fd.TrialFunction(self.scalar), fd.TestFunction(self.scalar)
        self.scalar_mass = fd.assemble(inertia(u, v) * self.dx, mat_type="aij").petscmat
        self.mean_weights = fd.assemble(fd.TestFunction(self.pressure) * self.dx).dat.data_ro / self.volume

    @cached_property
    def positions(self) -> np.ndarray:
        """Return the coordinates of the velocity's nodes."""
        return np.array(fd.Function(self.velocity).interpolate(fd.SpatialCoordinate(self.mesh)).dat.data_ro)

    def mass(self, velocity: np.ndarray) -> np.ndarray:
        """Apply the mass matrix, which gives (u, v) for every test function v."""
        return multiply(self.scalar_mass, velocity)


class ConvectionLoad:
    """A call gives `transport(u, v)` for every test function v, from a form that is compiled once."""

    def __init__(self, spaces: TaylorHood, transport: Callable[[Expr, Expr], Form]) -> None:
        self._u = u = fd.Function(spaces.velocity)
        v = fd.TestFunction(spaces.velocity)
        self._result = fd.Cofunction(spaces.velocity.dual())
        self._assembler = get_assembler(transport(u, v))

    def __call__(self, velocity: np.ndarray) -> np.ndarray:
        with PETSc.Log.Event("fdc_convection"):
            self._u.dat.data_wo[:] = velocity
            return np.array(self._assembler.assemble(tensor=self._result).dat.data_ro)


class SaddleSystem:
    """This solves σ(u, v) + ν(∇u, ∇v) − (p, div v) = load(v) and div u = 0, with u given on `nodes`.

    The matrix is factorised once. Velocities and loads have the shape (nodes, d), and a further axis may hold
    several. `outflow` and `slip` have the tags of open and free-slip walls; with none open, the pressure has zero
    mean. A `speed` adds the grad-div term of a flow that is so fast.
    """

    def __init__(
        self,
        spaces: TaylorHood,
        sigma: float,
        nu: float,
        nodes: np.ndarray,
        *,
        options: Options,
        outflow: tuple[int, ...] = (),
        slip: tuple[int, ...] = (),
        speed: float = 0.0,
        events: str = "fdc_forward",
    ) -> None:
        self._events, self.outflow = events, outflow
        self.spaces, self.nodes, self.closed, self.comm = spaces, nodes, not outflow, spaces.mesh.comm
        self._nu, self._slip = nu, SlipWalls(spaces.metric, slip, spaces.degree) if slip else None
        if self._slip and not sigma and not self.comm.allreduce(len(nodes)) and self._slip.allow_rigid_motion():
            raise InputError(
                "every solid wall slips, and the fluid can slide along them as one body, so it has no steady flow "
                "and its modes do not decay; give the velocity on some part of the wall"
            )
        self.mixed, h = spaces.velocity * spaces.pressure, spaces.cell_width
        (u, p), (v, q) = fd.TrialFunctions(self.mixed), fd.TestFunctions(self.mixed)
        # Scaled so that the matrix has entries near 1, whatever the units.
        rate, cell = sigma + nu * (spaces.degree / h) ** 2, spaces.cell_volume
        self.load_scale, self.pressure_scale = 1 / (rate * cell), rate * h
        # Constants weigh the terms, so that `part` needs no further kernels.
        self._weights = of_inertia, of_viscosity, of_pressure = [
            fd.Constant(value) for value in (sigma * self.load_scale, nu * self.load_scale, h / cell)
        ]
        smoothing = fd.Constant(PRESSURE_SMOOTHING * h) * fd.inner(fd.grad(p), fd.grad(q))
        #: The scaled bilinear form.
        self.form = (
            of_inertia * inertia(u, v) + of_pressure * (incompressibility(u, p, v, q, spaces.metric) - smoothing)
        ) * spaces.dx
        if self._slip:
            self.form += of_pressure * self._slip.incompressibility(u, p, v, q)
        self.form += of_viscosity * self.viscous(u, v)
        if speed:
            damping = grad_div(u, v, fd.Constant(speed**2), fd.Constant(nu), spaces.metric, spaces.degree)
            self.form += fd.Constant(self.load_scale) * damping * spaces.dx
        with PETSc.Log.Event(f"{events}_assemble"):
            #: The scaled operator without its wall conditions. Each rank holds `split` velocity rows, then the rest.
            self.matrix = fd.assemble(self.form, mat_type="aij").petscmat
        self.split = spaces.velocity.node_set.size * spaces.dimension
        #: The rows of the velocity on `nodes`.
        self.wall_rows = (spaces.dimension * nodes[:, None] + np.arange(spaces.dimension)).ravel()
        counts = self.comm.allgather(len(spaces.mean_weights))
        pins = self.closed and self.comm.rank == np.argmax(counts)
        self._pinned = self.split + spaces.mean_weights.argsort()[-1:] if pins else self.wall_rows[:0]
        #: This rank's rows that hold a given value in place of an equation.
        self.fixed = np.concatenate([self.wall_rows, self._pinned])
        matrix = self.matrix.copy()
        matrix.zeroRowsColumns((self.fixed + matrix.getOwnershipRange()[0]).astype(PETSc.IntType))
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        with PETSc.Log.Event(f"{events}_factorise"):
            self._solver = LinearSolver(matrix, options)
        self._lift: np.ndarray | None = None

    def part(self, of_inertia: float, of_viscosity: float) -> PETSc.Mat:
        """Return the scaled matrix of these two terms alone. It has the pattern of `matrix`, so they add quickly."""
        values = [float(weight) for weight in self._weights]
        for weight, value in zip(self._weights, (of_inertia, of_viscosity, 0.0), strict=True):
            weight.assign(self.load_scale * value)
        part = fd.assemble(self.form, mat_type="aij").petscmat
        for weight, value in zip(self._weights, values, strict=True):
            weight.assign(value)
        return part

    def viscous(self, u: Expr, v: Expr) -> Form:
        """Return the unscaled bilinear form that the viscosity multiplies, with the terms of any slip walls."""
        cells = diffusion(u, v, self.spaces.metric) * self.spaces.dx + self.spaces.metric.on_axis(u, v)
        return cells + self._slip.diffusion(u, v) if self._slip else cells

    def transport(self, u: Expr, v: Expr) -> Form:
        """Return the unscaled form of the convection, with the term of any open walls."""
        spaces, metric = self.spaces, self.spaces.metric
        cells = convection(u, v) * spaces.convection_dx
        return cells + backflow(u, v, metric) * metric.ds(self.outflow, 3 * spaces.degree) if self.outflow else cells

    @cached_property
    def outlet_loads(self) -> np.ndarray:
        """This holds the load −∫v·n ds of a unit pressure on each open wall, along a last axis."""
        spaces, loads = self.spaces, np.zeros((*self.spaces.positions.shape, len(self.outflow)))
        flux = fd.dot(fd.TestFunction(spaces.velocity), fd.FacetNormal(spaces.mesh))
        for k, tag in enumerate(self.outflow):
            loads[..., k] = -fd.assemble(flux * spaces.metric.ds(tag, 2 * spaces.degree)).dat.data_ro
        return loads

    def apply(self, velocity: np.ndarray) -> np.ndarray:
        """Return σ(u, v) + ν(∇u, ∇v) for every test function v."""
        return multiply(self.matrix, self.packed(velocity))[: self.split].reshape(velocity.shape) / self.load_scale

    def set_wall(self, values: np.ndarray) -> None:
        """Give the velocity on `nodes`, for the calls of `solve` to come. It starts at zero."""
        self._lift = self._wall_load(values)

    def solve(self, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Solve for this load and the current wall values, and return this rank's velocity and pressure."""
        right = self.packed(self.load_scale * load)
        right[self.fixed] = 0
        return self._solve(right if self._lift is None else right + self._lift)

    def nearest(self, velocity: np.ndarray) -> np.ndarray:
        """Project a velocity, in the operator's norm, onto the divergence-free fields that meet the wall conditions."""
        load = self.apply(velocity)
        given, v = fd.Function(self.spaces.velocity), fd.TestFunction(self.spaces.velocity)
        given.dat.data_wo[:] = velocity
        # Or the result would be held to this field's own flow through a slip wall or the axis.
        leak = self.spaces.metric.on_axis(given, v) + (self._slip.leak(given, v) if self._slip else 0)
        if isinstance(leak, Form):
            load -= self._nu * fd.assemble(leak).dat.data_ro
        return self.solve(load)[0]

    def driven_by_wall(self, values: np.ndarray) -> np.ndarray:
        """Solve for the flows that have these velocities on `nodes`, and no load."""
        return self._solve(self._wall_load(values))[0]

    def solenoidal(self, velocity: np.ndarray) -> np.ndarray:
        """Project velocities, in the operator's norm, onto divergence-free fields with the same values on `nodes`."""
        right = multiply(self.matrix, self.packed(velocity))
        right[: self.split] = 0
        self.balance(right)
        right[self.fixed] = 0
        return velocity - self._solve(right)[0]

    def packed(self, velocity: np.ndarray) -> np.ndarray:
        """Lay out a velocity as a vector of the mixed system, with zero for the pressure."""
        rows = np.zeros((self.split + len(self.spaces.mean_weights), *velocity.shape[2:]))
        rows[: self.split] = velocity.reshape(self.split, *velocity.shape[2:])
        return rows

    def unpacked(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split a solution of the mixed system into its velocity and its unscaled pressure."""
        d, pressure = self.spaces.dimension, self.pressure_scale * rows[self.split :]
        if self.closed:
            pressure -= total(self.comm, self.spaces.mean_weights @ pressure)
        return rows[: self.split].reshape(self.split // d, d, *rows.shape[1:]), pressure

    def balance(self, right: np.ndarray, further: np.ndarray | float = 0.0) -> None:
        """Spread the net flux of interpolated wall data over a closed domain, or it would leave by the pinned node."""
        if self.closed:
            leak = total(self.comm, right[self.split :].sum(axis=0) + further)
            right[self.split :] -= np.multiply.outer(self.spaces.mean_weights, leak)

    def _wall_load(self, values: np.ndarray) -> np.ndarray:
        given = np.zeros((self.spaces.velocity.node_set.size, *values.shape[1:]))
        given[self.nodes] = values
        given = self.packed(given)
        right = -multiply(self.matrix, given)
        self.balance(right)
        right[self.fixed] = given[self.fixed]
        return right

    def _solve(self, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with PETSc.Log.Event(f"{self._events}_solve"):
            return self.unpacked(self._solver.solve(right))
