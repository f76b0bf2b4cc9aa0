"""Find points in the cells of a mesh, or the nearest place for those just outside it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np

from fdcarleman.mesh.cells import in_batches, search_tree
from fdcarleman.mesh.functions import cell_nodes, tabulate
from fdcarleman.runtime.internals import exterior_facets, scalar_element

# This many points, or cells, are handled at once.
_BATCH = 50_000


@dataclass(frozen=True)
class Places:
    """Each point has a cell, coordinates on its reference cell, and a distance from the place that those give."""

    cells: np.ndarray
    references: np.ndarray
    distances: np.ndarray


def shape_values(element: Any, references: np.ndarray) -> np.ndarray:
    """Return the shape functions at reference points, shaped (point, node)."""
    if not len(references):
        return np.empty((0, element.space_dimension()))
    return in_batches(lambda batch: element.tabulate(0, batch)[(0,) * batch.shape[1]].T, references, size=_BATCH)


class Cells:
    """The cells may be of any order. They are given by their nodes, shaped (cell, node, axis)."""

    def __init__(self, element: Any, nodes: np.ndarray, at_wall: np.ndarray) -> None:
        """`at_wall` lists the cells that have a facet on the wall."""
        self._element, self._nodes, self._at_wall = element, nodes, at_wall
        vertices = np.array(element.get_reference_element().get_vertices())
        self._dimension, self._middle = vertices.shape[1], vertices.mean(axis=0)
        self._is_simplex = len(vertices) == self._dimension + 1
        self._is_affine = nodes.shape[1] == self._dimension + 1
        values, gradients = tabulate(self._element, self._middle[None])
        self._centres = np.einsum("a,cax->cx", values[0], nodes)
        self._inverses = np.linalg.inv(np.einsum("cax,ar->cxr", nodes - self._centres[:, None], gradients[0]))
        self._radii = 1.05 * np.linalg.norm(nodes - self._centres[:, None], axis=2).max(axis=1, initial=0)

    @classmethod
    def of(cls, mesh: fd.MeshGeometry, gathered: bool = False) -> Cells:
        """Return this rank's own cells of a mesh, or those of all ranks in turn."""
        nodes = cell_nodes(mesh)[: mesh.cell_set.size]
        at_wall = np.isin(np.arange(len(nodes)), exterior_facets(mesh)[0])
        if gathered:
            nodes, at_wall = (np.concatenate(mesh.comm.allgather(part)) for part in (nodes, at_wall))
        return cls(scalar_element(mesh.coordinates.function_space()), nodes, np.flatnonzero(at_wall))

    def locate(self, points: np.ndarray) -> Places:
        """Find each point's place. Its distance is infinite if it is outside, and no cells are at the wall."""
        found = Places(np.zeros(len(points), dtype=int), np.zeros(points.shape), np.full(len(points), np.inf))
        if not len(points) or not len(self._nodes):
            return found
        tree = search_tree(points)
        batches = 1 + (len(self._nodes) + len(points)) // _BATCH
        for batch in np.array_split(np.arange(len(self._nodes)), min(batches, len(self._nodes))):
            counts = tree.query_ball_point(self._centres[batch], self._radii[batch], return_length=True)
            if counts.any():
                busy = batch[counts > 0]
                which = np.concatenate(tree.query_ball_point(self._centres[busy], self._radii[busy]))
                cells = np.repeat(batch, counts)
                # The affine part of a curved cell, or of a quadrilateral, may put an inner point well outside.
                near = self._excess(self._affine(cells, points[which])) < (1e-9 if self._is_affine else 0.4)
                self._improve(found, points, which[near], cells[near])

        outside = np.flatnonzero(found.distances > 1e-9 * self._radii[found.cells])
        if len(outside) and len(self._at_wall):
            # A point outside is tried in the cells at the wall that have the nodes nearest to it.
            nodes = self._nodes[self._at_wall].reshape(-1, self._dimension)
            count = min(24, len(nodes))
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
            values, gradients = tabulate(self._element, references[active])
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
