"""Turn a VTK unstructured grid into blocks of elements."""

from __future__ import annotations

from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonDataModel import VTK_POLYHEDRON, vtkCellTypes, vtkDataSetAttributes

from fdcarleman.errors import InputError
from fdcarleman.mesh.cells import DIMENSIONS, search_tree, unsupported_cells
from fdcarleman.mesh.contents import Block, Contents, polygon_blocks
from fdcarleman.mesh.formats.lagrange import lowest_order
from fdcarleman.mesh.formats.reading import tags_among

# meshio's names for VTK's cell types.
_TYPES = {3: "line", 21: "line3", 5: "triangle", 22: "triangle6", 7: "polygon", 9: "quad", 23: "quad8", 28: "quad9"}
_TYPES |= {10: "tetra", 24: "tetra10", 12: "hexahedron", 13: "wedge", 14: "pyramid"}
_LAGRANGE = {68: "line", 69: "triangle", 70: "quad", 71: "tetra", 72: "hexahedron", 73: "wedge"}


def grid_contents(grid: Any, *, in_pieces: bool) -> Contents:
    """Return the grid's cells. Nodes in one place are joined if it was in pieces, or if no two cells share a node."""
    if grid.GetNumberOfCells() == 0:
        return Contents(np.empty((0, 3)), [])
    stored = vtk_to_numpy(grid.GetPoints().GetData())
    points = stored.astype(float)
    try:
        types = vtk_to_numpy(grid.GetCellTypes())
    except TypeError:  # Before VTK 9.6 that method takes an argument, and does something else.
        types = vtk_to_numpy(grid.GetCellTypesArray())
    nodes, starts, sizes = _lists(grid.GetCells())
    if len(types) != len(sizes) or nodes.min(initial=0) < 0 or nodes.max(initial=0) >= len(points):
        raise InputError("it is damaged: a cell has no type, or uses a node that is not listed")
    notes: list[str] = []
    joined = np.arange(len(points))
    if (in_pieces or np.bincount(nodes).max() == 1) and np.isfinite(points).all():
        joined = _joined(points)

    data = grid.GetCellData()
    arrays = (data.GetArray(index) for index in range(data.GetNumberOfArrays()))
    cell_data = {array.GetName(): vtk_to_numpy(array) for array in arrays if array and array.GetName()}
    ghosts = cell_data.get("vtkGhostType", np.zeros(len(types), dtype=np.uint8))
    if not in_pieces and np.any(ghosts & vtkDataSetAttributes.DUPLICATECELL):
        raise InputError("it has ghost cells, so it is one piece of a parallel data set; pass the .pvtu file")
    types = np.where(ghosts & (vtkDataSetAttributes.DUPLICATECELL | vtkDataSetAttributes.HIDDENCELL), 0, types)
    has_facets = len({DIMENSIONS[_TYPES[kind]] for kind in np.unique(types) if kind in _TYPES}) > 1
    tags = tags_among(cell_data, len(types), has_facets, notes)

    blocks = []
    for kind in np.setdiff1d(types, (0, 1, 2, VTK_POLYHEDRON)).tolist():  # 0 to 2 are empty cells and points
        cells = np.flatnonzero(types == kind)
        for group in polygon_blocks(joined[nodes], starts[cells], sizes[cells], cells):
            if kind in _LAGRANGE:
                references = np.reshape(grid.GetCell(int(group.tags[0])).GetParametricCoords(), (-1, 3))
                block = Block(_LAGRANGE[kind], group.nodes, tags[group.tags])
                points, block = lowest_order(points, block, references, np.spacing(np.abs(stored).max()), notes)
            else:
                block = _plain_block(kind, group.nodes, tags[group.tags])
            blocks.append(block)
    polyhedra = np.flatnonzero(types == VTK_POLYHEDRON)
    faces = _faces(grid, polyhedra, joined) if polyhedra.size else []
    return Contents(points, blocks, notes=notes, faces=faces, polyhedron_tags=tags[polyhedra])


def _lists(cells: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a vtkCellArray's entries, with each list's start and size."""
    offsets = np.asarray(vtk_to_numpy(cells.GetOffsetsArray()), dtype=np.int64)
    return vtk_to_numpy(cells.GetConnectivityArray()).astype(np.int64), offsets[:-1], np.diff(offsets)


def _plain_block(kind: int, nodes: np.ndarray, tags: np.ndarray) -> Block:
    if kind in (8, 11):  # pixels and voxels list their corners in rows
        return Block("quad" if kind == 8 else "hexahedron", nodes[:, [0, 1, 3, 2, 4, 5, 7, 6][: nodes.shape[1]]], tags)
    if kind in (4, 6):  # polylines and strips of triangles
        links = np.lib.stride_tricks.sliding_window_view(nodes, kind // 2, axis=1)
        return Block(_TYPES[kind - 1], links.reshape(-1, kind // 2), np.repeat(tags, links.shape[1]))
    if kind not in _TYPES:
        raise unsupported_cells(vtkCellTypes.GetClassNameFromTypeId(kind))
    return Block(_TYPES[kind], nodes, tags)


def _faces(grid: Any, polyhedra: np.ndarray, joined: np.ndarray) -> list[Block]:
    nodes, starts, sizes = _lists(grid.GetPolyhedronFaces())
    listed, _, counts = _lists(grid.GetPolyhedronFaceLocations())
    cells = np.repeat(np.arange(len(counts)), counts)
    is_wanted = np.isin(cells, polyhedra)
    faces = listed[is_wanted]
    return polygon_blocks(joined[nodes], starts[faces], sizes[faces], np.searchsorted(polyhedra, cells[is_wanted]))


def _joined(points: np.ndarray) -> np.ndarray:
    """Return for each point the index of one that stands for all those in its place."""
    distinct, firsts, which = np.unique(points, axis=0, return_index=True, return_inverse=True)
    reach = 1e-9 * np.ptp(points, axis=0).max() + 8 * np.spacing(np.abs(points).max())
    earlier, later = search_tree(distinct).query_pairs(reach, output_type="ndarray").T
    lowest = np.arange(len(distinct))
    np.minimum.at(lowest, later, earlier)
    return firsts[lowest][which.ravel()]
