"""What a reader finds in a mesh file, before any of it is checked or split."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.mesh.cells import DIMENSIONS, NODE_COUNTS, unsupported_cells


@dataclass(frozen=True)
class Block:
    """Each of these elements of one type has a row of node indices and a tag, which is 0 for none."""

    name: str
    nodes: np.ndarray
    tags: np.ndarray

    def select(self, rows: np.ndarray) -> Block:
        return Block(self.name, self.nodes[rows], self.tags[rows])


@dataclass(frozen=True)
class Contents:
    """A reader returns a file's points and elements as it finds them.

    Polyhedra are given by `faces`, whose tags are indices into `polyhedron_tags`; a face between two is listed twice.
    `names` holds a dimension, a tag and its name. `flat_axis` is the one along which the file says that nothing varies.
    `notes` are sentences about the file that the user must see.
    """

    points: np.ndarray
    blocks: list[Block]
    names: list[tuple[int, int, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    faces: list[Block] = field(default_factory=list)
    polyhedron_tags: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    flat_axis: int | None = None
    #: The polyMesh folder of an OpenFOAM case.
    poly_mesh: Path | None = None

    @property
    def dimension(self) -> int:
        return 3 if self.faces else max((DIMENSIONS[block.name] for block in self.blocks), default=0)


def polygon_blocks(nodes: np.ndarray, starts: np.ndarray, sizes: np.ndarray, tags: np.ndarray) -> list[Block]:
    """Gather polygons, each a stretch of the flat array `nodes`, into a block for each size."""
    groups = ((size, np.flatnonzero(sizes == size)) for size in np.unique(sizes))
    return [Block("polygon", nodes[starts[rows, None] + np.arange(size)], tags[rows]) for size, rows in groups]


def check_contents(contents: Contents) -> None:
    """Raise InputError unless the elements are of known types, and the cells' nodes exist and have a place."""
    points = contents.points
    for block in contents.blocks + contents.faces:
        if block.name not in DIMENSIONS:
            raise unsupported_cells(block.name)
        width = NODE_COUNTS.get(block.name, max(block.nodes.shape[-1], 3))
        if points.ndim != 2 or block.nodes.shape != (len(block.tags), width):
            raise InputError(f"it is damaged: its cells of type {block.name} have the wrong number of nodes")
        if block.nodes.min() < 0 or block.nodes.max() >= len(points):
            raise InputError("it is damaged: a cell uses a node that is not listed")
        if block.tags.max() >= 2**31:
            raise InputError("it has a tag of 2^31 or more")
    dimension = contents.dimension
    if dimension < 2:
        raise InputError(
            "it has no triangles, quadrilaterals, tetrahedra or other cells; "
            "once there is a physical group, Gmsh saves cells only from a Physical Surface or Physical Volume"
        )
    if points.shape[1] not in (dimension, 3):
        raise InputError(f"its cells are {dimension}D, but its points have {points.shape[1]} coordinates")
    cells = [block for block in contents.blocks if DIMENSIONS[block.name] == dimension]
    used = points[nodes_used(len(points), cells + contents.faces)]
    if not 1e-50 < np.abs(used).max() < 1e50:  # so that products of coordinates neither overflow nor underflow
        raise InputError("its largest coordinate is not finite, or not between 1e-50 and 1e50")


def nodes_used(count: int, blocks: list[Block]) -> np.ndarray:
    """Return which of `count` points the blocks use."""
    is_used = np.zeros(count, dtype=bool)
    for block in blocks:
        is_used[block.nodes] = True
    return is_used
