"""The peer: strong-constraint 4D-Var on (-1, 1)², through firedrake.adjoint and L-BFGS. Serial.

It minimises ½‖(model readings − readings) / deviation‖² + ½‖x‖² over the initial velocity and the steady force.
Both are written as a prior covariance's square root times x, so the prior's inner product is the Euclidean one of x.

On a mesh this small a taped step costs more in Python than in arithmetic. So the model takes few, accurate steps:
discontinuous Galerkin in time on slabs that grow as the flow decays, with high-degree Taylor-Hood elements.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol

import firedrake as fd
import numpy as np
import pyadjoint
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
from firedrake.adjoint import AdjFloat, Control, ReducedFunctional, continue_annotation, pause_annotation
from numpy.polynomial import legendre

from fdcarleman import BoundaryData

#: A slab's flow is linear in time, and is held by its values at these two Gauss times, as fractions of the slab.
NODES = (1 + legendre.leggauss(2)[0]) / 2


@dataclass(frozen=True)
class Settings:
    cells: int = 6  # quadrilaterals along a side
    degree: int = 6
    slabs: int = 8
    first_slab: float = 0.002
    growth: float = 1.6
    #: The model's own error in du_dn (twice), p and dp_dn, relative to their peak. It is added to the noise.
    model_error: tuple[float, ...] = (0.0015, 0.0015, 0.003, 0.01)
    #: Matérn priors: (expected L2 norm, knee, order) give a mode of eigenvalue κ the variance (1 + κ / knee)^-order.
    velocity_prior: tuple[float, float, float] = (1.0, 500, 16)
    force_prior: tuple[float, float, float] = (0.5, 600, 16)

    @property
    def edges(self) -> np.ndarray:
        return np.r_[0, np.cumsum(self.first_slab * self.growth ** np.arange(self.slabs))]


def lagrange(s: Any) -> np.ndarray:
    """The two shape functions of a slab, at fractions s of it, along the last axis."""
    return np.stack([NODES[1] - s, s - NODES[0]], axis=-1) / (NODES[1] - NODES[0])


#: The time derivative on a slab of unit length, with its upwind jump: DERIVATIVE @ slab − INFLOW @ slab before.
DERIVATIVE = lagrange(1.0) - lagrange(0.0) + 2 * np.outer(lagrange(0.0), lagrange(0.0))
INFLOW = 2 * np.outer(lagrange(0.0), lagrange(1.0))


def sparse(form: Any) -> scipy.sparse.csr_array:
    matrix = fd.assemble(form, mat_type="aij").petscmat
    return scipy.sparse.csr_array(matrix.getValuesCSR()[::-1], shape=matrix.getSize())


def stepped_decays(edges: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """What the scheme makes of exp(-rate t): by rate, slab and Gauss time, after a slab that holds the start."""
    slabs = [np.ones((len(rates), 2, 1))]
    for dt in np.diff(edges):
        slabs.append(np.linalg.solve(DERIVATIVE + np.multiply.outer(rates * dt, np.eye(2)), INFLOW @ slabs[-1]))
    return np.stack(slabs, axis=1)[..., 0]


def extrapolations(edges: np.ndarray, viscosity: float) -> Iterator[np.ndarray]:
    """To each slab from the one before. A line would overshoot on such long steps, so these are fitted to decays."""
    rates = viscosity * np.geomspace(20, 150, 20)  # those of the energetic modes
    for before, (start, end) in zip(stepped_decays(edges, rates).swapaxes(0, 1), pairwise(edges), strict=False):
        yield np.linalg.lstsq(before, np.exp(-np.outer(rates, start + (end - start) * NODES)))[0].T


def averaging(times: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """From samples to the least-squares line through all those of each slab, at its Gauss times."""
    fit = np.zeros((len(edges) - 1, 2, len(times)))
    for rows, (start, end) in zip(fit, pairwise(edges), strict=True):
        inside = (start <= times) & (times < end)
        rows[:, inside] = np.linalg.pinv(lagrange((times[inside] - start) / (end - start)))
    return np.vstack(fit)


def time_correction(times: np.ndarray, edges: np.ndarray, viscosity: float) -> np.ndarray:
    """The mix of the slabs' values that matches the averaged samples of any Stokes mode.

    It removes most of the scheme's error from the model's readings, which would otherwise far exceed the noise.
    """
    rates = viscosity * np.r_[np.zeros(5), np.geomspace(10, 1000, 60)]
    stepped = stepped_decays(edges, rates)[:, 1:].reshape(len(rates), -1)
    error = np.exp(-np.outer(rates, times)) @ averaging(times, edges).T - stepped
    identity = np.eye(stepped.shape[1])
    return identity + np.linalg.solve(stepped.T @ stepped + 1e-6 * identity, stepped.T @ error).T


def slab_solver(flow: fd.Function, before: fd.Function, force: fd.Function, nu: float, dt: float, ahead: Any) -> Any:
    """Solves for a slab from the one before. Convection is extrapolated, so the matrix is factorised once."""
    space = flow.function_space()
    (u, p), (v, q), old = fd.TrialFunctions(space), fd.TestFunctions(space), fd.split(before)[0]
    derivative, inflow = fd.Constant(DERIVATIVE / dt), fd.Constant(INFLOW / dt)
    square = fd.Constant(np.einsum("ij,ik->ijk", ahead, ahead, order="C"))  # a Constant misreads any other order
    i, j, k, m, n = fd.indices(5)  # three run over the Gauss times, two over space
    load = (inflow[i, j] * old[j, m] - square[i, j, k] * old[j, n] * old[k, m].dx(n)) * v[i, m]
    load += fd.dot(force, v[0, :] + v[1, :])
    dx = fd.dx(degree=2 * force.ufl_element().degree() + 1)
    a = fd.inner(fd.dot(derivative, u), v) + fd.Constant(nu) * fd.inner(fd.grad(u), fd.grad(v))
    a -= fd.dot(p, fd.div(v)) + fd.dot(q, fd.div(u)) + 1e-6 * fd.dot(p, q)  # the last gives p a zero mean
    wall = fd.DirichletBC(space.sub(0), 0, "on_boundary")
    problem = fd.LinearVariationalProblem(a * dx, load * dx, flow, bcs=wall, constant_jacobian=True)
    direct = {"mat_type": "aij", "ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_ordering_type": "qmd"}
    direct["pc_factor_mat_solver_type"] = "petsc"  # at this size it solves in half the time of MUMPS
    return fd.LinearVariationalSolver(problem, solver_parameters=direct, options_prefix="fourdvar_")


def observation_matrix(mesh: fd.MeshGeometry, degree: int, points: np.ndarray) -> scipy.sparse.csr_array:
    """From a slab's coefficients to its readings, ordered by Gauss time, channel and sensor."""
    sensors = fd.VertexOnlyMesh(mesh, points)
    readings = fd.FunctionSpace(sensors, "DG", 0)
    in_given_order = sparse(
        fd.interpolate(fd.TrialFunction(readings), fd.FunctionSpace(sensors.input_ordering, "DG", 0))
    )
    normals = np.sign(points) * np.isclose(abs(points), 1)

    def at_sensors(expression: Any) -> Any:
        return in_given_order @ sparse(fd.interpolate(expression, readings))

    u, p = (fd.TrialFunction(fd.FunctionSpace(mesh, "CG", k)) for k in (degree, degree - 1))
    du_dn, dp_dn = (sum(at_sensors(f.dx(k)).multiply(normals[:, [k]]) for k in range(2)) for f in (u, p))
    rows, values = [], at_sensors(p)
    for i in range(2):
        rows += [[scipy.sparse.kron(du_dn, np.eye(4)[[2 * i + k]]), None] for k in range(2)]
        rows += [[None, scipy.sparse.kron(block, np.eye(2)[[i]])] for block in (values, dp_dn)]
    return scipy.sparse.block_array(rows, format="csr")


