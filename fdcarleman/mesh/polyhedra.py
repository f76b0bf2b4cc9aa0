"""Split hexahedra, prisms, pyramids and polyhedra into tetrahedra that meet face to face.

Every face is cut into triangles first, the same way for both its cells. A cell is then the cone from one point to its
triangles: its lowest node if that sees them all, so that a hexahedron makes six tetrahedra, and else a new point.
Where warped faces hide each other from every point, they are cut at their centres, as a finite-volume solver has them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

from fdcarleman.errors import InputError
from fdcarleman.mesh.cells import DIMENSIONS, SOLID_FACES, check_cell_count, format_point, in_batches
from fdcarleman.mesh.contents import Block, Contents
from fdcarleman.mesh.polygons import FLAT, SLIVER, normals, triangulate, without_repeats


def as_polyhedra(contents: Contents) -> Contents:
    """Return the mesh with its hexahedra, prisms and pyramids given by their faces."""
    faces, tags = list(contents.faces), [contents.polyhedron_tags]
    solids = [block for block in contents.blocks if block.name in SOLID_FACES]
    count = len(contents.polyhedron_tags)
    check_cell_count(count + sum(len(block.tags) * (block.nodes.shape[1] - 3) for block in solids))
    for block in solids:
        cells = count + np.arange(len(block.tags))
        faces += [Block("polygon", block.nodes[:, face], cells) for face in SOLID_FACES[block.name]]
        tags.append(block.tags)
        count += len(cells)
    faces = [block for block in without_repeats(faces) if block.nodes.shape[1] >= 3]
    if np.any(sum((np.bincount(block.tags, minlength=count) for block in faces), np.zeros(count)) < 4):
        raise InputError("a cell is degenerate: it has fewer than four faces")
    others = [block for block in contents.blocks if block.name not in SOLID_FACES]
    return replace(contents, blocks=others, faces=faces, polyhedron_tags=np.concatenate(tags))


def split_polyhedra(contents: Contents) -> Contents:
    """Return the mesh with tetrahedra for its polyhedra, and triangles for its tagged faces."""
    tagged = [b.select(b.tags > 0) for b in contents.blocks if b.name in ("quad", "polygon")]
    # These are cut together with the cells' faces, and are told from them by the sign of their tags.
    tagged = [replace(block, tags=-block.tags) for block in without_repeats(tagged) if block.nodes.shape[1] >= 3]
    is_marked = np.zeros(len(contents.points), dtype=bool)
    while (split := _try_split(contents, tagged, is_marked)) is None:
        pass
    return split


def _try_split(contents: Contents, tagged: list[Block], is_marked: np.ndarray) -> Contents | None:
    """Split every cell, or else mark the nodes of those whose faces must be cut at their centres, and return None."""
    points, cut = triangulate(contents.points, contents.faces + tagged, is_marked)
    triangles, cells = np.concatenate([b.nodes for b in cut]), np.concatenate([b.tags for b in cut])
    del cut
    wall = Block("triangle", triangles[cells < 0], -cells[cells < 0])
    triangles, cells = triangles[cells >= 0], cells[cells >= 0]
    _orient(points, triangles, cells)
    apexes = np.full(len(contents.polyhedron_tags), len(points))
    np.minimum.at(apexes, cells, triangles.min(axis=1))
    is_base = np.all(triangles != apexes[cells, None], axis=1)
    is_sound = _least_share(points, triangles[is_base], cells[is_base], points[apexes]) > SLIVER
    if not is_sound.all():
        rows = ~is_sound[cells]
        rest, owners = triangles[rows], np.unique(cells[rows], return_inverse=True)[1]
        centres = _centres(points, rest, owners)
        is_hidden = _least_share(points, rest, owners, centres) <= SLIVER / 10
        nodes = rest[is_hidden[owners]]
        if not is_marked[nodes := nodes[nodes < len(is_marked)]].all():
            is_marked[nodes] = True
            return None
        _move_inside(centres, np.flatnonzero(is_hidden), points, rest, owners)
        # A cell that is listed once for each of its groups must get the same point each time.
        centres, which = np.unique(centres, axis=0, return_inverse=True)
        apexes[~is_sound] = len(points) + which.ravel()
        points, is_base = np.concatenate([points, centres]), is_base | rows
    cells = cells[is_base]
    check_cell_count(len(cells))
    tetrahedra = Block("tetra", np.column_stack([triangles[is_base], apexes[cells]]), contents.polyhedron_tags[cells])
    kept = [b for b in contents.blocks if DIMENSIONS[b.name] >= 2 and b.name not in ("quad", "polygon")]
    return Contents(points, [*kept, wall, tetrahedra], contents.names, contents.notes)


def _orient(points: np.ndarray, triangles: np.ndarray, cells: np.ndarray) -> None:
    """Turn the triangles of each cell the same way, in place. VTK lets a polyhedron's faces turn either way."""
    # The signed areas of a closed surface that turns one way cancel, wherever its nodes are put.
    scattered = np.random.default_rng(0).random((len(points), 2)) @ (1, 1j)

    def areas(nodes: np.ndarray) -> np.ndarray:
        return (scattered[nodes].conj() * scattered[nodes[:, [1, 2, 0]]]).imag.sum(axis=1)

    def rows_of_open_cells() -> np.ndarray:
        return np.flatnonzero((np.abs(np.bincount(cells, in_batches(areas, triangles))) > 1e-10)[cells])

    if (rows := rows_of_open_cells()).size:
        owners = np.unique(cells[rows], return_inverse=True)[1]
        inward = rows[_cones(points, triangles[rows], owners, _centres(points, triangles[rows], owners)) < 0]
        triangles[inward] = triangles[inward, ::-1]
        if (rows := rows_of_open_cells()).size:
            where = format_point(points[triangles[rows[0], 0]])
            raise InputError(f"the faces of the cell near {where} do not enclose a volume; mesh that place again")


