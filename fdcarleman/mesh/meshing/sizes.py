"""The size that the cells should have at each place."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from fdcarleman.mesh.cells import in_batches, search_tree
from fdcarleman.mesh.meshing.surface import Surface

# By dimension, the growth of the size with the distance from a small feature.
GROWTH = {2: 0.5, 3: 0.8}
# A cell may be this many times as long as its gap is wide.
GAP_CELL = {2: 1.0, 3: 2.0}


@dataclass(frozen=True)
class Sizes:
    """The size at a place is the least of `largest` and of cones that rise from some sources."""

    largest: float
    #: Rows of a place and the size there.
    sources: np.ndarray

    @property
    def growth(self) -> float:
        return GROWTH[self.sources.shape[1] - 1]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        places, sizes = self.sources[:, :-1], self.sources[:, -1]

        def lowest(batch: np.ndarray) -> np.ndarray:
            return (sizes + self.growth * cdist(batch, places)).min(axis=1, initial=self.largest)

        return in_batches(lowest, points, size=1 + 2_000_000 // (1 + len(places)))

    def limited(self, places: np.ndarray, sizes: np.ndarray) -> Sizes:
        """Add these sources. Of those that are alike and close together, only the smallest is kept."""
        rows = np.column_stack([places, sizes])[sizes < self.largest]
        rows = rows[np.argsort(rows[:, -1], kind="stable")]
        levels = np.floor(np.log2(rows[:, -1:]))
        _, kept = np.unique(np.hstack([levels, np.floor(rows[:, :-1] / 2 ** (levels - 1))]), axis=0, return_index=True)
        return Sizes(self.largest, np.vstack([self.sources, rows[kept]]))


def gap_sizes(wall: Surface, largest: float) -> Sizes:
    """Fit the sizes to narrow gaps. A gap is as wide as the largest ball in the fluid that touches a facet."""
    d, x, normals = wall.dimension, wall.centres, wall.normals
    tree, radii, opposite = search_tree(x), np.full(len(x), largest / GAP_CELL[d] / 2), np.arange(len(x))
    active = np.arange(len(x))
    for _ in range(8):
        distances, nearest = tree.query(x[active] - radii[active, None] * normals[active])
        inside = distances < 0.95 * radii[active]
        active, nearest = active[inside], nearest[inside]
        chords = x[active] - x[nearest]
        radii[active] = np.sum(chords**2, axis=1) / (2 * np.sum(chords * normals[active], axis=1))
        opposite[active] = nearest
    narrow = np.sum(normals * normals[opposite], axis=1) < -0.85  # a gap's walls face each other, and a corner's do not
    sizes = np.maximum(2 * GAP_CELL[d] * radii[narrow], (1 / 30 if d == 2 else 1 / 6) * largest)  # walls may touch
    return Sizes(largest, np.empty((0, d + 1))).limited(x[narrow], sizes)
