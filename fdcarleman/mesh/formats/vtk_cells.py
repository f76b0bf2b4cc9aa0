"""Turn a VTK unstructured grid into blocks of elements."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkDataSetAttributes

from fdcarleman.errors import InputError
from fdcarleman.mesh.cells import DIMENSIONS, unsupported_cells
from fdcarleman.mesh.contents import Block, Contents, polygon_blocks
from fdcarleman.mesh.formats.lagrange import lowest_order
from fdcarleman.mesh.formats.markers import tags_among

# By VTK's numbers.
_TYPES = {3: "line", 21: "line3", 5: "triangle", 22: "triangle6", 7: "polygon", 9: "quad", 23: "quad8", 28: "quad9"}
_TYPES |= {10: "tetra", 24: "tetra10", 12: "hexahedron", 13: "wedge", 14: "pyramid"}
_LAGRANGE = {68: "line", 69: "triangle", 70: "quad", 71: "tetra", 72: "hexahedron", 73: "wedge"}
_ALIGNED = {8: ("quad", [0, 1, 3, 2]), 11: ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6])}
_CHAINS = {4: ("line", 2), 6: ("triangle", 3)}
_UNSUPPORTED = dict.fromkeys((25, 29, 33), "second-order hexahedra") | dict.fromkeys((26, 32), "second-order prisms")
_NOTHING = (0, 1, 2)
_POLYHEDRON = 42
_SAME_PLACE = 1e-9  # over the mesh's width


def grid_contents(grid: Any, *, in_pieces: bool) -> Contents:
    """Return the grid's cells. Nodes in one place are joined if it was in pieces, or if no two cells share a node."""
    if grid.GetNumberOfCells() == 0:
        return Contents(np.empty((0, 3)), [])
    stored = vtk_to_numpy(grid.GetPoints().GetData())
    points, types = stored.astype(float), _cell_types(grid)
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

    blocks, high = [], []
    for kind in np.setdiff1d(types, (*_NOTHING, _POLYHEDRON)).tolist():
        cells = np.flatnonzero(types == kind)
        for group in polygon_blocks(joined[nodes], starts[cells], sizes[cells], cells):
            block = Block(_LAGRANGE.get(kind, ""), group.nodes, tags[group.tags])
            if kind in _LAGRANGE:
                high.append((block, np.reshape(grid.GetCell(int(group.tags[0])).GetParametricCoords(), (-1, 3))))
            else:
                blocks.append(_plain_block(kind, block.nodes, block.tags))
    if high:
        points, lowered = lowest_order(points, high, float(np.spacing(np.abs(stored).max())), notes)
        blocks += lowered
    polyhedra = np.flatnonzero(types == _POLYHEDRON)
    faces = _faces(grid, polyhedra, joined) if polyhedra.size else []
    return Contents(points, blocks, notes=notes, faces=faces, polyhedron_tags=tags[polyhedra])


def _cell_types(grid: Any) -> np.ndarray:
    try:
        return vtk_to_numpy(grid.GetCellTypes())
    except TypeError:  # Before VTK 9.6 that method takes an argument, and does something else.
        return vtk_to_numpy(grid.GetCellTypesArray())


def _lists(cells: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a vtkCellArray's entries, with each list's start and size."""
    offsets = np.asarray(vtk_to_numpy(cells.GetOffsetsArray()), dtype=np.int64)
    return vtk_to_numpy(cells.GetConnectivityArray()).astype(np.int64), offsets[:-1], np.diff(offsets)


def _plain_block(kind: int, nodes: np.ndarray, tags: np.ndarray) -> Block:
    if kind in _ALIGNED:
        return Block(_ALIGNED[kind][0], nodes[:, _ALIGNED[kind][1]], tags)
    if kind in _CHAINS:
        name, width = _CHAINS[kind]
        links = np.lib.stride_tricks.sliding_window_view(nodes, width, axis=1)
        return Block(name, links.reshape(-1, width), np.repeat(tags, links.shape[1]))
    if kind not in _TYPES:
        raise unsupported_cells(_UNSUPPORTED.get(kind, f"VTK cell type {kind}"))
    return Block(_TYPES[kind], nodes, tags)


def _faces(grid: Any, polyhedra: np.ndarray, joined: np.ndarray) -> list[Block]:
    nodes, starts, sizes = _lists(grid.GetPolyhedronFaces())
    listed, _, counts = _lists(grid.GetPolyhedronFaceLocations())
    cells = np.repeat(np.arange(len(counts)), counts)
    is_wanted = np.isin(cells, polyhedra)
    faces = listed[is_wanted]
    return polygon_blocks(joined[nodes], starts[faces], sizes[faces], np.searchsorted(polyhedra, cells[is_wanted]))


def _joined(points: np.ndarray) -> np.ndarray:
    """Return for each point the first of those in its place."""
    distinct, firsts, which = np.unique(points, axis=0, return_index=True, return_inverse=True)
    reach = _SAME_PLACE * np.ptp(points, axis=0).max() + 8 * np.spacing(np.abs(points).max())
    pairs = cKDTree(distinct, balanced_tree=False).query_pairs(reach, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(distinct),) * 2)
    places = connected_components(graph, directed=False)[1]
    return firsts[np.unique(places, return_index=True)[1]][places][which.ravel()]
