"""Turn the elements of a file into cells of one kind, each listed once, without unused points."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.mesh.cells import (
    CELL_KINDS,
    DIMENSIONS,
    QUAD9,
    TRIANGLE,
    TRIANGLE6,
    CellKind,
    MeshArrays,
    check_cell_count,
    number_node_sets,
)
from fdcarleman.mesh.contents import Block, Contents, check_contents, nodes_used
from fdcarleman.mesh.layer import flattened
from fdcarleman.mesh.polygons import without_polygons
from fdcarleman.mesh.polyhedra import as_polyhedra, split_polyhedra

_FLATNESS = 1e-9  # the spread in z, relative to the width, up to which a mesh is planar
# The two ways to cut a quadrilateral, as six-node triangles. The first three nodes of each serve a straight one.
_HALVES = np.array([[[0, 1, 2, 4, 5, 8], [0, 2, 3, 8, 6, 7]], [[0, 1, 3, 4, 8, 7], [1, 2, 3, 5, 6, 8]]])


def tidy_mesh(contents: Contents) -> MeshArrays:
    contents = _with_plain_cells(contents)
    points, blocks, dimension = contents.points, contents.blocks, contents.dimension
    names = sorted({block.name for block in blocks if DIMENSIONS[block.name] == dimension})
    if len({CELL_KINDS[name].is_curved for name in names}) > 1:
        raise InputError(f"it mixes cells of first and second order ({', '.join(names)})")
    listed = {name: _list_once([block for block in blocks if block.name == name]) for name in names}
    check_cell_count(sum(len(cells) for cells, _ in listed.values()))
    points = _drop_z(points, nodes_used(len(points), [block for block in blocks if block.name in names]), dimension)

    if "quad8" in listed:
        cells, tags = listed["quad8"]
        centres = points[cells[:, 4:]].sum(axis=1) / 2 - points[cells[:, :4]].sum(axis=1) / 4
        listed["quad8"] = np.column_stack([cells, len(points) + np.arange(len(cells))]), tags
        points = np.concatenate([points, centres])
    kinds = {CELL_KINDS[name] for name in names}
    kind = kinds.pop() if len(kinds) == 1 else TRIANGLE6 if QUAD9 in kinds else TRIANGLE
    all_cells: list[np.ndarray] = []
    all_tags = []
    for name, (cells, tags) in listed.items():
        if CELL_KINDS[name] != kind:
            cells = split_quadrilaterals(points, cells)
            tags = np.concatenate([tags * (2, 1), tags * (2, 1) + (1, 0)])
        all_tags.append(tags + (sum(map(len, all_cells)), 0))
        all_cells.append(cells)
    cells = np.concatenate(all_cells)
    facet_tags, notes = _wall_tags(kind, cells, blocks)
    named, unclear = _wall_names(contents, facet_tags[:, -1])
    notes = contents.notes + notes + unclear
    return _without_unused_points(MeshArrays(kind, points, cells, np.concatenate(all_tags), facet_tags, named, notes))


def _with_plain_cells(contents: Contents) -> Contents:
    """Check the contents, and return them with no cells but triangles, quadrilaterals and tetrahedra."""
    contents = replace(contents, blocks=[block for block in contents.blocks if block.nodes.size])
    check_contents(contents)
    contents = as_polyhedra(contents)
    if contents.faces:
        contents = flattened(contents) or split_polyhedra(contents)
    if contents.dimension == 2:
        contents = without_polygons(contents)
    return contents


def split_quadrilaterals(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Cut cell i into triangles 2i and 2i + 1, along the shorter diagonal unless that one lies outside it."""
    corners = points[cells[:, _HALVES[..., :3]]]
    areas = np.linalg.det(corners[..., 1:, :] - corners[..., :1, :])
    is_inside = areas.prod(axis=2) > 1e-6 * areas.sum(axis=2) ** 2
    diagonals = np.linalg.norm(points[cells[:, :2]] - points[cells[:, 2:4]], axis=2)
    width = 6 if cells.shape[1] == 9 else 3
    halves = _HALVES[np.where(is_inside, diagonals, np.inf).argmin(axis=1), :, :width]
    return np.take_along_axis(cells, halves.reshape(len(cells), -1), axis=1).reshape(-1, width)


