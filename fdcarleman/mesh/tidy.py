"""Turn the elements of a file into cells of one kind, each listed once, without unused points."""

from __future__ import annotations

import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.mesh.cells import (
    CELL_KINDS,
    DIMENSIONS,
    MAX_CELLS,
    QUAD9,
    TRIANGLE,
    TRIANGLE6,
    Block,
    CellKind,
    MeshArrays,
    number_node_sets,
)

_FLATNESS = 1e-9  # the spread in z, relative to the width, up to which a mesh is planar
_COORDINATE_RANGE = 1e50  # within it, products of coordinates neither overflow nor underflow
# The two ways to cut a quadrilateral, as six-node triangles. The first three nodes of each serve a straight one.
_HALVES = np.array([[[0, 1, 2, 4, 5, 8], [0, 2, 3, 8, 6, 7]], [[0, 1, 3, 4, 8, 7], [1, 2, 3, 5, 6, 8]]])


def tidy_mesh(points: np.ndarray, blocks: list[Block]) -> MeshArrays:
    blocks = [block for block in blocks if len(block.nodes)]
    dimension = max((DIMENSIONS[block.name] for block in blocks), default=0)
    if dimension < 2:
        raise InputError(
            "it has no triangles, quadrilaterals or tetrahedra; "
            "once there is a physical group, Gmsh saves cells only from a Physical Surface or Physical Volume"
        )
    if any(block.tags.max() >= 2**31 for block in blocks):
        raise InputError("it has a tag of 2^31 or more")
    names = sorted({block.name for block in blocks if DIMENSIONS[block.name] == dimension})
    if len({CELL_KINDS[name].is_curved for name in names}) > 1:
        raise InputError(f"it mixes cells of first and second order ({', '.join(names)})")
    listed = {name: _list_once([block for block in blocks if block.name == name]) for name in names}
    count = sum(len(cells) for cells, _ in listed.values())
    if count > MAX_CELLS:
        raise InputError(f"it has {count} cells, and the limit is {MAX_CELLS}")
    used = np.unique(np.concatenate([cells.ravel() for cells, _ in listed.values()]))
    points = _drop_z(points, used, dimension)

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
    mesh = MeshArrays(kind, points, cells, np.concatenate(all_tags), _wall_tags(kind, cells, blocks))
    return _without_unused_points(mesh)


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


def _drop_z(points: np.ndarray, used: np.ndarray, dimension: int) -> np.ndarray:
    if points.shape[1] not in (dimension, 3):
        raise InputError(f"its cells are {dimension}D, but its points have {points.shape[1]} coordinates")
    if not np.isfinite(points[used]).all():
        raise InputError("a node has a coordinate that is not finite")
    if not 1 / _COORDINATE_RANGE < np.abs(points[used]).max() < _COORDINATE_RANGE:
        raise InputError(f"its largest coordinate is not between {1 / _COORDINATE_RANGE:g} and {_COORDINATE_RANGE:g}")
    if points.shape[1] > dimension:
        spread = np.ptp(points[used], axis=0)
        if spread[2] > _FLATNESS * spread.max() + 8 * np.spacing(abs(points[used[0], 2])):
            raise InputError(
                "it is a surface in 3D; a 2D mesh must lie in a plane of constant z, and a 3D mesh needs tetrahedra"
            )
    return points[:, :dimension]


def _wall_tags(kind: CellKind, cells: np.ndarray, blocks: list[Block]) -> np.ndarray:
    """Return the tagged facets of the wall. A tag inside the domain is dropped, or a DirichletBC would act there."""
    width = kind.dimension
    rows = [
        np.column_stack([block.nodes[:, :width], block.tags])[block.tags > 0]
        for block in blocks
        if DIMENSIONS[block.name] == width - 1 and not block.name.startswith("quad")
    ]
    tagged = np.concatenate([np.empty((0, width + 1), dtype=np.int64), *rows])
    facets = cells[:, kind.facets].reshape(-1, width)
    numbers = number_node_sets(np.concatenate([facets, tagged[:, :-1]]))
    cells_beside = np.bincount(numbers[: len(facets)], minlength=numbers.max() + 1)
    return tagged[cells_beside[numbers[len(facets) :]] == 1]


def _without_unused_points(mesh: MeshArrays) -> MeshArrays:
    """Renumber the points, corners first, so that the corners alone make the straight mesh."""
    corner_count = len(mesh.kind.corners)
    corners, others = np.unique(mesh.cells[:, :corner_count]), np.unique(mesh.cells[:, corner_count:])
    used = np.concatenate([corners, np.setdiff1d(others, corners)])
    renumbered = np.zeros(len(mesh.points), dtype=np.int64)
    renumbered[used] = np.arange(len(used))
    facet_tags = np.column_stack([renumbered[mesh.facet_tags[:, :-1]], mesh.facet_tags[:, -1]])
    return MeshArrays(mesh.kind, mesh.points[used], renumbered[mesh.cells], mesh.cell_tags, facet_tags)
