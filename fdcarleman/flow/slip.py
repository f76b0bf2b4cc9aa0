"""Free-slip walls, u·n = 0 with no tangential stress, by Nitsche's method."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import firedrake as fd
import numpy as np
import scipy.linalg
import ufl
from firedrake import dot, grad, sym
from ufl.core.expr import Expr

from fdcarleman.mesh.functions import vector_integral
from fdcarleman.mesh.wall.geometry import CORNER_ANGLE, Wall, search_tree
from fdcarleman.mesh.wall.metric import Metric
from fdcarleman.runtime.internals import facet_dofs, geometry_element

# Nitsche's penalty is this multiple of the inverse trace inequality's constant. Above 1 the form is coercive.
PENALTY = 4.0
# A rigid motion slides along the wall if at most this share of its mean square there crosses it.
SLIDING = 1e-3
# Positions that differ by less than this, in units of L, are the same.
SAME_PLACE = 1e-8


class SlipWalls:
    """Free-slip walls add these terms to `forms.diffusion` and `forms.incompressibility`, which stay symmetric.

    See Freund and Stenberg, "On weakly imposed boundary conditions for second order problems" (1995).
    """

    def __init__(self, metric: Metric, tags: Sequence[int], degree: int) -> None:
        self._metric, self._ds, mesh = metric, metric.ds(tuple(tags), 2 * degree + 2), metric.mesh
        self._facet_normal = n = fd.FacetNormal(mesh)
        self._normal, gradient = smooth_normal(mesh, tags)
        self._curvature = sym(gradient * (fd.Identity(len(n)) - fd.outer(n, n)))
        height = abs(ufl.JacobianDeterminant(mesh) / ufl.classes.FacetJacobianDeterminant(mesh))
        self._penalty = fd.Constant(PENALTY * (degree + 1) ** 2) / height

    def diffusion(self, u: Expr, v: Expr) -> ufl.Form:
        """Return the wall's term −∂u/∂n · v, with Nitsche's penalty and symmetry terms.

        Where the tangential stress vanishes, the tangential part of ∂u/∂n is (∇n)u, and not zero.
        """
        n = self._normal
        wall_term = self._stretching(u) * dot(v, n) + dot(self._curvature * u, v)
        return self.leak(u, v) - wall_term * self._ds

    def leak(self, u: Expr, v: Expr) -> ufl.Form:
        """Return the terms of `diffusion` that vanish with u·n: the penalty, and the one that makes it symmetric."""
        n = self._normal
        return dot(u, n) * (self._penalty * dot(v, n) - self._stretching(v)) * self._ds

    def incompressibility(self, u: Expr, p: Expr, v: Expr, q: Expr) -> ufl.Form:
        """Return p v·n + q u·n. With the facets' own normal, no mass is lost and hydrostatic pressure moves nothing."""
        n = self._facet_normal
        return (p * dot(v, n) + q * dot(u, n)) * self._ds

    def allow_rigid_motion(self) -> bool:
        """Say whether the fluid can slide along the slip walls as a rigid body, as in a disk or a straight pipe."""
        x, area = fd.SpatialCoordinate(self._metric.mesh), fd.assemble(1 * self._ds)
        x, axes = x - fd.Constant(vector_integral(x, self._ds) / area), fd.Identity(len(x))
        turns = [x[i] * axes[j, :] - x[j] * axes[i, :] for i, j in combinations(range(len(x)), 2)]
        motions = ufl.as_tensor([*(axes[i, :] for i in range(len(x))), *turns])
        if self._metric.axis:
            motions = ufl.as_tensor([ufl.perp(fd.Constant(self._metric.radial))])
        crossing = motions * self._normal
        across, whole = (
            [vector_integral(products[row, :], self._ds) for row in range(len(crossing))]
            for products in (fd.outer(crossing, crossing), motions * motions.T)
        )
        return bool(scipy.linalg.eigvalsh(across, whole)[0] < SLIDING)

    def _stretching(self, u: Expr) -> Expr:
        """Return the normal strain rate n · ∂u/∂n."""
        return dot(self._normal, grad(u) * self._facet_normal)


def smooth_normal(mesh: fd.MeshGeometry, tags: Sequence[int]) -> tuple[Expr, Expr]:
    """Return the normal of the smooth surface that the tagged facets approximate, and its gradient.

    It jumps only at corners. A flow that followed each facet would stop at every joint, however fine the mesh.
    """
    wall, element = Wall(mesh), geometry_element(mesh)
    d, chosen = wall.dimension, wall.tagged(tags)
    facets, s = wall.lattice(degree := mesh.coordinates.ufl_element().embedded_subdegree, chosen)
    normals = _averaged(wall, facets, s)

    # A cell at a corner has several normals, so it gets a field for each of its sides, and each facet picks its own.
    sides = len(element.cell.get_topology()[d - 1])
    fields = fd.Function(fd.TensorFunctionSpace(mesh, "DG" if sides == d + 1 else "DQ", degree, shape=(sides, d)))
    picks = fd.Function(fd.VectorFunctionSpace(mesh, "HDiv Trace", 0, dim=sides))
    values, picked = fields.dat.data_wo, picks.dat.data_wo
    if len(chosen):
        shape = len(chosen), len(s) // len(chosen)
        nodes, basis, _ = wall.basis(fields.function_space(), facets, s)
        coefficients = np.linalg.pinv(basis.reshape(*shape, -1)) @ normals.reshape(*shape, d)
        values[nodes[:: shape[1]], wall.sides[chosen, None]] = coefficients
        on_side = facet_dofs(picks.function_space())
        columns = [on_side[side][0] for side in wall.sides[chosen]]
        picked[picks.function_space().cell_node_list[wall.cells[chosen], columns], wall.sides[chosen]] = 1
    return dot(picks, fields), dot(picks, grad(fields))


def _averaged(wall: Wall, facets: np.ndarray, s: np.ndarray) -> np.ndarray:
    """Return at each point the mean normal of the facets, on any rank, that meet there without a corner."""
    x, normals = wall.positions(facets, s), wall.normals(facets, s)
    # N. Max's weights (J. Graphics Tools 4, 1999) are exact on a circle or a sphere, however uneven the facets.
    corners = np.eye(wall.dimension)[:, 1:]
    reaches = np.linalg.norm([wall.positions(facets, 0 * s + corner) - x for corner in corners], axis=2) / wall.length
    weights = wall.stretches(facets, s) / np.prod(reaches**2, axis=0, where=reaches > SAME_PLACE)
    places, directions, weights = (np.concatenate(wall.mesh.comm.allgather(part)) for part in (x, normals, weights))
    pairs = search_tree(x).sparse_distance_matrix(search_tree(places), SAME_PLACE * wall.length, output_type="ndarray")
    own, other = pairs["i"], pairs["j"]
    is_smooth = np.einsum("ni,ni->n", normals[own], directions[other]) > np.cos(CORNER_ANGLE)
    sums = np.zeros_like(normals)
    np.add.at(sums, own[is_smooth], (weights[:, None] * directions)[other[is_smooth]])
    return sums / np.linalg.norm(sums, axis=1, keepdims=True)
