"""Lagrange functions on a mesh, and the vector fields that a user gives as formulas or Functions."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.domain import extract_domains

from fdcarleman.errors import InputError
from fdcarleman.runtime.arrays import columns, peak


def lagrange_space(mesh: fd.MeshGeometry, degree: int, shape: tuple[int, ...]) -> fd.FunctionSpace:
    if len(shape) > 1:
        return fd.TensorFunctionSpace(mesh, "CG", degree, shape=shape)
    return fd.VectorFunctionSpace(mesh, "CG", degree, dim=shape[0]) if shape else fd.FunctionSpace(mesh, "CG", degree)


def nodal_function(mesh: fd.MeshGeometry, degree: int, values: np.ndarray, name: str) -> fd.Function:
    """Return the continuous Function with these values at this rank's nodes."""
    function = fd.Function(lagrange_space(mesh, degree, values.shape[1:]), name=name)
    function.dat.data_wo[:] = values
    return function


def node_positions(mesh: fd.MeshGeometry, degree: int) -> fd.Function:
    """Return the Function whose value at each node of this degree is the node's position."""
    return fd.Function(fd.VectorFunctionSpace(mesh, "CG", degree)).interpolate(fd.SpatialCoordinate(mesh))


def cell_nodes(mesh: fd.MeshGeometry) -> np.ndarray:
    """Return the coordinates of this rank's cells, shaped (cell, node, axis). The halo's cells come last."""
    return mesh.coordinates.dat.data_ro_with_halos[mesh.coordinates.function_space().cell_node_list]


def tabulate(element: Any, references: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the shape functions at reference points, shaped (point, node), and their gradients, with a third axis."""
    count, d = references.shape
    table = element.tabulate(1, references if count else np.zeros((1, d)))  # FIAT needs a point
    gradients = np.stack([table[tuple(axis)].T for axis in np.eye(d, dtype=int)], axis=-1)
    return table[(0,) * d].T[:count], gradients[:count]


def vector_expression(name: str, field: Any, mesh: fd.MeshGeometry) -> ufl.core.expr.Expr:
    """Return the argument `name` as a UFL vector with a component for each of the mesh's dimensions, or refuse it."""
    dimension = mesh.coordinates.function_space().value_size
    wanted = f"{name} must be a UFL vector, a Function or a sequence with {dimension} components"
    if isinstance(field, list | tuple | np.ndarray):
        try:  # A Constant is not compiled into its kernel, so the next number needs no new one.
            field = fd.as_vector([c if isinstance(c, ufl.core.expr.Expr) else fd.Constant(float(c)) for c in field])
        except (TypeError, ValueError, AssertionError) as error:
            raise InputError(wanted) from error
    if not isinstance(field, ufl.core.expr.Expr):
        raise InputError(f"{wanted}, not a {type(field).__name__}")
    if field.ufl_shape != (dimension,):
        swirl = "; on a 2D mesh there is no swirl, nor any flow out of the plane" * (
            field.ufl_shape == (dimension + 1,) == (3,)
        )
        raise InputError(f"{wanted}, but it has shape {field.ufl_shape}{swirl}")
    domains = extract_domains(field)
    if len(domains) > 1 or any(domain.coordinates.ufl_shape != (dimension,) for domain in domains):
        raise InputError(f"{name} must be defined on a single {dimension}D mesh")
    return field


def interpolated(name: str, field: ufl.core.expr.Expr, space: fd.FunctionSpace) -> fd.Function:
    """Interpolate a field from the space's mesh, or from another that covers it, and check that it is finite."""
    try:
        result = fd.Function(space, name=name).interpolate(field)
    except fd.DofNotDefinedError as error:
        raise InputError(f"{name} is defined on another mesh, which does not cover this one") from error
    if not np.isfinite(peak(space.comm, columns(result.dat.data_ro))):
        raise InputError(f"{name} is not finite everywhere on the mesh")
    return result


def vector_integral(field: ufl.core.expr.Expr, measure: Any) -> np.ndarray:
    """Integrate a vector component by component, since a form must be scalar."""
    return np.array([fd.assemble(component * measure) for component in field])
