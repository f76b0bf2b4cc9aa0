"""Check that a Firedrake mesh, however it was made, is one that the solvers can work on."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.mesh.cells import format_point
from fdcarleman.mesh.functions import cell_nodes, tabulate
from fdcarleman.mesh.jacobian import find_bad_cell
from fdcarleman.runtime.internals import geometry_element, interior_facets, scalar_element


def check_mesh(mesh: Any) -> None:
    """Raise InputError, on every rank, unless `mesh` is a sound 2D or 3D domain bounded by a wall.

    This is collective and compiles nothing. It compares neighbouring cells only: distant parts that
    lie over each other are found by `load_mesh`, which sees the whole file.
    """
    if not isinstance(mesh, fd.MeshGeometry):
        raise InputError(f"the mesh must be a Firedrake mesh, not {type(mesh).__name__}; load_mesh reads a file")
    for fault in mesh.comm.allgather(_wrong_kind(mesh) or _bad_geometry(mesh)):
        if fault:
            raise InputError(f"cannot use the mesh: {fault}")


def _wrong_kind(mesh: fd.MeshGeometry) -> str | None:
    if mesh.topological_dimension < 2:
        return f"it is {mesh.topological_dimension}D, and a flow needs a 2D or 3D domain"
    if mesh.geometric_dimension != mesh.topological_dimension:
        return "it is a surface in 3D; a 2D mesh must have two coordinates"
    if mesh.extruded or len(mesh.dm_cell_types) > 1 or mesh.ufl_cell().cellname == "hexahedron":
        return "it is extruded, or has hexahedra or mixed cells; use only triangles, quadrilaterals or tetrahedra"
    return None


def _bad_geometry(mesh: fd.MeshGeometry) -> str | None:
    """Check each of this rank's cells, and then compare each interior facet as its two cells see it."""
    element, nodes = scalar_element(mesh.coordinates.function_space()), cell_nodes(mesh)
    cells, sides = interior_facets(mesh)  # no rank may skip this
    has_both = np.all(cells >= 0, axis=1)  # false only on a mesh that is distributed without overlap
    cells, sides = cells[has_both], sides[has_both]
    if not np.isfinite(nodes).all():
        return "a node has a coordinate that is not finite"
    if fault := find_bad_cell(nodes, lambda x: tabulate(element, x)[1].T, is_simplex=mesh.ufl_cell().is_simplex):
        return fault

    reference, d = geometry_element(mesh).cell, mesh.geometric_dimension
    vertices = np.array(reference.get_vertices())
    corners = vertices[[corners for _, corners in sorted(reference.get_topology()[d - 1].items())]]
    # The pseudo-inverse of a facet's corners, seen from the cell's middle, takes ones to an outward normal.
    normals = np.linalg.pinv(corners - vertices.mean(axis=0)).sum(axis=2)
    values, gradients = tabulate(element, corners.mean(axis=1))
    centres = np.einsum("cnx,fn->cfx", nodes, values)[cells, sides]
    jacobians = np.einsum("cnx,fnr->cfxr", nodes - nodes[:, :1], gradients)
    outward = np.einsum("cfrx,fr->cfx", np.linalg.inv(jacobians), normals)[cells, sides]
    diameters = np.ptp(nodes, axis=1).max(axis=1)[cells[:, 0]]
    if np.any(np.linalg.norm(centres[:, 0] - centres[:, 1], axis=1) > diameters / 100):
        return "it is periodic, and a periodic side is not a wall"
    if (folded := np.flatnonzero(np.sum(outward[:, 0] * outward[:, 1], axis=1) > 0)).size:
        return f"cells overlap near {format_point(centres[folded[0], 0])}, where the mesh folds over"
    return None