def _list_once(blocks: list[Block]) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct cells, and a row (cell, tag) for each group that a cell belongs to."""
    cells = np.concatenate([block.nodes for block in blocks])
    tags = np.concatenate([block.tags for block in blocks])
    numbers = number_node_sets(cells)
    _, first = np.unique(numbers, return_index=True)
    return cells[first], np.column_stack([numbers, tags])[tags > 0]


def _drop_z(points: np.ndarray, is_used: np.ndarray, dimension: int) -> np.ndarray:
    if points.shape[1] > dimension:
        spread = np.ptp(points[is_used], axis=0)
        if spread[2] > _FLATNESS * spread.max() + 8 * np.spacing(abs(points[is_used.argmax(), 2])):
            raise InputError(
                "it is a surface in 3D; a 2D mesh must lie in a plane of constant z, and a 3D mesh needs volume cells"
            )
    return points[:, :dimension]


def _wall_tags(kind: CellKind, cells: np.ndarray, blocks: list[Block]) -> tuple[np.ndarray, list[str]]:
    """Return the tagged facets of the wall. A tag inside the domain is dropped, or a DirichletBC would act there."""
    width = kind.dimension
    rows, astray = [np.empty((0, width + 1), dtype=np.int64)], []
    for block in blocks:
        if DIMENSIONS[block.name] == width - 1:
            if block.name.startswith(("line", "triangle")) or block.nodes.shape[1] == width:
                rows.append(np.column_stack([block.nodes[:, :width], block.tags])[block.tags > 0])
            else:
                astray.append(block.tags[block.tags > 0])
    tagged = np.concatenate(rows)
    is_tagged = np.zeros(max(cells.max(), tagged[:, :-1].max(initial=0)) + 1, dtype=bool)
    is_tagged[tagged[:, :-1]] = True
    near = cells[is_tagged[cells[:, : len(kind.corners)]].sum(axis=1) >= width]
    facets = near[:, kind.facets].reshape(-1, width)
    numbers = number_node_sets(np.concatenate([facets, tagged[:, :-1]]))
    beside = np.bincount(numbers[: len(facets)], minlength=len(numbers))[numbers[len(facets) :]]
    dropped = {
        "inside the domain": tagged[beside > 1, -1],
        "that are not sides of its cells": np.concatenate([tagged[beside == 0, -1], *astray]),
    }
    notes = [
        f"has the tags {np.unique(tags).tolist()} on facets {where}; only those on the wall are kept"
        for where, tags in dropped.items()
        if tags.size
    ]
    return tagged[beside == 1], notes


def _wall_names(contents: Contents, tags: np.ndarray) -> tuple[dict[str, int], list[str]]:
    """Return the wall's tags by name, and a note on each name that could mean several."""
    wanted = {(contents.dimension - 1, tag) for tag in np.unique(tags).tolist()}
    pairs = sorted({(tag, name) for dimension, tag, name in contents.names if name and (dimension, tag) in wanted})
    uses = Counter(name for _, name in pairs)
    notes = [f"gives several tags the name {name!r}, so use their numbers" for name in uses if uses[name] > 1]
    return {name: tag for tag, name in pairs if uses[name] == 1}, notes


def _without_unused_points(mesh: MeshArrays) -> MeshArrays:
    """Renumber the points, corners first, so that the corners alone make the straight mesh."""
    corner_count = len(mesh.kind.corners)
    is_corner, is_used = np.zeros((2, len(mesh.points)), dtype=bool)
    is_corner[mesh.cells[:, :corner_count]] = is_used[mesh.cells] = True
    used = np.concatenate([np.flatnonzero(is_corner), np.flatnonzero(is_used & ~is_corner)])
    renumbered = np.zeros(len(mesh.points), dtype=np.int64)
    renumbered[used] = np.arange(len(used))
    facet_tags = np.column_stack([renumbered[mesh.facet_tags[:, :-1]], mesh.facet_tags[:, -1]])
    return replace(mesh, points=mesh.points[used], cells=renumbered[mesh.cells], facet_tags=facet_tags)
