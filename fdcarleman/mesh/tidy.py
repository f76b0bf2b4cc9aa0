"""Turn the elements of a file into cells of one kind, each listed once, without unused points."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.mesh.cells import (
    CELL_KINDS,
    DIMENSIONS,
    CellKind,
    MeshArrays,
    check_cell_count,
    is_among,
    number_node_sets,
    wall_facets,
)
from fdcarleman.mesh.contents import Block, Contents, check_contents, nodes_used
from fdcarleman.mesh.layer import flattened
from fdcarleman.mesh.polygons import split_quadrilaterals, without_polygons
from fdcarleman.mesh.polyhedra import as_polyhedra, split_polyhedra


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
    kind = kinds.pop() if len(kinds) == 1 else next(kind for kind in kinds if kind.is_simplex)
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
        if spread[2] > 1e-9 * spread.max() + 8 * np.spacing(abs(points[is_used.argmax(), 2])):
            raise InputError(
                "it is a surface in 3D; a 2D mesh must lie in a plane of constant z, and a 3D mesh needs volume cells"
            )
    return points[:, :dimension]


def _wall_tags(kind: CellKind, cells: np.ndarray, blocks: list[Block]) -> tuple[np.ndarray, list[str]]:
    """Return the tagged facets of the wall. A tag inside the domain is dropped, or a DirichletBC would act there."""
    width = kind.dimension
    sides = [block.select(block.tags > 0) for block in blocks if DIMENSIONS[block.name] == width - 1]
    # The first three corners of a quadrilateral could pass for a triangle of the wall, and a repeated corner cannot.
    rows = [np.c_[b.nodes[:, [0] * 3 if b.name.startswith(("quad", "poly")) else slice(width)], b.tags] for b in sides]
    tagged = np.vstack([np.empty((0, width + 1), dtype=np.int64), *rows])
    beside = cells[np.isin(cells[:, : len(kind.corners)], tagged[:, :-1]).sum(axis=1) >= width]
    on_wall = is_among(tagged[:, :-1], wall_facets(kind, beside))
    dropped = np.unique(tagged[~on_wall, -1]).tolist()
    note = f"has the tags {dropped} on facets inside the domain, or of no cell; only those on the wall are kept"
    return tagged[on_wall], [note] if dropped else []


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
