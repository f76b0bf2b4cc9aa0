"""Vector fields that a user gives: their checks, their interpolation and their integrals."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.domain import extract_domains

from fdcarleman.errors import InputError
from fdcarleman.runtime.arrays import columns, peak


def vector_expression(name: str, field: Any, mesh: fd.MeshGeometry) -> ufl.core.expr.Expr:
    """A UFL vector with a component for each of the mesh's dimensions."""
    dimension = mesh.coordinates.function_space().value_size
    wanted = f"{name} must be a UFL vector, a Function or a sequence with {dimension} components"
    if isinstance(field, list | tuple | np.ndarray):
        try:
            field = fd.as_vector([part if isinstance(part, ufl.core.expr.Expr) else _constant(part) for part in field])
        except (TypeError, ValueError, AssertionError) as error:
            raise InputError(wanted) from error
    if not isinstance(field, ufl.core.expr.Expr):
        raise InputError(f"{wanted}, not a {type(field).__name__}")
    if field.ufl_shape != (dimension,):
        raise InputError(f"{wanted}, but it has shape {field.ufl_shape}")
    domains = extract_domains(field)
    if len(domains) > 1 or any(domain.coordinates.ufl_shape != (dimension,) for domain in domains):
        raise InputError(f"{name} must be defined on a single {dimension}D mesh")
    return field


def _constant(number: Any) -> fd.Constant:
    """A number that is not compiled into its kernel, so that the next one needs no new kernel."""
    return fd.Constant(float(number))


def interpolated(name: str, field: ufl.core.expr.Expr, space: fd.FunctionSpace) -> fd.Function:
    """A field in `space`, from this mesh or from another that covers it."""
    result = fd.Function(space, name=name)
    if all(domain is space.mesh() for domain in extract_domains(field)):
        result.interpolate(field)
    else:
        try:
            result.interpolate(field)
        except fd.DofNotDefinedError as error:
            raise InputError(f"{name} is defined on another mesh, which does not cover this one") from error
    if not np.isfinite(peak(space.comm, columns(result.dat.data_ro))):
        raise InputError(f"{name} is not finite everywhere on the mesh")
    return result


def vector_integral(field: ufl.core.expr.Expr, measure: ufl.Measure) -> np.ndarray:
    """Component by component, since a form must be scalar."""
    return np.array([fd.assemble(component * measure) for component in field])
