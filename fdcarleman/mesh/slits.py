"""Find places where cells touch without sharing a facet, so that a wall runs between them."""

from __future__ import annotations

import numpy as np

from fdcarleman.mesh.cells import format_point, in_batches
from fdcarleman.mesh.wall.geometry import search_tree

# A facet is compared with this many of the nearest.
_NEIGHBOURS = 8
_SLIT_WIDTH = 1e-4  # the gap, over the size of the smaller facet, up to which two facets lie on each other


def find_slit(points: np.ndarray, facets: np.ndarray) -> str | None:
    """Describe a slit among the wall's straight facets, or return None if there is none."""
    nodes, counts = np.unique(points[np.unique(facets)], axis=0, return_counts=True)
    if counts.max() > 1:
        return (
            f"has separate nodes in the same place, such as {format_point(nodes[counts.argmax()])}. The slit between "
            "their cells counts as wall; if it is not one, merge the nodes (Coherence Mesh in Gmsh)"
        )
    corners = points[facets]
    centres, spans = corners.mean(axis=1), corners[:, 1:] - corners[:, :1]
    sizes, inverses = np.linalg.norm(spans, axis=2).min(axis=1), np.linalg.pinv(spans)
    tree = search_tree(centres)

    def lies_on_another(rows: np.ndarray) -> np.ndarray:
        near = tree.query(centres[rows], min(_NEIGHBOURS, len(centres)))[1]
        offsets = (centres[rows, None] - corners[near, 0])[..., None, :]
        places = offsets @ inverses[near]
        gaps = np.linalg.norm(offsets - places @ spans[near], axis=(2, 3))
        is_within = (places.min(axis=(2, 3)) > -_SLIT_WIDTH) & (places.sum(axis=(2, 3)) < 1 + _SLIT_WIDTH)
        is_close = gaps < _SLIT_WIDTH * np.minimum(sizes[rows, None], sizes[near])
        return np.any(is_within & is_close & (near != rows[:, None]), axis=1)

    if (found := np.flatnonzero(in_batches(lies_on_another, np.arange(len(facets))))).size:
        return (
            f"has cells that touch without sharing their nodes, as near {format_point(centres[found[0]])}. The slit "
            "between them counts as wall; if it is not one, use a mesh without hanging nodes or unmatched interfaces"
        )
    return None
