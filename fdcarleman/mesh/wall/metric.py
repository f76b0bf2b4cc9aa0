"""What a mesh stands for: the domain itself, or a meridian plane of a body of revolution.

An axisymmetric flow without swirl has the measure 2πr dx and one further strain rate, u_r / r. Nothing else differs.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from fdcarleman.errors import InputError
from fdcarleman.mesh.wall.geometry import Wall

# A point within this share of L from the axis lies on it.
ON_THE_AXIS = 1e-4
# This stands for ∫dr / r from the axis, which is infinite unless u_r vanishes there.
AXIS_PENALTY = 1e6


@dataclass(frozen=True)
class Measure:
    """An integrand times this is its integral with a weight."""

    weight: Expr | float
    plain: ufl.Measure

    def __rmul__(self, integrand: Any) -> ufl.Form:
        return integrand * self.weight * self.plain


class Metric:
    """This has the measures and the divergence of a mesh, which is turned about the wall with the tags `axis`, if any.

    Raises:
        InputError: Those tags do not mark an axis.
    """

    def __init__(self, mesh: fd.MeshGeometry, axis: tuple[int, ...] = ()) -> None:
        self.mesh, self.axis, d = mesh, axis, mesh.geometric_dimension
        #: The distance from the axis is radial · x − offset. Both are zero without one.
        self.radial, self.offset = np.zeros(d), 0.0
        if axis:
            self.radial, self.offset = _located(Wall(mesh), axis)
        #: The projection on the directions in which a sum of vectors over the whole turn does not cancel.
        self.resultant = np.eye(d) - np.outer(self.radial, self.radial)
        self._radial = fd.Constant(self.radial)
        self._r = fd.dot(self._radial, fd.SpatialCoordinate(mesh)) - fd.Constant(self.offset)

    def dx(self, degree: int) -> Measure:
        """Return the measure of the volume, for integrands of this degree."""
        return self._weighted(fd.dx, "everywhere", degree)

    def ds(self, tags: Any, degree: int) -> Measure:
        """Return the measure of the wall with these tags, or "everywhere", for integrands of this degree."""
        return self._weighted(fd.ds, tags, degree)

    def hoop(self, u: Expr) -> Expr | float:
        """Return the strain rate u_r / r of a ring about the axis."""
        return fd.dot(u, self._radial) / self._r if self.axis else 0

    def div(self, u: Expr) -> Expr:
        return fd.div(u) + self.hoop(u)

    def on_axis(self, u: Expr, v: Expr) -> ufl.Form | float:
        """Return the part of ∫ hoop(u) hoop(v) dx that quadrature misses. It holds u_r at zero on the axis."""
        if not self.axis:
            return 0
        return AXIS_PENALTY * fd.dot(u, self._radial) * fd.dot(v, self._radial) * fd.ds(self.axis, domain=self.mesh)

    def _weighted(self, measure: ufl.Measure, tags: Any, degree: int) -> Measure:
        plain = measure(tags, domain=self.mesh, degree=degree + bool(self.axis))
        return Measure(2 * np.pi * self._r if self.axis else 1, plain)


def _located(wall: Wall, axis: tuple[int, ...]) -> tuple[np.ndarray, float]:
    """Return the unit vector from the axis into the fluid, and the axis's coordinate along it."""
    if wall.dimension != 2:
        raise InputError("an axis needs the 2D mesh of a meridian plane, and this mesh is 3D")
    facets, s = wall.lattice(2)
    local = wall.positions(facets, s), wall.normals(facets, s), np.isin(facets, wall.tagged(axis))
    x, normals, tagged = (np.concatenate(wall.mesh.comm.allgather(part)) for part in local)
    radial = np.linalg.svd(x[tagged] - x[tagged].mean(axis=0), full_matrices=False)[2][-1]
    radial *= -np.sign(radial @ normals[tagged][0])
    offset = float(np.mean(x[tagged] @ radial))
    r, name = (x @ radial - offset) / (ON_THE_AXIS * wall.length), f"the axis, tag {', '.join(map(str, axis))},"
    if np.abs(r[tagged]).max() > 1:
        raise InputError(f"{name} must lie on one straight line")
    if r.min() < -1:
        raise InputError(f"{name} has fluid on both sides; the mesh must be of half the section")
    if (r[~tagged].reshape(-1, 3) < 1).all(axis=1).any():
        raise InputError(f"{name} is only a part of the wall on its line; give the tags of all of it")
    return radial, offset
