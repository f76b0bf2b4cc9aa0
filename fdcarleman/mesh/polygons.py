"""Cut polygons into triangles, in a way that does not depend on where a polygon's list of corners starts or turns."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.mesh.cells import format_point, in_batches
from fdcarleman.mesh.contents import Block, Contents, polygon_blocks

SLIVER = 0.05  # a piece below this share of the mean piece is avoided, at the price of a new point
FLAT = 1e-9  # and one below this share is no piece at all
# The two ways to cut a quadrilateral, as six-node triangles. The first three nodes of each serve a straight one.
_HALVES = np.array([[[0, 1, 2, 4, 5, 8], [0, 2, 3, 8, 6, 7]], [[0, 1, 3, 4, 8, 7], [1, 2, 3, 5, 6, 8]]])


def without_polygons(contents: Contents) -> Contents:
    """Return a 2D mesh's polygons as quadrilaterals if they all are convex ones, and otherwise as triangles."""
    is_polygon = [b.name == "polygon" or (b.name == "quad" and _repeats(b.nodes).any()) for b in contents.blocks]
    if not any(is_polygon):
        return contents
    polygons = without_repeats([block for block, taken in zip(contents.blocks, is_polygon, strict=True) if taken])
    others = [block for block, taken in zip(contents.blocks, is_polygon, strict=True) if not taken]
    points = np.pad(contents.points, ((0, 0), (0, 3 - contents.points.shape[1])))
    if short := [block for block in polygons if block.nodes.shape[1] < 3]:
        raise InputError(f"the cell near {format_point(points[short[0].nodes[0, 0]])} is degenerate: it has no area")
    corners = np.array([[0, 1, 2], [1, 2, 3], [2, 3, 0], [3, 0, 1]])
    if all(b.nodes.shape[1] == 4 and _least_share(points, b.nodes, corners).min() > 1e-3 for b in polygons):
        return replace(contents, blocks=others + [replace(block, name="quad") for block in polygons])
    points, triangles = triangulate(points, polygons, np.zeros(len(points), dtype=bool))
    return replace(contents, points=points, blocks=others + triangles)


def without_repeats(blocks: list[Block]) -> list[Block]:
    """Drop each corner that repeats the one before: many formats write a triangle as a collapsed quadrilateral."""
    kept = []
    for block in blocks:
        is_new = ~_repeats(block.nodes)
        is_new[:, 0] |= ~is_new.any(axis=1)
        sizes = is_new.sum(axis=1)
        kept += (
            [block] if is_new.all() else polygon_blocks(block.nodes[is_new], sizes.cumsum() - sizes, sizes, block.tags)
        )
    return kept


def triangulate(points: np.ndarray, blocks: list[Block], is_marked: np.ndarray) -> tuple[np.ndarray, list[Block]]:
    """Return the points, with any new ones, and the triangles of some polygons in 3D.

    A triangle has its polygon's tag and direction. A polygon that is listed twice is cut the same way both times.
    One whose nodes are all marked is cut at its centre.
    """
    cut = []
    for size in dict.fromkeys(block.nodes.shape[1] for block in blocks):
        alike = [block for block in blocks if block.nodes.shape[1] == size]
        points, triangles, parents = _cut(points, np.concatenate([block.nodes for block in alike]), is_marked)
        order = np.argsort(parents, kind="stable")
        cut.append(Block("triangle", triangles[order], np.concatenate([block.tags for block in alike])[parents[order]]))
    return points, cut


