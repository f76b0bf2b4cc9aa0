"""Find cells that lie over each other, and cells that touch without sharing a facet.

If every facet has its two cells on opposite sides, the number of cells that cover a point changes only
across the wall. Any region covered twice is then bounded by wall facets, so it is enough to
compare the cells along the wall with the cells near them.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain, combinations

import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.mesh.cells import TETRA, TRIANGLE, MeshArrays, format_point, in_batches, number_node_sets, search_tree
from fdcarleman.mesh.polygons import split_quadrilaterals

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
    simplices, d = _straight_simplices(mesh), mesh.kind.dimension
    facets = simplices[:, (TRIANGLE if d == 2 else TETRA).facets]
    # The parity of a facet's corners, with the sign of its cell's volume, says on which side of it the cell lies.
    swaps = sum(facets[..., earlier] > facets[..., later] for earlier, later in combinations(range(d), 2))
    is_negative = in_batches(lambda cells: _volumes(mesh.points, cells) < 0, simplices)
    numbers = number_node_sets(facets.reshape(-1, d)).reshape(len(simplices), -1)
    sides = 2 * numbers + (swaps + is_negative[:, None]) % 2
    if len(crowded := facets[np.bincount(sides.ravel())[sides] > 1]):
        where = format_point(mesh.points[crowded[0]].mean(axis=0))
        raise InputError(f"cells overlap near {where}: the mesh folds over, with two cells on one side of a facet")
    on_wall, corners = np.bincount(numbers.ravel())[numbers] == 1, mesh.points[simplices]
    for first, second in _nearby_pairs(corners, on_wall.any(axis=1)):
        if (overlapping := _intersecting(corners[first], corners[second])).size:
            where = format_point(corners[first[overlapping[0]]].mean(axis=0))
            raise InputError(f"cells overlap near {where}: one part of the mesh lies over another")
    return facets[on_wall]


def slit_notes(corners: np.ndarray) -> list[str]:
    """Describe a place where one of the wall's facets, shaped (facet, corner, axis), lies on another, if any does."""
    centres, spans = corners.mean(axis=1), corners[:, 1:] - corners[:, :1]
    sizes, inverses = np.linalg.norm(spans, axis=2).min(axis=1), np.linalg.pinv(spans)
    tree, width = search_tree(centres), 1e-4  # of the widest slit, over the size of the smaller facet

    def lies_on_another(rows: np.ndarray) -> np.ndarray:
        near = tree.query(centres[rows], min(8, len(centres)))[1]
        offsets = (centres[rows, None] - corners[near, 0])[..., None, :]
        places = offsets @ inverses[near]
        gaps = np.linalg.norm(offsets - places @ spans[near], axis=(2, 3))
        is_within = (places.min(axis=(2, 3)) > -width) & (places.sum(axis=(2, 3)) < 1 + width)
        is_close = gaps < width * np.minimum(sizes[rows, None], sizes[near])
        return np.any(is_within & is_close & (near != rows[:, None]), axis=1)

    return [
        f"has cells that touch without sharing their nodes, as near {format_point(centre)}. The slit between them "
        "counts as wall; if it is not one, merge the nodes (Coherence Mesh in Gmsh), and leave none hanging"
        for centre in centres[in_batches(lies_on_another, np.arange(len(centres)))][:1]
    ]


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


def _nearby_pairs(corners: np.ndarray, on_wall: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield, in batches, the pairs of cells whose bounding boxes overlap and of which one is on the wall."""
    low, high = corners.min(axis=1), corners.max(axis=1)
    centres, widths = (low + high) / 2, (high - low).max(axis=1)
    # The wider cell of a pair looks for the other, which keeps the search local on a graded mesh.
    ranks = np.argsort(np.argsort(widths))
    wall, inner = np.flatnonzero(on_wall), np.flatnonzero(~on_wall)
    for seekers, targets in ((wall, np.arange(len(corners))), (inner, wall)):
        tree = search_tree(centres[targets])
        for batch in np.array_split(seekers, 1 + len(seekers) // 1000):
            found = tree.query_ball_point(centres[batch], widths[batch], p=np.inf)
            first = np.repeat(batch, [len(near) for near in found])
            second = targets[np.fromiter(chain.from_iterable(found), dtype=np.int64)]
            keep = (ranks[first] > ranks[second]) & np.all((low[first] < high[second]) & (low[second] < high[first]), 1)
            yield first[keep], second[keep]


def _intersecting(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the indices of the pairs of simplices, each shaped (pair, corner, axis), that no plane separates."""
    count, corner_count, dimension = first.shape
    both = np.concatenate([first, second], axis=1) - first[:, :1]
    edges = np.array(list(combinations(range(corner_count), 2)))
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
        # Cells that share a millionth of their width only touch. The zero normal of parallel edges separates nothing.
        is_apart = high.min(axis=0) - low.max(axis=0) < 1e-6 * (high - low).min(axis=0)
        both, remaining = both[~is_apart], remaining[~is_apart]
    return remaining
