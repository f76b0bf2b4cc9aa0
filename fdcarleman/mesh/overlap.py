"""Find cells that lie over each other.

If every facet has its two cells on opposite sides, the number of cells that cover a point changes only
across the wall. Any region covered twice is then bounded by wall facets, so it is enough to
compare the cells along the wall with the cells near them.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.mesh.cells import (
    TETRA,
    TRIANGLE,
    CellKind,
    MeshArrays,
    edges_of,
    format_point,
    in_batches,
    number_node_sets,
)
from fdcarleman.mesh.tidy import split_quadrilaterals
from fdcarleman.mesh.wall.geometry import search_tree

_TOUCHING = 1e-6  # cells that share less than this part of the thinner one's width only touch
_OVERLAP_BATCH = 1000  # cells whose neighbours are compared at once
# Straight pieces through all the nodes of a second-order simplex, oriented as it is.
_PIECES = {
    6: [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
    10: [
        *([0, 4, 6, 7], [4, 1, 5, 8], [6, 5, 2, 9], [7, 8, 9, 3]),  # the corners
        *([6, 8, 4, 5], [6, 8, 5, 9], [6, 8, 9, 7], [6, 8, 7, 4]),  # the octahedron between them
    ],
}


def check_no_overlap(mesh: MeshArrays) -> np.ndarray:
    """Raise InputError if two cells overlap, and return the wall's straight facets. Each cell must be sound."""
    simplices = _straight_simplices(mesh)
    kind = TRIANGLE if mesh.kind.dimension == 2 else TETRA
    is_negative = in_batches(lambda cells: _volumes(mesh.points, cells) < 0, simplices)
    on_wall = _check_facets(kind, mesh.points, simplices, is_negative)
    corners = mesh.points[simplices]
    for first, second in _nearby_pairs(corners, np.count_nonzero(on_wall, axis=1) > 0):
        overlapping = _intersecting(corners[first], corners[second])
        if overlapping.size:
            where = format_point(corners[first[overlapping[0]]].mean(axis=0))
            raise InputError(f"cells overlap near {where}: one part of the mesh lies over another")
    cells, sides = np.nonzero(on_wall)
    return simplices[cells[:, None], np.array(kind.facets)[sides]]


def _volumes(points: np.ndarray, simplices: np.ndarray) -> np.ndarray:
    return np.linalg.det(points[simplices[..., 1:]] - points[simplices[..., :1]])


def _straight_simplices(mesh: MeshArrays) -> np.ndarray:
    cells = mesh.cells if mesh.kind.is_simplex else split_quadrilaterals(mesh.points, mesh.cells)
    corners = cells[:, : mesh.kind.dimension + 1]
    if not mesh.kind.is_curved:
        return corners
    pieces = cells[:, _PIECES[cells.shape[1]]]
    signs = np.sign(_volumes(mesh.points, pieces))
    # A piece of a sound but strongly curved cell can be inside out, and would pass for an overlap.
    return pieces.reshape(-1, corners.shape[1]) if np.all(signs == signs[:, :1]) else corners


def _check_facets(kind: CellKind, points: np.ndarray, cells: np.ndarray, is_negative: np.ndarray) -> np.ndarray:
    """Check that no facet has two cells on one side, and return which facets of each cell are on the wall."""
    facets = cells[:, kind.facets]
    earlier, later = edges_of(kind.dimension).T
    sides = ((facets[..., earlier] > facets[..., later]).sum(axis=2) + is_negative[:, None]) % 2
    facets = facets.reshape(-1, kind.dimension)
    numbers = number_node_sets(facets)
    facet_sides = 2 * numbers + sides.ravel()
    crowded = np.flatnonzero(np.bincount(facet_sides)[facet_sides] > 1)
    if crowded.size:
        where = format_point(points[facets[crowded[0]]].mean(axis=0))
        raise InputError(f"cells overlap near {where}: the mesh folds over, with two cells on one side of a facet")
    return np.bincount(numbers)[numbers].reshape(len(cells), -1) == 1


def _nearby_pairs(corners: np.ndarray, on_wall: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield, in batches, the pairs of cells whose bounding boxes overlap and of which one is on the wall."""
    low, high = corners.min(axis=1), corners.max(axis=1)
    centres, widths = (low + high) / 2, (high - low).max(axis=1)
    # The wider cell of a pair looks for the other, which keeps the search local on a graded mesh.
    ranks = np.argsort(np.argsort(widths))
    wall, inner = np.flatnonzero(on_wall), np.flatnonzero(~on_wall)
    for seekers, targets in ((wall, np.arange(len(corners))), (inner, wall)):
        tree = search_tree(centres[targets])
        for batch in np.array_split(seekers, 1 + len(seekers) // _OVERLAP_BATCH):
            found = tree.query_ball_point(centres[batch], widths[batch], p=np.inf)
            first = np.repeat(batch, [len(near) for near in found])
            second = targets[np.fromiter(chain.from_iterable(found), dtype=np.int64)]
            keep = (ranks[first] > ranks[second]) & np.all((low[first] < high[second]) & (low[second] < high[first]), 1)
            yield first[keep], second[keep]


def _intersecting(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the indices of the pairs of simplices, each shaped (pair, corner, axis), that no plane separates."""
    count, corner_count, dimension = first.shape
    both = np.concatenate([first, second], axis=1) - first[:, :1]
    edges = edges_of(corner_count)
    # A separating plane, if there is one, runs along a facet of either simplex or along an edge of each.
    if dimension == 2:
        spans = [[edge + offset] for offset in (0, 3) for edge in edges]
    else:
        spans = [[np.add((a, b), offset), np.add((a, c), offset)] for offset in (0, 4) for a, b, c in TETRA.facets]
        spans += [[edge, other + 4] for edge in edges for other in edges]
    remaining = np.arange(count)
    for span in spans:
        along = [both[:, end] - both[:, start] for start, end in span]
        normals = along[0][:, ::-1] * (1, -1) if dimension == 2 else np.cross(along[0], along[1])
        heights = np.einsum("pcx,px->cp", both, normals).reshape(2, corner_count, -1)
        low, high = heights.min(axis=1), heights.max(axis=1)
        # Parallel edges give a zero normal, which separates nothing.
        is_apart = high.min(axis=0) - low.max(axis=0) < _TOUCHING * (high - low).min(axis=0)
        both, remaining = both[~is_apart], remaining[~is_apart]
    return remaining