def split_quadrilaterals(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Cut cell i into triangles 2i and 2i + 1, along the shorter diagonal unless that one lies outside it."""
    corners = points[cells[:, _HALVES[..., :3]]]
    areas = np.linalg.det(corners[..., 1:, :] - corners[..., :1, :])
    is_inside = areas.prod(axis=2) > 1e-6 * areas.sum(axis=2) ** 2
    diagonals = np.linalg.norm(points[cells[:, :2]] - points[cells[:, 2:4]], axis=2)
    width = 6 if cells.shape[1] == 9 else 3
    halves = _HALVES[np.where(is_inside, diagonals, np.inf).argmin(axis=1), :, :width]
    return np.take_along_axis(cells, halves.reshape(len(cells), -1), axis=1).reshape(-1, width)


def normals(corners: np.ndarray) -> np.ndarray:
    """Return twice the area vectors of triangles shaped (..., corner, axis)."""
    return np.cross(corners[..., 1, :] - corners[..., 0, :], corners[..., 2, :] - corners[..., 0, :])


def _repeats(nodes: np.ndarray) -> np.ndarray:
    return nodes == np.roll(nodes, 1, axis=1)


def _cut(points: np.ndarray, polygons: np.ndarray, is_marked: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fan each polygon from its lowest node, or else from its centre, or else clip its ears."""
    count, size = polygons.shape
    if size == 3:
        return points, polygons, np.arange(count)
    polygons = np.take_along_axis(polygons, (polygons.argmin(axis=1)[:, None] + np.arange(size)) % size, axis=1)
    is_reversed = polygons[:, 1] > polygons[:, -1]
    polygons[is_reversed, 1:] = polygons[is_reversed, :0:-1]
    fan = np.array([(0, corner, corner + 1) for corner in range(1, size - 1)])
    is_fan = (_least_share(points, polygons, fan) > SLIVER) & ~is_marked[polygons].all(axis=1)
    pieces = [(polygons[is_fan][:, fan], np.flatnonzero(is_fan))]
    if (rest := np.flatnonzero(~is_fan)).size:
        distinct, which = np.unique(polygons[rest], axis=0, return_inverse=True)
        centred = np.column_stack([polygons[rest], len(points) + which.ravel()])
        points = np.concatenate([points, points[distinct].mean(axis=1)])
        star = np.array([(size, corner, (corner + 1) % size) for corner in range(size)])
        is_star = _least_share(points, centred, star) > FLAT
        pieces.append((centred[is_star][:, star], rest[is_star]))
        pieces += [(_clip_ears(points, polygons[row])[None], np.array([row])) for row in rest[~is_star]]
    triangles = np.concatenate([nodes.reshape(-1, 3) for nodes, _ in pieces])
    parents = np.concatenate([np.repeat(rows, nodes.shape[1]) for nodes, rows in pieces])
    triangles[is_reversed[parents]] = triangles[is_reversed[parents], ::-1]
    return points, triangles, parents


def _least_share(points: np.ndarray, polygons: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """Return the signed area of the least of each polygon's triangles, over their mean."""

    def least(batch: np.ndarray) -> np.ndarray:
        areas = normals(points[batch[:, pattern]])
        along = (areas * areas.sum(axis=1, keepdims=True)).sum(axis=2)
        return along.min(axis=1) / np.maximum(along.mean(axis=1), np.finfo(float).tiny)

    return in_batches(least, polygons)


def _clip_ears(points: np.ndarray, polygon: np.ndarray) -> np.ndarray:
    from vtkmodules.vtkCommonCore import vtkIdList
    from vtkmodules.vtkCommonDataModel import vtkPolygon

    corners = points[polygon] - points[polygon[0]]
    corners /= max(np.abs(corners).max(), np.finfo(float).tiny)
    outline, found = vtkPolygon(), vtkIdList()
    for index, corner in enumerate(corners):
        outline.GetPoints().InsertNextPoint(corner)
        outline.GetPointIds().InsertNextId(index)
    outline.TriangulateLocalIds(0, found)
    pattern = np.array([found.GetId(index) for index in range(found.GetNumberOfIds())], dtype=int).reshape(-1, 3)
    if len(pattern) != len(polygon) - 2 or _least_share(points, polygon[None], pattern)[0] <= FLAT:
        where = format_point(points[polygon].mean(axis=0))
        raise InputError(f"the polygon near {where} is flat or crosses itself; mesh that place again")
    return polygon[pattern]
