"""Fields sampled on small triangles for drawing: over a 2D mesh, or on planes through a 3D one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations

import firedrake as fd
import numpy as np

from fdcarleman.mesh.extent import bounding_box
from fdcarleman.mesh.wall.geometry import search_tree
from fdcarleman.mesh.working.locate import scalar_element, shape_values

# About this many triangles a section show a smooth field, and draw quickly.
TRIANGLES = 8000


@dataclass(frozen=True)
class Section:
    """A flat picture of the domain. Only rank 0 has its arrays; elsewhere they are empty."""

    axes: tuple[int, ...]
    label: str
    points: np.ndarray
    triangles: np.ndarray
    #: The wall, as polylines.
    outline: np.ndarray
    values: dict[str, np.ndarray]


class Cut:
    """Triangles in the cells of a mesh, finely divided. It reads Lagrange fields with no kernel, and no search."""

    def __init__(
        self, mesh: fd.MeshGeometry, cells: np.ndarray, corners: np.ndarray, axes: tuple[int, ...], label: str
    ) -> None:
        self.count = mesh.comm.allreduce(len(cells))
        lattice, triangles = _lattice(int(np.clip(np.sqrt(TRIANGLES / max(self.count, 1)), 1, 24)))
        self._comm, self._places = mesh.comm, _Places(cells, lattice @ corners)
        points = self.read(mesh.coordinates)[:, axes].reshape(-1, len(lattice), 2)
        triangles = triangles + len(lattice) * np.arange(len(points))[:, None, None]
        sides = np.concatenate([points[:, lattice[:, corner] == 0] for corner in range(3)])
        self._bare = Section(axes, label, points.reshape(-1, 2), triangles.reshape(-1, 3), _unshared(sides), {})

    def read(self, field: fd.Function) -> np.ndarray:
        local = self._places.read(field)
        return np.concatenate(self._comm.gather(local) or [local[:0]]).reshape(-1, *field.ufl_shape)

    def section(self, fields: dict[str, fd.Function]) -> Section:
        return replace(self._bare, values={name: self.read(field) for name, field in fields.items()})


class _Places:
    """Reference points of shape (cells, points, d)."""

    def __init__(self, cells: np.ndarray, places: np.ndarray) -> None:
        self._cells, self._shape = cells, places.shape[:2]
        self._distinct, self._which = np.unique(places.reshape(-1, places.shape[2]), axis=0, return_inverse=True)

    def read(self, field: fd.Function) -> np.ndarray:
        space, nodal = field.function_space(), field.dat.data_ro_with_halos
        table = shape_values(scalar_element(space), self._distinct)[self._which.reshape(self._shape)]
        return np.einsum("cpa,ca...->cp...", table, nodal[space.cell_node_map().values_with_halo[self._cells]])


def sections(mesh: fd.MeshGeometry, fields: dict[str, fd.Function]) -> list[Section]:
    return [cut.section(fields) for cut in cuts(mesh)]


def cuts(mesh: fd.MeshGeometry) -> list[Cut]:
    """The whole of a 2D mesh, or those of the three planes through the middle of a 3D one that meet it."""
    cells = np.arange(mesh.cell_set.size)
    vertices = np.array(mesh.coordinates.function_space().finat_element.cell.get_vertices())
    if mesh.geometric_dimension == 2:
        halves = vertices[[[0, 1, 2], [1, 3, 2]] if len(vertices) == 4 else [[0, 1, 2]]]
        return [Cut(mesh, np.repeat(cells, len(halves)), np.tile(halves, (len(cells), 1, 1)), (0, 1), "")]
    corners = _Places(cells, np.tile(vertices, (len(cells), 1, 1))).read(mesh.coordinates)
    made = []
    for normal, lower, upper in zip(range(3), *bounding_box(mesh), strict=True):
        middle = (lower + upper) / 2
        heights = corners[..., normal] - middle - 1e-4 * (upper - lower)  # misses a regular mesh's vertices
        axes = tuple(axis for axis in range(3) if axis != normal)
        label = f"{'xyz'[normal]} = {middle if abs(middle) > 1e-9 * (upper - lower) else 0:.4g}"
        made.append(Cut(mesh, *_cut(vertices, heights), axes, label))
    return [cut for cut in reversed(made) if cut.count]


def _cut(vertices: np.ndarray, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The triangles in which a plane meets tetrahedra: their cells, and their corners in the reference cell."""
    edges = np.array(list(combinations(range(4), 2)))
    cells, corners = [], []
    for cell in np.flatnonzero((heights > 0).any(axis=1) & (heights <= 0).any(axis=1)):
        h = heights[cell]
        a, b = edges[(h[edges[:, 0]] > 0) != (h[edges[:, 1]] > 0)].T
        crossings = vertices[a] + (h[a] / (h[a] - h[b]))[:, None] * (vertices[b] - vertices[a])
        # Of four crossings in this order, the first and the last are opposite.
        for first in range(len(crossings) - 2):
            cells.append(cell)
            corners.append(crossings[first : first + 3])
    return np.array(cells, dtype=int), np.reshape(corners, (-1, 3, 3))


def _lattice(n: int) -> tuple[np.ndarray, np.ndarray]:
    """The barycentric points and the triangles that divide a triangle's sides in n."""
    steps = [(i, j) for i in range(n + 1) for j in range(n + 1 - i)]
    at = {step: number for number, step in enumerate(steps)}
    upright = [(at[i, j], at[i + 1, j], at[i, j + 1]) for i, j in steps if i + j < n]
    inverted = [(at[i + 1, j], at[i + 1, j + 1], at[i, j + 1]) for i, j in steps if i + j < n - 1]
    return np.array([(n - i - j, i, j) for i, j in steps]) / n, np.array(upright + inverted)


def _unshared(sides: np.ndarray) -> np.ndarray:
    if not len(sides):
        return sides
    middles = sides.mean(axis=1)
    gaps = search_tree(middles).query(middles, 2)[0][:, 1]
    return sides[gaps > 1e-7 * np.ptp(middles)]
