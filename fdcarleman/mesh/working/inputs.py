"""Forces, guesses and wall velocities that were given on another mesh, posed on the working mesh."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.corealg.traversal import unique_pre_traversal
from ufl.domain import extract_domains

from fdcarleman.errors import InputError
from fdcarleman.mesh.functions import lagrange_space, vector_expression
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.mesh.working.transfer import Transfer

# Two meshes are of the same domain if their walls are no further apart than this share of L.
SAME_DOMAIN = 0.1


class Inputs:
    """A formula in the coordinates stays a formula, and so is exact. A Function is interpolated."""

    def __init__(self, mesh: fd.MeshGeometry) -> None:
        self._mesh = mesh
        self._transfers: dict[tuple[fd.MeshGeometry, bool], Transfer] = {}

    def field(self, name: str, given: Any) -> ufl.core.expr.Expr:
        expression = vector_expression(name, given, self._mesh)
        # A product of rough Functions must be formed on their own mesh.
        is_formula = not any(isinstance(node, fd.Function) for node in unique_pre_traversal(expression))
        return self._moved(name, expression, whole=not is_formula, wall_only=False)

    def wall_velocity(self, name: str, given: Any) -> Any:
        if callable(given) and not isinstance(given, ufl.core.expr.Expr):
            return lambda t: self.wall_velocity(name, given(t))
        # The time may be a formula on this mesh, so the parts are moved before they are checked as one vector.
        if isinstance(given, list | tuple | np.ndarray):
            return [self.wall_velocity(name, part) if isinstance(part, ufl.core.expr.Expr) else part for part in given]
        return self._moved(name, given, whole=False, wall_only=True) if isinstance(given, ufl.core.expr.Expr) else given

    def _moved(self, name: str, expression: Any, whole: bool, wall_only: bool) -> ufl.core.expr.Expr:
        """Interpolate the expression `whole`, or else replace its coordinates and each of its Functions."""
        sources = [domain for domain in extract_domains(expression) if domain is not self._mesh]
        if not sources:
            return expression
        if any(source.geometric_dimension != self._mesh.geometric_dimension for source in sources):
            raise InputError(f"{name} must be defined on a single {self._mesh.geometric_dimension}D mesh")
        nodes = list(unique_pre_traversal(expression))
        functions = [node for node in nodes if isinstance(node, fd.Function)]
        geometry = [node for node in nodes if isinstance(node, ufl.classes.GeometricQuantity)]
        differentiates = bool(functions) and any(isinstance(node, ufl.classes.Derivative) for node in nodes)
        if whole or differentiates or not all(isinstance(node, ufl.SpatialCoordinate) for node in geometry):
            degree = max([2, *(function.ufl_element().embedded_superdegree for function in functions)])
            return self._carried(name, expression, sources[0], degree, wall_only)
        replacements = dict.fromkeys(geometry, fd.SpatialCoordinate(self._mesh))
        for function in functions:
            degree, source = max(function.ufl_element().embedded_superdegree, 1), function.function_space().mesh()
            replacements[function] = self._carried(name, function, source, degree, wall_only)
        return ufl.replace(expression, replacements)

    def _carried(
        self, name: str, expression: Any, source: fd.MeshGeometry, degree: int, wall_only: bool
    ) -> fd.Function:
        # A solve on a working mesh seldom goes above this degree.
        key, fine = (source, wall_only), 6 if self._mesh.geometric_dimension == 2 else 4
        if key not in self._transfers:
            self._transfers[key] = Transfer(source, self._mesh, fine, wall_only)
        if self._transfers[key].gap > SAME_DOMAIN * Wall(self._mesh).length:
            if wall_only:  # its mesh may reach beyond this one
                return self._carried(name, expression, source, degree, False)
            raise InputError(f"{name} is defined on another mesh, which does not cover this one")
        space = lagrange_space(source, degree, expression.ufl_shape)
        return self._transfers[key](fd.Function(space).interpolate(expression))
