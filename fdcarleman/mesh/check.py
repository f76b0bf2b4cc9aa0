"""Check that a Firedrake mesh, however it was made, is one that the solvers can work on."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.mesh.cells import format_point
from fdcarleman.mesh.jacobian import find_bad_cell

# The centre and the outward normal of each facet of Firedrake's reference cells.
_REFERENCE_FACETS = {
    "triangle": ([[0.5, 0.5], [0, 0.5], [0.5, 0]], [[1, 1], [-1, 0], [0, -1]]),
    "quadrilateral": ([[0, 0.5], [1, 0.5], [0.5, 0], [0.5, 1]], [[-1, 0], [1, 0], [0, -1], [0, 1]]),
    "tetrahedron": (np.vstack([np.ones(3), 1 - np.eye(3)]) / 3, np.vstack([np.ones(3), -np.eye(3)])),
}
_WIDEST_GAP = 1e-2  # the distance between the two sides of a facet, in cell diameters, beyond which they are apart


def check_mesh(mesh: Any) -> None:
    """Raise InputError, on every rank, unless `mesh` is a sound 2D or 3D domain bounded by a wall.

    This is collective and compiles nothing. It compares neighbouring cells only: distant parts that
    lie over each other are found by `load_mesh`, which sees the whole file.
    """
    _check_kind(mesh)
    element = mesh.coordinates.function_space().finat_element.fiat_equivalent
    dimension = mesh.geometric_dimension

    def gradients(points: np.ndarray) -> np.ndarray:
        table = element.tabulate(1, points)
        return np.array([table[tuple(unit)] for unit in np.eye(dimension, dtype=int).tolist()])

    nodes = mesh.coordinates.dat.data_ro_with_halos.real[mesh.coordinates.function_space().cell_node_list]
    facets = mesh.interior_facets  # Building these is collective, so no rank may skip it.
    cells = facets.facet_cell[: facets.set.size].reshape(-1, 2)
    sides = facets.local_facet_dat.data_ro.reshape(-1, 2)
    if not np.isfinite(nodes).all():
        fault: str | None = "a node has a coordinate that is not finite"
    else:
        fault = find_bad_cell(nodes, gradients, is_simplex=mesh.ufl_cell().is_simplex)
    if fault is None:
        centres, normals = (np.array(rows, dtype=float) for rows in _REFERENCE_FACETS[mesh.ufl_cell().cellname])
        positions = np.einsum("cnx,nf->cfx", nodes, element.tabulate(0, centres)[(0,) * dimension])
        jacobians = np.einsum("cnx,rnf->cfxr", nodes - nodes[:, :1], gradients(centres))
        outward = np.einsum("cfrx,fr->cfx", np.linalg.inv(jacobians), normals)
        has_both = np.all(cells >= 0, axis=1)  # false only on a mesh that is distributed without overlap
        cells, sides = cells[has_both], sides[has_both]
        diameters = np.ptp(nodes, axis=1).max(axis=1)[cells[:, 0]]
        fault = _find_bad_facet(positions[cells, sides], outward[cells, sides], diameters)
    for found in mesh.comm.allgather(fault):
        if found:
            raise InputError(f"cannot use the mesh: {found}")


def _check_kind(mesh: Any) -> None:
    if not isinstance(mesh, fd.MeshGeometry):
        raise InputError(f"the mesh must be a Firedrake mesh, not {type(mesh).__name__}; load_mesh reads a file")
    if mesh.extruded:
        fault = "it is extruded; use triangles, quadrilaterals or tetrahedra"
    elif mesh.topological_dimension < 2:
        fault = f"it is {mesh.topological_dimension}D, and a flow needs a 2D or 3D domain"
    elif mesh.geometric_dimension != mesh.topological_dimension:
        fault = "it is a surface in 3D; a 2D mesh must have two coordinates"
    elif len(mesh.dm_cell_types) > 1:
        fault = "it mixes kinds of cell; load_mesh splits the quadrilaterals of such a file"
    elif mesh.ufl_cell().cellname not in _REFERENCE_FACETS:
        fault = "it has hexahedra; use tetrahedra"
    else:
        return
    raise InputError(f"cannot use the mesh: {fault}")


def _find_bad_facet(centres: np.ndarray, normals: np.ndarray, diameters: np.ndarray) -> str | None:
    """Compare each interior facet as its two cells see it. The first two arrays are shaped (facet, side, axis)."""
    if np.any(np.linalg.norm(centres[:, 0] - centres[:, 1], axis=1) > _WIDEST_GAP * diameters):
        return "it is periodic, and a periodic side is not a wall"
    folded = np.flatnonzero(np.sum(normals[:, 0] * normals[:, 1], axis=1) > 0)
    if folded.size:
        return f"cells overlap near {format_point(centres[folded[0], 0])}, where the mesh folds over"
    return None
