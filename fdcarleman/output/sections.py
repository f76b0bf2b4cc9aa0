"""For drawing, fields are sampled on small triangles: over a 2D mesh, or on planes through a 3D one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import combinations

import firedrake as fd
import numpy as np

from fdcarleman.mesh.extent import bounding_box
from fdcarleman.mesh.meshing.surface import components
from fdcarleman.mesh.wall.geometry import search_tree
from fdcarleman.mesh.wall.metric import ON_THE_AXIS, Metric
from fdcarleman.mesh.working.locate import shape_values
from fdcarleman.runtime.internals import geometry_element, scalar_element

Fields = dict[str, fd.Function]
# A plane whose normal has this cosine with a coordinate's direction is turned to face it.
ALIGNED = 0.99


@dataclass(frozen=True)
class Section:
    """A section is a flat picture of the domain. Only rank 0 has its arrays; elsewhere they are empty."""

    #: The rows are the directions to the right and upwards, and in 3D that towards the viewer.
    frame: np.ndarray
    origin: np.ndarray
    points: np.ndarray
    triangles: np.ndarray
    #: The wall, as polylines.
    outline: np.ndarray
    values: dict[str, np.ndarray]
    #: Samples a further field. Every rank must call it.
    read: Callable[[fd.Function], np.ndarray]
    #: The two ends of the axis, in the meridian plane of an axisymmetric flow.
    axis: np.ndarray | None = None
    label: str = ""
    #: The names of the two coordinates. A picture without them is drawn without axes.
    names: tuple[str, ...] = ()
    #: For a wall seen at a slant: its darkness at the points, and the sensors in front of it and behind it.
    shade: np.ndarray | None = None
    sensors: tuple[np.ndarray, ...] = ()
    #: The places of the letters that name cross-sections.
    letters: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def is_long(self) -> bool:
        return bool(len(self.points) and np.ptp(self.points[:, 0]) > 2.5 * np.ptp(self.points[:, 1]))


def section(mesh: fd.MeshGeometry, fields: Fields, axis: tuple[int, ...] = ()) -> Section:
    """Sample fields on the whole of a 2D mesh, or on the plane that a 3D one lies closest to."""
    cells, vertices = np.arange(mesh.cell_set.size), _vertices(mesh)
    if mesh.geometric_dimension == 2:
        halves = vertices[[[0, 1, 2], [1, 3, 2]] if len(vertices) == 4 else [[0, 1, 2]]]
        cells, corners = np.repeat(cells, len(halves)), np.tile(halves, (len(cells), 1, 1))
        whole = replace(sampled(mesh, cells, corners, np.eye(2), np.zeros(2), fields), names=("x", "y"))
        return _with_axis(whole, Metric(mesh, axis)) if axis else whole
    corners = sampler(cells, vertices[None])(mesh.coordinates)
    volumes, x = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])), corners.mean(axis=1)
    x, volumes = (np.concatenate(mesh.comm.allgather(part)) for part in (x, volumes))
    # Where the principal axes are in doubt, as in a cube or a straight tube, this bias takes the mesh's own.
    centre, spread = np.average(x, axis=0, weights=volumes), np.cov(x.T, aweights=volumes, bias=True)
    frame = np.linalg.eigh(spread + np.linalg.eigvalsh(spread)[0] * np.diag([1, 0.5, 0]))[1].T[::-1]
    frame *= np.sign(frame[range(3), np.abs(frame).argmax(axis=1)])[:, None]
    if frame[2, k := frame[2].argmax()] < ALIGNED:
        found = cut(mesh, np.r_[frame[:2], [np.cross(*frame[:2])]], centre, fields)
        return replace(found, label="lengthwise", names=("ξ", "η"))
    first, second = sorted({0, 1, 2} - {k}, key=lambda j: spread[j, j] < spread.diagonal().max() / 2)
    right, up = np.eye(3)[[first, second]]
    level = centre[k].round(2 - int(np.floor(np.log10(np.ptp(bounding_box(mesh), axis=0)[k])))) + 0
    found = cut(mesh, np.array([right, up, np.cross(right, up)]), centre * np.eye(3)[k], fields)
    return replace(found, label=f"{'xyz'[k]} = {level:.6g}", names=("xyz"[first], "xyz"[second]))


def cut(mesh: fd.MeshGeometry, frame: np.ndarray, origin: np.ndarray, fields: Fields) -> Section:
    """Sample fields where a plane meets a 3D mesh."""
    vertices, extent = _vertices(mesh), np.ptp(bounding_box(mesh), axis=0).min()
    corners = sampler(np.arange(mesh.cell_set.size), vertices[None])(mesh.coordinates)
    heights = (corners - origin) @ frame[2] - 1e-4 * extent  # misses a regular mesh's vertices
    return sampled(mesh, *_crossings(vertices, heights), frame, origin, fields)


def loops(outline: np.ndarray) -> np.ndarray:
    """Number the polylines, alike for those that are joined."""
    ends = outline[:, [0, -1]].reshape(-1, 2)
    pairs = search_tree(ends).query_pairs(1e-7 * np.ptp(ends, axis=0).max(), output_type="ndarray")
    return components(len(outline), pairs // 2)


def _vertices(mesh: fd.MeshGeometry) -> np.ndarray:
    return np.array(geometry_element(mesh).cell.get_vertices())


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

    def sample(function: fd.Function) -> np.ndarray:
        space, nodal = function.function_space(), function.dat.data_ro_with_halos
        table = shape_values(scalar_element(space), distinct)[which.reshape(places.shape[:2])]
        return np.einsum("cpa,ca...->cp...", table, nodal[space.cell_node_map().values_with_halo[cells]])

    return sample


def sampled(
    mesh: fd.MeshGeometry, cells: np.ndarray, corners: np.ndarray, frame: np.ndarray, origin: np.ndarray, fields: Fields
) -> Section:
    """Divide triangles, given by their cells and reference corners, into about 8000: enough to look smooth."""
    lattice, triangles = _lattice(int(np.clip(np.sqrt(8000 / max(mesh.comm.allreduce(len(cells)), 1)), 1, 24)))
    sample = sampler(cells, lattice @ corners)

    def read(function: fd.Function) -> np.ndarray:
        local = sample(function)
        return np.concatenate(mesh.comm.gather(local) or [local[:0]]).reshape(-1, *function.ufl_shape)

    points = ((read(mesh.coordinates) - origin) @ frame[:2].T).reshape(-1, len(lattice), 2)
    triangles = triangles + len(lattice) * np.arange(len(points))[:, None, None]
    sides = np.concatenate([points[:, lattice[:, corner] == 0] for corner in range(3)])
    if len(sides):  # the wall is made of the sides that no two triangles share
        middles = sides.mean(axis=1)
        sides = sides[search_tree(middles).query(middles, 2)[0][:, 1] > 1e-7 * np.ptp(middles)]
    values = {name: read(function) for name, function in fields.items()}
    return Section(frame, origin, points.reshape(-1, 2), triangles.reshape(-1, 3), sides, values, read)


def _crossings(vertices: np.ndarray, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
