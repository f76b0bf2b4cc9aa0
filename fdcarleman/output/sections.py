"""For drawing, fields are sampled on small triangles: over a 2D mesh, or on planes through a 3D one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations

import firedrake as fd
import numpy as np

from fdcarleman.mesh.extent import bounding_box
from fdcarleman.mesh.wall.geometry import search_tree
from fdcarleman.mesh.wall.metric import ON_THE_AXIS, Metric
from fdcarleman.mesh.working.locate import scalar_element, shape_values

Fields = dict[str, fd.Function]


@dataclass(frozen=True)
class Section:
    """A section is a flat picture of the domain. Only rank 0 has its arrays; elsewhere they are empty."""

    axes: tuple[int, ...]
    label: str
    points: np.ndarray
    triangles: np.ndarray
    #: The wall, as polylines.
    outline: np.ndarray
    values: dict[str, np.ndarray]
    #: Samples a further field. Every rank must call it.
    read: Callable[[fd.Function], np.ndarray]
    #: The two ends of the axis, in the meridian plane of an axisymmetric flow.
    axis: np.ndarray | None = None


def sections(mesh: fd.MeshGeometry, fields: Fields, axis: tuple[int, ...] = ()) -> list[Section]:
    """Sample fields on the whole of a 2D mesh, or on those of the three middle planes of a 3D one that meet it."""
    cells = np.arange(mesh.cell_set.size)
    vertices = np.array(mesh.coordinates.function_space().finat_element.cell.get_vertices())
    if mesh.geometric_dimension == 2:
        halves = vertices[[[0, 1, 2], [1, 3, 2]] if len(vertices) == 4 else [[0, 1, 2]]]
        whole = _section(mesh, np.repeat(cells, len(halves)), np.tile(halves, (len(cells), 1, 1)), 2, "", fields)
        return [_with_axis(whole, Metric(mesh, axis)) if axis else whole]
    corners, made = sampler(cells, vertices[None])(mesh.coordinates), []
    for normal, lower, upper in zip(range(3), *bounding_box(mesh), strict=True):
        middle = (lower + upper) / 2
        heights = corners[..., normal] - middle - 1e-4 * (upper - lower)  # misses a regular mesh's vertices
        label = f"{'xyz'[normal]} = {middle if abs(middle) > 1e-9 * (upper - lower) else 0:.4g}"
        crossed, triangles = _cut(vertices, heights)
        if mesh.comm.allreduce(len(crossed)):
            made.append(_section(mesh, crossed, triangles, normal, label, fields))
    return made[::-1]


def _with_axis(section: Section, metric: Metric) -> Section:
    """Take the axis out of the wall's outline."""
    if not len(outline := section.outline):
        return section
    r = outline @ metric.radial - metric.offset
    on_axis = r.max(axis=1) < ON_THE_AXIS * r.max()
    points = outline[on_axis].reshape(-1, 2)
    return replace(
        section, outline=outline[~on_axis], axis=points[points[:, np.ptp(points, axis=0).argmax()].argsort()[[0, -1]]]
    )


def sampler(cells: np.ndarray, places: np.ndarray) -> Callable[[fd.Function], np.ndarray]:
    """Return a call that reads a Lagrange field with no kernel, at reference points (cells or 1, points, d)."""
    distinct, which = np.unique(places.reshape(-1, places.shape[2]), axis=0, return_inverse=True)

    def sample(field: fd.Function) -> np.ndarray:
        space, nodal = field.function_space(), field.dat.data_ro_with_halos
        table = shape_values(scalar_element(space), distinct)[which.reshape(places.shape[:2])]
        return np.einsum("cpa,ca...->cp...", table, nodal[space.cell_node_map().values_with_halo[cells]])

    return sample


def _section(
    mesh: fd.MeshGeometry, cells: np.ndarray, corners: np.ndarray, normal: int, label: str, fields: Fields
) -> Section:
    """Divide triangles, given by their cells and reference corners, into about 8000: enough to look smooth."""
    lattice, triangles = _lattice(int(np.clip(np.sqrt(8000 / mesh.comm.allreduce(len(cells))), 1, 24)))
    sample, axes = sampler(cells, lattice @ corners), tuple(axis for axis in range(3) if axis != normal)

    def read(field: fd.Function) -> np.ndarray:
        local = sample(field)
        return np.concatenate(mesh.comm.gather(local) or [local[:0]]).reshape(-1, *field.ufl_shape)

    points = read(mesh.coordinates)[:, axes].reshape(-1, len(lattice), 2)
    triangles = triangles + len(lattice) * np.arange(len(points))[:, None, None]
    sides = np.concatenate([points[:, lattice[:, corner] == 0] for corner in range(3)])
    if len(sides):  # the wall is made of the sides that no two triangles share
        middles = sides.mean(axis=1)
        sides = sides[search_tree(middles).query(middles, 2)[0][:, 1] > 1e-7 * np.ptp(middles)]
    values = {name: read(field) for name, field in fields.items()}
    return Section(axes, label, points.reshape(-1, 2), triangles.reshape(-1, 3), sides, values, read)


def _cut(vertices: np.ndarray, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the triangles in which a plane meets tetrahedra: their cells, and their corners in the reference cell."""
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
    """Return the barycentric points and the triangles that divide a triangle's sides in n."""
    steps = [(i, j) for i in range(n + 1) for j in range(n + 1 - i)]
    at = {step: number for number, step in enumerate(steps)}
    upright = [(at[i, j], at[i + 1, j], at[i, j + 1]) for i, j in steps if i + j < n]
    inverted = [(at[i + 1, j], at[i + 1, j + 1], at[i, j + 1]) for i, j in steps if i + j < n - 1]
    return np.array([(n - i - j, i, j) for i, j in steps]) / n, np.array(upright + inverted)
