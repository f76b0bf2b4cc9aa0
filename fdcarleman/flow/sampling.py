"""The values at the wall's nodes of a velocity that the user gives, which may vary in time."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from scipy.interpolate import CubicSpline
from ufl.corealg.traversal import traverse_unique_terminals
from ufl.domain import extract_domains

from fdcarleman.flow.frames import Frames
from fdcarleman.mesh.functions import interpolated, nodal_function, vector_expression
from fdcarleman.runtime.arrays import total
from fdcarleman.runtime.internals import get_interpolator

# A velocity that is saved is sampled at each of these numbers of times in turn, until they resolve it.
SAMPLE_COUNTS = (33, 65, 129, 257, 513)
# They resolve it if a spline through every second sample has at most this relative root mean square error.
SAMPLING_TOLERANCE = 1e-3


class SampledVelocity:
    """A wall velocity is stored up to the time `end` as a few `shapes`, whose `weights` are splines in time."""

    def __init__(self, shapes: fd.Function, times: np.ndarray, weights: np.ndarray, end: float) -> None:
        self.shapes, self.times, self.weights, self.end = shapes, times, weights, end
        self._spline, space = CubicSpline(times, weights), shapes.function_space()
        self._field = fd.Function(fd.VectorFunctionSpace(space.mesh(), "CG", space.ufl_element().degree()))

    def __call__(self, t: float) -> fd.Function:
        shapes = self.shapes.dat.data_ro.reshape(-1, *self.shapes.ufl_shape)
        self._field.dat.data_wo[:] = np.einsum("k,nkd->nd", self._spline(t), shapes)
        return self._field


def sampled_velocity(
    given: Any, space: fd.FunctionSpace, nodes: np.ndarray, start: float, end: float
) -> SampledVelocity:
    """Sample a time-dependent wall velocity at `nodes`, and compress it to a few shapes.

    If even the most samples do not resolve it, the result's `end` is `start`, so that no forecast uses it.
    """
    sample, comm = cache(sampler("wall_velocity", given, space, nodes, start)), space.comm
    for count in SAMPLE_COUNTS:
        times = uneven_times(start, end, count)
        values = np.array([sample(float(t)).ravel() for t in times])
        gaps = CubicSpline(times[::2], np.eye(len(times[::2])))(times) @ values[::2] - values
        missed, whole = total(comm, np.array([np.sum(gaps**2), np.sum(values**2)]))
        if is_followed := missed <= SAMPLING_TOLERANCE**2 * whole:
            break
    return _compressed(space, nodes, times, values, end if is_followed else start)


def _compressed(
    space: fd.FunctionSpace, nodes: np.ndarray, times: np.ndarray, values: np.ndarray, end: float
) -> SampledVelocity:
    """Return the velocity that has a row of values on `nodes` at each of the times, by its leading shapes."""
    squares, weights = np.linalg.eigh(total(space.comm, values @ values.T))
    rank = max(int(np.count_nonzero(squares > SAMPLING_TOLERANCE**4 * squares.sum())), 1)
    weights = space.comm.bcast(weights[:, -rank:])  # their signs are arbitrary
    shapes = np.zeros((space.node_set.size, weights.shape[1], space.value_size))
    shapes[nodes] = np.einsum("tk,tnd->nkd", weights, values.reshape(len(times), len(nodes), space.value_size))
    fields = nodal_function(space.mesh(), space.ufl_element().degree(), shapes, "wall_velocity")
    return SampledVelocity(fields, times, weights, end)


def on_the_wall(frames: Frames) -> fd.Function | SampledVelocity:
    """Return the velocity that a flow has on the wall, as a value for `wall_velocity`."""
    first = nodal_function(frames.mesh, frames.degree, frames.values[0, :, :-1], "wall_velocity")
    if len(times := frames.times) == 1:
        return first
    nodes = first.function_space().boundary_nodes("on_boundary")
    nodes = nodes[nodes < frames.values.shape[1]]
    values = frames.values[:, nodes, :-1].reshape(len(times), -1)
    return _compressed(first.function_space(), nodes, times, values, times[-1])


def uneven_times(start: float, end: float, count: int) -> np.ndarray:
    """Return unevenly spaced times, so that sampling at them cannot alias a periodic signal."""
    return start + (end - start) * np.linspace(0, 1, count) ** 1.5


def nodal_values(name: str, given: Any, space: fd.FunctionSpace) -> np.ndarray:
    """Evaluate a user's field at this rank's nodes of a vector space. A scalar field gives one number a node."""
    if isinstance(given, ufl.core.expr.Expr) and not given.ufl_shape:
        return nodal_values(name, [given] * space.value_size, space)[:, 0]
    expression = vector_expression(name, given, space.mesh())
    if isinstance(expression, fd.Function) and expression.function_space() == space:
        return np.array(expression.dat.data_ro)
    if all(domain is space.mesh() for domain in extract_domains(expression)):
        return np.array(fd.Function(space).interpolate(expression).dat.data_ro)  # it need not be finite inside
    return np.array(interpolated(name, expression, space).dat.data_ro)


def depends_on_time(velocity: Any) -> bool:
    return callable(velocity) and not isinstance(velocity, ufl.core.expr.Expr)


def sampler(
    name: str, velocity: Any, space: fd.FunctionSpace, nodes: np.ndarray, start: float
) -> Callable[[float], np.ndarray]:
    """Return a function from the time to the velocity at `nodes`. A formula in t is compiled only once."""
    mesh, field = space.mesh(), fd.Function(space)

    def evaluate(given: Any) -> np.ndarray:
        return nodal_values(name, vector_expression(name, given, mesh), space)[nodes]

    if not depends_on_time(velocity):
        return lambda t: evaluate(velocity)
    clock = fd.Constant(start)
    formula = _formula(name, velocity, clock, mesh)
    if formula is None:
        return lambda t: evaluate(velocity(t))
    interpolator = get_interpolator(fd.interpolate(formula, space))

    def sample(t: float) -> np.ndarray:
        clock.assign(t)
        return np.array(interpolator.assemble(tensor=field).dat.data_ro[nodes])

    return sample


def _formula(name: str, velocity: Callable[[Any], Any], clock: fd.Constant, mesh: fd.MeshGeometry) -> Any:
    """Return a callable's value as UFL in `clock`, or None if the callable needs the time as a number."""
    start = float(clock)
    if isinstance(vector_expression(name, velocity(start), mesh), fd.Function):
        return None
    try:
        # `math.sin` would silently freeze a bare Constant, but cannot turn a field into a number.
        t = clock + fd.Constant(0.0) * fd.SpatialCoordinate(mesh)[0]
        formula = vector_expression(name, velocity(t), mesh)
    except Exception:  # whatever a branch on t or a table look-up raises
        return None
    return formula if any(terminal is clock for terminal in traverse_unique_terminals(formula)) else None