def averaged_readings(data: BoundaryData, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """The readings by Gauss time, channel and sensor, and how far the model may deviate from each."""
    samples = np.dstack([data.du_dn, data.p, data.dp_dn]).swapaxes(1, 2)
    fit = averaging(data.times - data.times[0], settings.edges)
    values = np.tensordot(fit, samples, 1)
    # The noise is proportional to the signal; second differences of the samples show by what factor.
    level = np.sum(np.diff(samples, 2, axis=0) ** 2) / (6 * np.sum(samples[1:-1] ** 2))
    noise = level * np.tensordot(fit**2, samples**2, 1)
    size = np.mean(values**2, axis=2).max(axis=0)
    size[:2] = size[:2].sum()
    return values, np.sqrt(noise + (np.square(settings.model_error) * size)[:, None])


def matern(modes: np.ndarray, eigenvalues: np.ndarray, prior: tuple[float, ...]) -> np.ndarray:
    """The square root of a covariance with these orthonormal modes, without its negligible columns."""
    norm, knee, order = prior
    deviations = (1 + eigenvalues / knee) ** (-order / 2)
    kept = deviations > 1e-4 * deviations.max()
    return modes[:, kept] * (norm * deviations[kept] / np.linalg.norm(deviations))


def prior_roots(space: Any, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """For the velocity, on the discrete Stokes modes, so that it is divergence-free; for the force, on sines."""
    x, y = 1 + fd.Function(space).interpolate(fd.SpatialCoordinate(space.mesh())).dat.data_ro.T[..., None]
    count = min(20, settings.cells * settings.degree * 2 // 3)  # as many waves as the mesh resolves
    a, b = (np.pi / 2 * (1 + k.ravel()) for k in np.indices((count, count)))
    sines = np.kron(np.sin(a * x) * np.sin(b * y), np.eye(2))
    curls = np.stack([b * np.sin(a * x) * np.cos(b * y), -a * np.cos(a * x) * np.sin(b * y)], axis=1)

    u, v = fd.TrialFunction(space), fd.TestFunction(space)
    q = fd.TestFunction(fd.FunctionSpace(space.mesh(), "CG", settings.degree - 1))
    free = np.repeat(~np.isin(np.arange(len(x)), fd.DirichletBC(space, 0, "on_boundary").nodes), 2)
    stiffness, mass = (sparse(fd.inner(*pair) * fd.dx)[free] for pair in ((fd.grad(u), fd.grad(v)), (u, v)))
    divergence = sparse(q * fd.div(u) * fd.dx)[1:, free]
    stokes = scipy.sparse.block_array([[stiffness[:, free], divergence.T], [divergence, None]], format="csc")
    # Rayleigh-Ritz on the steady flows that the curls of the sines drive.
    loads = np.pad(mass @ curls.reshape(len(free), -1), ((0, divergence.shape[0]), (0, 0)))
    flows = np.zeros((len(free), len(a)))
    flows[free] = scipy.sparse.linalg.splu(stokes).solve(loads)[: free.sum()]
    rates, modes = scipy.linalg.eigh(flows[free].T @ (stiffness @ flows), flows[free].T @ (mass @ flows))
    return (
        matern(flows @ modes, rates, settings.velocity_prior),
        matern(sines, np.repeat(a**2 + b**2, 2), settings.force_prior),
    )


@contextmanager
def taping() -> Iterator[None]:
    with pyadjoint.set_working_tape():
        continue_annotation()
        try:
            yield
        finally:
            pause_annotation()


class MisfitBlock(pyadjoint.Block):
    """Tapes the misfit, whose derivatives are known when it is evaluated. Taping point evaluation is far slower."""

    def __init__(self, flows: list[fd.Function], derivatives: np.ndarray, storage: list[fd.Cofunction]) -> None:
        super().__init__()
        self.derivatives, self.storage = derivatives, storage
        for flow in flows:
            self.add_dependency(flow)

    def evaluate_adj_component(self, inputs: Any, adj_inputs: Any, block_variable: Any, idx: int, prepared: Any) -> Any:
        with self.storage[idx].dat.vec_wo as vector:
            vector.array[:] = float(adj_inputs[0]) * self.derivatives[idx]
        return self.storage[idx]


class FourDVar:
    """The cost as a function of x, and its gradient."""

    def __init__(self, data: BoundaryData, settings: Settings) -> None:
        self.mesh = fd.RectangleMesh(settings.cells, settings.cells, 1, 1, -1, -1, quadrilateral=True)
        k, edges = settings.degree, settings.edges
        vectors = fd.VectorFunctionSpace(self.mesh, "CG", k)
        slab = fd.TensorFunctionSpace(self.mesh, "CG", k, shape=(2, 2)) * fd.VectorFunctionSpace(self.mesh, "CG", k - 1)
        self.force = fd.Function(vectors)
        self.start, *self.flows = flows = [fd.Function(slab) for _ in edges]
        steps = zip(pairwise(flows), np.diff(edges), extrapolations(edges, data.viscosity), strict=True)
        self.solvers = [slab_solver(new, old, self.force, data.viscosity, dt, ahead) for (old, new), dt, ahead in steps]
        self.observe = observation_matrix(self.mesh, k, data.points)
        self.correct = time_correction(data.times - data.times[0], edges, data.viscosity)
        self.readings, self.deviations = averaged_readings(data, settings)
        self._storage = [fd.Cofunction(slab.dual()) for _ in self.flows]  # a new one builds its own kernel for +=
        self.velocity_root, self.force_root = prior_roots(vectors, settings)
        self.size = self.velocity_root.shape[1] + self.force_root.shape[1]

    def cost(self, x: np.ndarray) -> float:
        """One forward sweep, which is taped afresh: replaying a tape would factorise every matrix again."""
        velocity, force = np.split(x, [self.velocity_root.shape[1]])
        self.start.dat[0].data_wo[:] = (self.velocity_root @ velocity).reshape(-1, 1, 2)
        self.force.dat.data_wo[:] = (self.force_root @ force).reshape(-1, 2)
        for function in (self.start, self.force, *self.flows):
            function.create_block_variable()  # forgets the previous tape
        with taping():
            controls = [Control(self.start), Control(self.force)]
            for solver in self.solvers:
                solver.solve()
            residual = (self.model_readings() - self.readings) / self.deviations
            misfit = np.sum(residual**2) / 2
            derivatives = np.tensordot(self.correct.T, residual / self.deviations, 1).reshape(len(self.flows), -1)
            taped, block = AdjFloat(misfit), MisfitBlock(self.flows, derivatives @ self.observe, self._storage)
            pyadjoint.get_working_tape().add_block(block)
            block.add_output(taped.block_variable)
            self._last = x, ReducedFunctional(taped, controls)
        return float(misfit + x @ x / 2)

    def model_readings(self) -> np.ndarray:
        """By Gauss time, channel and sensor, for the x last given to `cost`."""
        raw = np.array([self.observe @ np.concatenate(flow.dat.data_ro, axis=None) for flow in self.flows])
        return np.tensordot(self.correct, raw.reshape(self.readings.shape), 1)

    def gradient(self) -> np.ndarray:
        """One adjoint sweep: the gradient at the x last given to `cost`."""
        x, functional = self._last
        start, force = functional.derivative()
        velocity = start.dat[0].data_ro.sum(axis=1).ravel()
        return x + np.r_[velocity @ self.velocity_root, force.dat.data_ro.ravel() @ self.force_root]

    def initial_state(self) -> tuple[fd.Function, fd.Function]:
        """The velocity and pressure at the first reading, for the x last given to `cost`."""
        velocity = fd.Function(self.force.function_space(), val=self.start.dat[0].data_ro[:, 0].copy())
        scalars = fd.FunctionSpace(self.mesh, "CG", velocity.ufl_element().degree() - 1)
        return velocity, fd.Function(scalars, val=self.flows[0].dat[1].data_ro @ lagrange(0.0))


class Problem(Protocol):
    """What the search needs: a cost of `size` numbers, and its gradient where it was last evaluated."""

    size: int

    def cost(self, x: np.ndarray) -> float: ...

    def gradient(self) -> np.ndarray: ...


def lbfgs(problem: Problem) -> Iterator[float]:
    """Yields the cost at each iterate, from x = 0, until no step lowers it.

    The cost is nearly quadratic, and its Hessian is the identity plus some 200 eigenvalues that reach 1e10. So this
    keeps every pair, searches each line to its minimum, which takes only forward sweeps, and scales by s·s / s·y where
    libraries take s·y / y·y. It then converges almost like conjugate gradients.
    """
    x = np.zeros(problem.size)
    cost, gradient = problem.cost(x), problem.gradient()
    pairs: list[tuple[np.ndarray, np.ndarray]] = []
    scale = cost / (gradient @ gradient)
    while True:
        direction, shares = -gradient, []
        for s, y in reversed(pairs):
            shares.append(s @ direction / (s @ y))
            direction -= shares[-1] * y
        direction *= scale
        for (s, y), share in zip(pairs, reversed(shares), strict=True):
            direction += (share - y @ direction / (s @ y)) * s
        step, lower = line_minimum(problem, x, direction, cost, gradient @ direction)
        if not lower < cost:
            return
        yield (cost := lower)
        s, y = step * direction, problem.gradient() - gradient
        x, gradient = x + s, gradient + y
        if s @ y > 0:
            pairs.append((s, y))
            scale = s @ s / (s @ y)


def line_minimum(
    problem: Problem, x: np.ndarray, direction: np.ndarray, cost: float, slope: float
) -> tuple[float, float]:
    """The step to the minimum, by fitting parabolas, and the cost there, which is the last evaluated."""
    step = 1.0
    for _ in range(8):
        tried, value = step, problem.cost(x + step * direction)
        excess = value - cost - slope * step
        step *= np.clip(-slope * step / (2 * excess), 1e-3, 1e2) if excess > 0 else 10
        if abs(step / tried - 1) < 0.02:
            break
    return tried, value
