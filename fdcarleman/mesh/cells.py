"""The kinds of cell that a mesh file may hold, and the arrays that describe a mesh before Firedrake has it."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from fdcarleman.errors import InputError

MAX_CELLS = 500_000


@dataclass(frozen=True)
class CellKind:
    """A Lagrange cell whose nodes are numbered as in VTK.

    `midnodes` gives, for each node after the corners, the corners that it lies midway between.
    The corners of each of `facets` run so that its normal points out of a positively oriented cell.
    """

    corners: tuple[tuple[int, ...], ...]
    facets: tuple[tuple[int, ...], ...]
    midnodes: tuple[tuple[int, ...], ...] = ()

    @property
    def dimension(self) -> int:
        return len(self.corners[0])

    @property
    def is_simplex(self) -> bool:
        return len(self.corners) == self.dimension + 1

    @property
    def is_curved(self) -> bool:
        return bool(self.midnodes)

    def straighten(self, nodes: np.ndarray) -> np.ndarray:
        """Return where the nodes of cells, shaped (..., node, axis), would lie if their sides were straight."""
        parents = [(corner,) for corner in range(len(self.corners))] + list(self.midnodes)
        return np.stack([nodes[..., list(corners), :].mean(axis=-2) for corners in parents], axis=-2)

    def gradients(self, points: np.ndarray) -> np.ndarray:
        """Return the gradients of the shape functions at reference points, shaped (axis, node, point)."""
        nodes = self.straighten(np.array(self.corners, dtype=float))
        # The lattice indices of the nodes are also the exponents of the monomials that span the space.
        exponents = np.rint(nodes * (2 if self.is_curved else 1))
        vandermonde = np.prod(nodes ** exponents[:, None], axis=2)
        slopes = [
            exponents[:, [axis]] * np.prod(points ** np.maximum(exponents - unit, 0)[:, None], axis=2)
            for axis, unit in enumerate(np.eye(self.dimension))
        ]
        return np.linalg.inv(vandermonde) @ np.array(slopes)


TRIANGLE = CellKind(((0, 0), (1, 0), (0, 1)), ((0, 1), (1, 2), (2, 0)))
QUAD = CellKind(((0, 0), (1, 0), (1, 1), (0, 1)), ((0, 1), (1, 2), (2, 3), (3, 0)))
TETRA = CellKind(((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)), ((0, 2, 1), (0, 1, 3), (1, 2, 3), (0, 3, 2)))
TRIANGLE6 = CellKind(TRIANGLE.corners, TRIANGLE.facets, TRIANGLE.facets)
QUAD9 = CellKind(QUAD.corners, QUAD.facets, (*QUAD.facets, (0, 1, 2, 3)))
TETRA10 = CellKind(TETRA.corners, TETRA.facets, (*TRIANGLE.facets, (0, 3), (1, 3), (2, 3)))

# By meshio's names. An eight-node quadrilateral is given its centre once it has been read.
CELL_KINDS = {
    "triangle": TRIANGLE,
    "triangle6": TRIANGLE6,
    "quad": QUAD,
    "quad8": QUAD9,
    "quad9": QUAD9,
    "tetra": TETRA,
    "tetra10": TETRA10,
}
DIMENSIONS = {"vertex": 0, "line": 1, "line3": 1} | {name: kind.dimension for name, kind in CELL_KINDS.items()}


@dataclass(frozen=True)
class Block:
    """Elements of one type as a file lists them: a row of node indices and a tag each, 0 for none."""

    name: str
    nodes: np.ndarray
    tags: np.ndarray


@dataclass(frozen=True)
class MeshArrays:
    """Cells of one kind, each listed once, with the points that they use.

    A row of `cell_tags` is a cell's index and a tag. A row of `facet_tags` is a facet's corners and a tag.
    """

    kind: CellKind
    points: np.ndarray
    cells: np.ndarray
    cell_tags: np.ndarray
    facet_tags: np.ndarray


def unsupported_cells(name: str) -> InputError:
    return InputError(
        f"it has unsupported cells ({name}); use triangles, quadrilaterals or tetrahedra of first or second order"
    )


def format_point(point: np.ndarray) -> str:
    return "(" + ", ".join(f"{coordinate:.8g}" for coordinate in point) + ")"


def number_node_sets(rows: np.ndarray) -> np.ndarray:
    """Number the distinct sets of nodes from 0, and return each row's number."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)
    is_new = np.any(np.diff(rows[order], axis=0, prepend=-1) != 0, axis=1)
    numbers = np.empty(len(rows), dtype=np.int64)
    numbers[order] = np.cumsum(is_new) - 1
    return numbers


def edges_of(corner_count: int) -> np.ndarray:
    """Return every pair of corners of a simplex."""
    return np.array(list(combinations(range(corner_count), 2)))
