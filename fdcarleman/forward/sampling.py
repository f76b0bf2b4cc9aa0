"""The values at the wall's nodes of a velocity that the user gives, which may vary in time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.interpolation import get_interpolator
from ufl.corealg.traversal import traverse_unique_terminals
from ufl.domain import extract_domains

from fdcarleman.fields.expressions import interpolated, vector_expression


def nodal_values(name: str, given: Any, space: fd.FunctionSpace) -> np.ndarray:
    """At this rank's nodes of a vector space. A scalar stays one."""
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
    """A function from the time to the velocity at `nodes`, which does as little as it can in each call."""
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
    """The callable's value as UFL in `clock`, to be compiled once; None if it needs the time as a number."""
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
