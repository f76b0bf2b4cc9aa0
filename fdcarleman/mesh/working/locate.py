"""Find points in the cells of a mesh, or the nearest place for those just outside it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fdcarleman.mesh.wall.geometry import search_tree

# The points, or the cells, that are handled at once.
_POINTS_AT_ONCE = 50_000
# A curved cell or a quadrilateral is searched if its affine part puts the point no further outside than this.
_NEAR = 0.4
# A point outside is tried in the cells at the wall that have the nodes nearest to it.
_NEAREST_NODES = 24


@dataclass(frozen=True)
class Places:
    """For each point a cell, the coordinates on its reference cell, and the distance from there to the point."""

    cells: np.ndarray
    references: np.ndarray
    distances: np.ndarray


def scalar_element(space: Any) -> Any:
    return getattr(space.finat_element, "base_element", space.finat_element).fiat_equivalent


def shape_values(element: Any, references: np.ndarray) -> np.ndarray:
    """Shaped (point, node)."""
    batches = np.array_split(references, 1 + len(references) // _POINTS_AT_ONCE) if len(references) else []
    values = [element.tabulate(0, batch)[(0,) * references.shape[1]].T for batch in batches]
    return np.vstack([np.empty((0, element.space_dimension())), *values])


class Cells:
    """Cells of any order, by their nodes, which are shaped (cell, node, axis)."""

    def __init__(self, element: Any, nodes: np.ndarray, at_wall: np.ndarray) -> None:
        """`at_wall` lists the cells that have a facet on the wall."""
        self._element, self._nodes, self._at_wall = element, nodes, at_wall
        vertices = np.array(element.get_reference_element().get_vertices())
        self._dimension, self._middle = vertices.shape[1], vertices.mean(axis=0)
        self._is_simplex = len(vertices) == self._dimension + 1
        self._is_affine = nodes.shape[1] == self._dimension + 1
        values, gradients = self._tabulate(self._middle[None])
        self._centres = np.einsum("a,cax->cx", values[0], nodes)
        self._inverses = np.linalg.inv(np.einsum("cax,ar->cxr", nodes - self._centres[:, None], gradients[0]))
        self._radii = 1.05 * np.linalg.norm(nodes - self._centres[:, None], axis=2).max(axis=1, initial=0)

    def locate(self, points: np.ndarray) -> Places:
        """A distance is infinite only if there are no cells."""
        found = Places(np.zeros(len(points), dtype=int), np.zeros(points.shape), np.full(len(points), np.inf))
        if not len(points) or not len(self._nodes):
            return found
        tree = search_tree(points)
        batches = 1 + (len(self._nodes) + len(points)) // _POINTS_AT_ONCE
        for batch in np.array_split(np.arange(len(self._nodes)), min(batches, len(self._nodes))):
            counts = tree.query_ball_point(self._centres[batch], self._radii[batch], return_length=True)
            if counts.any():
                busy = batch[counts > 0]
                which = np.concatenate(tree.query_ball_point(self._centres[busy], self._radii[busy]))
                cells = np.repeat(batch, counts)
                near = self._excess(self._affine(cells, points[which])) < (1e-9 if self._is_affine else _NEAR)
                self._improve(found, points, which[near], cells[near])

        outside = np.flatnonzero(found.distances > 1e-9 * self._radii[found.cells])
        if len(outside) and len(self._at_wall):
            nodes = self._nodes[self._at_wall].reshape(-1, self._dimension)
            count = min(_NEAREST_NODES, len(nodes))
            nearest = search_tree(nodes).query(points[outside], count)[1].ravel() // self._nodes.shape[1]
            pairs = np.unique(np.repeat(outside, count) * len(self._nodes) + self._at_wall[nearest])
            self._improve(found, points, *np.divmod(pairs, len(self._nodes)))
        return found

    def _improve(self, found: Places, points: np.ndarray, which: np.ndarray, cells: np.ndarray) -> None:
        """Try each of these points in its cell, and keep the place if it is the nearest so far."""
        if not len(which):
            return
        targets = points[which] - self._centres[cells]
        references = self._affine(cells, points[which])
        distances, active = np.empty(len(which)), np.arange(len(which))
        for step in range(8):  # Newton, held inside the cell; a straight one needs a single pass
            references[active] = self._clipped(references[active])
            values, gradients = self._tabulate(references[active])
            nodes = self._nodes[cells[active]] - self._centres[cells[active], None]
            misses = targets[active] - np.einsum("na,nax->nx", values, nodes)
            distances[active] = np.linalg.norm(misses, axis=1)
            moves = np.linalg.solve(nodes.swapaxes(1, 2) @ gradients, misses[..., None])[..., 0]
            moving = np.abs(self._clipped(references[active] + moves) - references[active]).max(axis=1) > 1e-10
            if step == 7 or not moving.any():
                break
            active = active[moving]
            references[active] += moves[moving]
        order = np.lexsort((distances, which))
        best = order[np.unique(which[order], return_index=True)[1]]
        best = best[distances[best] < found.distances[which[best]]]
        for kept, new in ((found.cells, cells), (found.references, references), (found.distances, distances)):
            kept[which[best]] = new[best]

    def _affine(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        return self._middle + np.einsum("nrx,nx->nr", self._inverses[cells], points - self._centres[cells])

    def _excess(self, references: np.ndarray) -> np.ndarray:
        far_side = references.sum(axis=1) if self._is_simplex else references.max(axis=1)
        return np.maximum(-references.min(axis=1), far_side - 1)

    def _clipped(self, references: np.ndarray) -> np.ndarray:
        if not self._is_simplex:
            return np.clip(references, 0, 1)
        weights = np.maximum(np.column_stack([references, 1 - references.sum(axis=1)]), 0)
        return weights[:, :-1] / weights.sum(axis=1, keepdims=True)

    def _tabulate(self, references: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        table = self._element.tabulate(1, references)
        gradients = [table[tuple(axis)].T for axis in np.eye(self._dimension, dtype=int)]
        return table[(0,) * self._dimension].T, np.stack(gradients, axis=-1)
