"""A whole wall as arrays of points and facets, with its measures and its nearest places."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.csgraph import connected_components

from fdcarleman.mesh.cells import number_node_sets

# By dimension: a facet's edges, and the facets into which their middles, numbered after the corners, split it.
EDGES: dict[int, Any] = {2: [(0, 1)], 3: [(0, 1), (1, 2), (2, 0)]}
_HALVES: dict[int, Any] = {2: [(0, 2), (2, 1)], 3: [(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)]}


class MeshingError(Exception):
    """No working mesh can be made. The message is the reason, as the user will read it."""


@dataclass(frozen=True)
class Surface:
    """The facets are segments or triangles, whose corners run so that the normals point out of the fluid."""

    points: np.ndarray
    facets: np.ndarray
    #: A number for each facet. Facets with the same number have the same tags.
    parts: np.ndarray
    #: The middle of each facet's edges, shaped (facet, edge, axis); None if all are straight.
    middles: np.ndarray | None = None

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @cached_property
    def centres(self) -> np.ndarray:
        return self.points[self.facets].mean(axis=1)

    @cached_property
    def area_vectors(self) -> np.ndarray:
        return area_vectors(self.points[self.facets])

    @cached_property
    def areas(self) -> np.ndarray:
        return np.linalg.norm(self.area_vectors, axis=1)

    @cached_property
    def normals(self) -> np.ndarray:
        return self.area_vectors / self.areas[:, None]

    @property
    def volume(self) -> float:
        return float(np.vdot(self.centres - self.points[0], self.area_vectors)) / self.dimension

    @property
    def edges(self) -> np.ndarray:
        """Each facet's edges are listed in turn, as pairs of points."""
        return self.facets[:, EDGES[self.dimension]].reshape(-1, 2)

    @property
    def half_edges(self) -> np.ndarray:
        """Each edge of a closed 3D wall has a row here, with its two places in `edges`."""
        numbers = number_node_sets(self.edges)
        if np.any(np.bincount(numbers) != 2):
            raise MeshingError("the wall touches itself, as at a baffle")
        return np.argsort(numbers, kind="stable").reshape(-1, 2)

    def mapped(self, factor: float, shift: np.ndarray) -> Surface:
        middles = None if self.middles is None else factor * self.middles + shift
        return Surface(factor * self.points + shift, self.facets, self.parts, middles)

    def flattened(self, halvings: int) -> Surface:
        """Return straight facets that follow the curved ones, by halving each edge this many times."""
        if self.middles is None:
            return self
        d, numbers = self.dimension, number_node_sets(self.edges)
        added = np.empty((numbers.max() + 1, d))
        added[numbers] = self.middles.reshape(-1, d)
        nodes = np.hstack([self.facets, len(self.points) + numbers.reshape(len(self.facets), -1)])
        middles = None
        if halvings > 1:
            places = np.vstack([np.eye(d), np.eye(d)[EDGES[d]].mean(axis=1)])[_HALVES[d]][:, EDGES[d]].mean(axis=2)
            shapes = np.concatenate([places * (2 * places - 1), 4 * places[..., EDGES[d]].prod(axis=-1)], axis=-1)
            middles = np.einsum("hen,fnx->fhex", shapes, np.vstack([self.points, added])[nodes])
            middles = middles.reshape(-1, len(EDGES[d]), d)
        facets, parts = nodes[:, _HALVES[d]].reshape(-1, d), np.repeat(self.parts, len(_HALVES[d]))
        return Surface(np.vstack([self.points, added]), facets, parts, middles).flattened(halvings - 1)


def area_vectors(corners: np.ndarray) -> np.ndarray:
    """Return normals as long as their facets are large, from corners shaped (facet, corner, axis)."""
    sides = corners[:, 1:] - corners[:, :1]
    return sides[:, 0, ::-1] * [1, -1] if corners.shape[2] == 2 else np.cross(sides[:, 0], sides[:, 1]) / 2


def angles(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the angles between two arrays of vectors. Unlike an arc cosine, this keeps a small angle's digits."""
    a, b = (rows / np.linalg.norm(rows, axis=-1, keepdims=True) for rows in (first, second))
    return 2 * np.arctan2(np.linalg.norm(a - b, axis=-1), np.linalg.norm(a + b, axis=-1))


def components(count: int, pairs: np.ndarray) -> np.ndarray:
    """Number so many things, alike for those that the pairs connect."""
    graph = sparse.coo_matrix((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def chains(edges: np.ndarray, is_end: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Join edges into paths, each as its points and its edges, that stop only at the points marked in `is_end`.

    Exactly two edges must meet at every other point. A path runs the way of its first edge where all agree.
    """
    pairs, touching = edges.tolist(), defaultdict(list)
    for index, pair in enumerate(pairs):
        for point in pair:
            touching[point].append(index)
    starts = [(index, side) for side in (0, 1) for index in np.flatnonzero(is_end[edges[:, side]]).tolist()]
    used, found = np.zeros(len(pairs), dtype=bool), []
    for index, side in starts + [(index, 0) for index in range(len(pairs))]:
        points, members = [pairs[index][side]], []
        while not used[index]:
            used[index] = True
            members.append(index)
            points.append(sum(pairs[index]) - points[-1])
            if not is_end[points[-1]]:
                index = sum(touching[points[-1]]) - index
        if members:
            found.append((np.array(points), np.array(members)))
    return found


def nearest_places(points: np.ndarray, simplices: np.ndarray, queries: np.ndarray) -> np.ndarray:
    """Return the place nearest to each query on some segments or triangles."""
    # Imported here, so that a mesh that is left alone does not wait for VTK.
    from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
    from vtkmodules.vtkCommonCore import reference, vtkPoints
    from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkGenericCell, vtkPolyData, vtkStaticCellLocator

    padding = ((0, 0), (0, 3 - points.shape[1]))
    used, corners = np.unique(simplices.ravel(), return_inverse=True)
    nodes, cells, shape, locator = vtkPoints(), vtkCellArray(), vtkPolyData(), vtkStaticCellLocator()
    nodes.SetData(numpy_to_vtk(np.pad(points[used], padding), deep=True))
    cells.SetData(simplices.shape[1], numpy_to_vtkIdTypeArray(corners.astype(np.int64), deep=True))
    shape.SetPoints(nodes)
    (shape.SetLines if simplices.shape[1] == 2 else shape.SetPolys)(cells)
    locator.SetDataSet(shape)
    locator.BuildLocator()
    found = np.pad(queries, padding).tolist()
    unused: Any = vtkGenericCell(), reference(0), reference(0), reference(0.0)
    for place in found:
        locator.FindClosestPoint(tuple(place), place, *unused)
    return np.array(found).reshape(-1, 3)[:, : points.shape[1]]