def _centres(points: np.ndarray, triangles: np.ndarray, cells: np.ndarray) -> np.ndarray:
    middles = in_batches(lambda nodes: points[nodes].mean(axis=1), triangles)
    return np.column_stack([np.bincount(cells, axis) for axis in middles.T]) / np.bincount(cells)[:, None]


def _cones(points: np.ndarray, triangles: np.ndarray, cells: np.ndarray, apexes: np.ndarray) -> np.ndarray:
    """Return six times the signed volume between each triangle and its cell's apex."""

    def volumes(nodes: np.ndarray, owners: np.ndarray) -> np.ndarray:
        return np.sum(normals(points[nodes]) * (points[nodes[:, 0]] - apexes[owners]), axis=1)

    return in_batches(volumes, triangles, cells)


def _least_share(points: np.ndarray, triangles: np.ndarray, cells: np.ndarray, apexes: np.ndarray) -> np.ndarray:
    """Return the signed volume of the least of each cell's cones, over their mean."""
    volumes = _cones(points, triangles, cells, apexes)
    means = np.bincount(cells, volumes, len(apexes)) / np.maximum(np.bincount(cells, minlength=len(apexes)), 1)
    least = np.where(means == 0, 0, np.inf)
    np.minimum.at(least, cells, volumes / np.where(means == 0, 1, means)[cells])
    return least


def _move_inside(
    centres: np.ndarray, wanted: np.ndarray, points: np.ndarray, triangles: np.ndarray, cells: np.ndarray
) -> None:
    """Move the centres of the wanted cells to where they see all their triangles from inside."""
    counts = np.bincount(cells)
    order, ends = np.argsort(cells, kind="stable"), counts.cumsum()
    for cell in wanted:
        shift = _deepest_point(points[triangles[order[ends[cell] - counts[cell] : ends[cell]]]] - centres[cell])
        if shift is None:
            raise InputError(
                f"the cell near {format_point(centres[cell])} is flat, twisted or too concave "
                "to be split into tetrahedra; mesh that place again"
            )
        centres[cell] += shift


def _deepest_point(corners: np.ndarray) -> np.ndarray | None:
    """Return the apex that makes the least cone over these triangles largest, or None if some cone has no volume."""
    size = np.abs(corners).max() or 1.0
    areas = normals(corners / size)
    volumes = np.sum(areas * corners[:, 0] / size, axis=1)
    if abs(volumes.mean()) <= FLAT * np.abs(areas).max():
        return None
    constraints = np.column_stack([areas / volumes.mean(), np.ones(len(areas))])
    best = linprog([0, 0, 0, -1], A_ub=constraints, b_ub=volumes / volumes.mean(), bounds=(-1, 1))
    return size * best.x[:3] if best.success and best.x[3] > 1e-6 else None
