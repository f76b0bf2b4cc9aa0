"""Load a mesh file as a Firedrake mesh, with its tags and its curved cells."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.checks import real_number
from fdcarleman.errors import InputError
from fdcarleman.mesh.cells import CellKind, MeshArrays, format_point, in_batches, number_node_sets
from fdcarleman.mesh.contents import Contents
from fdcarleman.mesh.file import read_mesh_file
from fdcarleman.mesh.formats.foam_conditions import read_patches
from fdcarleman.mesh.jacobian import find_bad_cell
from fdcarleman.mesh.meshing.vessel import filled, is_surface
from fdcarleman.mesh.overlap import check_no_overlap, slit_notes
from fdcarleman.mesh.patches import set_patches, without_speeds
from fdcarleman.mesh.tags import set_tag_names, with_tags
from fdcarleman.mesh.tidy import tidy_mesh
from fdcarleman.runtime.entry import entry_point
from fdcarleman.runtime.internals import CELL_SETS_LABEL, FACE_SETS_LABEL, original_cells, plex_from_cell_list
from fdcarleman.runtime.ranks import on_every_rank

logger = logging.getLogger("fdcarleman")
# Files of these kinds hold surfaces, which are filled. In any other a surface is a mistake.
SURFACES = (".stl", ".vtp", ".ply", ".obj")


@entry_point
def load_mesh(
    path: str | os.PathLike[str],
    *,
    scale: float = 1.0,
    tags: Mapping[str, Callable[[np.ndarray], Any]] | None = None,
    comm: Any = fd.COMM_WORLD,
) -> fd.MeshGeometry:
    """Read a mesh file or an OpenFOAM case, and distribute the mesh over `comm`.

    Second-order cells stay curved. Polygons and polyhedra, hexahedra among them, are split into simplices, and a mesh
    that is one cell thick is read as 2D. Whatever else differs from the file is logged as a warning.
    A case brings its wall conditions, which serve for each patch that a later call gives none.

    A surface is capped at its open ends and filled with curved tetrahedra, and its tags are logged. Those of the file
    stay. Ends that have none are named "end_1", "end_2" and so on from the widest, and the rest is "wall".

    Args:
        path: A Gmsh, VTK, XDMF or FreeFEM file, another that meshio reads, or a case's folder or its .foam file.
            Or a vessel's surface, as STL, VTP, PLY or OBJ.
        scale: The factor on its coordinates: 0.001 turns a mesh drawn in millimetres into metres.
        tags: Further tags for the wall, as names with functions of the scaled positions x, of shape (d, points). A
            facet gets a tag, in place of any earlier one, if the function is true at all its corners. These tags are
            numbered on from the file's highest.
        comm: The ranks that share the mesh. All of them must call this.

    Returns:
        The mesh. Tags on the wall serve `ds(tag)` and `DirichletBC`, and `tag_names` gives their names.
        Tags on cells serve `dx(tag)`.

    Raises:
        InputError: On every rank, if the mesh cannot be used.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"the mesh's path must be a string or a Path, not {type(path).__name__}")
    scale = real_number("the mesh's scale", scale, above=0)
    try:
        arrays = on_every_rank(comm, lambda: None if comm.rank else _read_sound_mesh(Path(path), scale, tags))
    except InputError as error:
        raise InputError(f"cannot load the mesh {os.fspath(path)!r}: {error}") from None
    return distributed_mesh(arrays, comm)


def distributed_mesh(arrays: MeshArrays | None, comm: Any, name: str = fd.DEFAULT_MESH_NAME) -> fd.MeshGeometry:
    """Return the mesh whose arrays rank 0 alone has. The cells' corners must be the first of its points."""
    kind, names, patches = comm.bcast(arrays and (arrays.kind, arrays.names, arrays.patches))
    mesh = fd.Mesh(_make_plex(kind, arrays, comm, name), name=name, comm=comm)
    set_tag_names(mesh, names)
    set_patches(mesh, patches)
    return _curve(mesh, kind, arrays) if kind.is_curved else mesh


def _read_sound_mesh(path: Path, scale: float = 1.0, tags: Any = None) -> MeshArrays:
    contents = read_mesh_file(path)
    mesh = filled(contents) if path.suffix.lower() in SURFACES and is_surface(contents) else tidy_mesh(contents)
    if contents.poly_mesh:
        mesh = replace(mesh, patches=read_patches(contents.poly_mesh, mesh.names, _kept_axes(contents, mesh)))
    del contents
    for cells in np.array_split(mesh.cells, 1 + len(mesh.cells) // 200_000):
        if fault := find_bad_cell(mesh.points[cells], mesh.kind.gradients, is_simplex=mesh.kind.is_simplex):
            raise InputError(fault)
    if mesh.kind.is_curved:
        _check_shared_midnodes(mesh)
    for note in mesh.notes + slit_notes(mesh.points[check_no_overlap(mesh)]):
        logger.warning("%s %s.", path, note)
    if scale != 1:
        mesh = replace(mesh, points=scale * mesh.points, patches=without_speeds(mesh.patches))
    return mesh if tags is None else with_tags(mesh, tags)


def _kept_axes(contents: Contents, mesh: MeshArrays) -> list[int]:
    """Return which of the file's three axes the mesh has, from the bounds that the two share."""
    if mesh.kind.dimension == 3:
        return [0, 1, 2]
    before, after = (np.array([points.min(axis=0), points.max(axis=0)]) for points in (contents.points, mesh.points))
    pairs = [[axis for axis in range(3) if axis != flat] for flat in (2, 1, 0) if contents.flat_axis in (None, flat)]
    return min(pairs, key=lambda axes: np.abs(before[:, axes] - after).max())


def _check_shared_midnodes(mesh: MeshArrays) -> None:
    ends = [corners for corners in mesh.kind.midnodes if len(corners) == 2]
    edges = number_node_sets(mesh.cells[:, ends].reshape(-1, 2))
    midnodes = mesh.cells[:, len(mesh.kind.corners) + np.arange(len(ends))].ravel()
    _, first = np.unique(edges, return_index=True)
    differing = midnodes[midnodes != midnodes[first][edges]]
    if differing.size:
        where = format_point(mesh.points[differing[0]])
        raise InputError(f"the cells beside the edge near {where} give it different middle nodes")


def _make_plex(kind: CellKind, arrays: MeshArrays | None, comm: Any, name: str) -> Any:
    """Return the straight mesh as a labelled DMPlex that lies whole on rank 0, the only rank with `arrays`."""
    cells: Any = None
    points: Any = None
    if arrays is not None:
        cells = arrays.cells[:, : len(kind.corners)].copy()
        points = arrays.points[: cells.max() + 1]
        # DMPlex numbers polygons anticlockwise, and tetrahedra the other way round from VTK.
        ends = [1, -1] if kind.dimension == 2 else [2, 1, 3]
        is_reversed = in_batches(lambda rows: np.linalg.det(points[rows[:, ends]] - points[rows[:, :1]]) < 0, cells)
        cells[is_reversed, 1:] = cells[is_reversed, :0:-1]
    plex = plex_from_cell_list(kind.dimension, cells, points, comm, name=f"{name}_topology")
    plex.createLabel(CELL_SETS_LABEL)
    plex.createLabel(FACE_SETS_LABEL)
    if arrays is not None:
        first_vertex, _ = plex.getDepthStratum(0)
        for tag in np.unique(arrays.cell_tags[:, 1]).tolist():
            members = np.unique(arrays.cell_tags[arrays.cell_tags[:, 1] == tag, 0]).astype(PETSc.IntType)
            stratum = PETSc.IS().createGeneral(members, comm=PETSc.COMM_SELF)
            plex.getLabel(CELL_SETS_LABEL).setStratumIS(tag, stratum)
        for *corners, tag in arrays.facet_tags.tolist():
            (facet,) = plex.getFullJoin([first_vertex + corner for corner in corners])
            plex.setLabelValue(FACE_SETS_LABEL, facet, tag)
    return plex


def _curve(straight: fd.MeshGeometry, kind: CellKind, arrays: MeshArrays | None) -> fd.MeshGeometry:
    """Return the mesh with quadratic coordinates that pass through the file's nodes."""
    nodes = _scatter_cell_nodes(straight, arrays)
    space = fd.VectorFunctionSpace(straight, "Lagrange", 2)
    coordinates = fd.Function(space, name=f"{straight.name}_curved_coordinates").interpolate(straight.coordinates)
    values = coordinates.dat.data_with_halos
    # Firedrake orders a cell's nodes in its own way, so they are matched by their places on the straight cell.
    before, places = values[space.cell_node_list], kind.straighten(nodes)
    for index, dofs in enumerate(space.cell_node_list.T):
        match = np.linalg.norm(places - before[:, [index]], axis=2).argmin(axis=1)
        values[dofs] = nodes[np.arange(len(nodes)), match]
    return fd.Mesh(coordinates, name=straight.name)


def _scatter_cell_nodes(mesh: fd.MeshGeometry, arrays: MeshArrays | None) -> np.ndarray:
    """Return the file's nodes for each of this rank's cells, halo included, shaped (cell, node, axis)."""
    wanted = mesh.comm.gather(original_cells(mesh))
    return mesh.comm.scatter(arrays and [arrays.points[arrays.cells[indices]] for indices in wanted])
