"""A mesh as plain arrays, before Firedrake has it: the kinds of cell, and operations on their nodes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import cKDTree

from fdcarleman.errors import InputError
from fdcarleman.mesh.patches import Patch

MAX_CELLS = 15_000_000  # after splitting, which makes six of a hexahedron


@dataclass(frozen=True)
class CellKind:
    """The nodes of a Lagrange cell are numbered as in VTK.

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
# The faces of the cells that are split into tetrahedra, all turning the same way.
SOLID_FACES = {
    "hexahedron": ((0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)),
    "wedge": ((0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)),
    "pyramid": ((0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)),
}
DIMENSIONS = (
    {"vertex": 0, "line": 1, "line3": 1, "polygon": 2}
    | {name: kind.dimension for name, kind in CELL_KINDS.items()}
    | dict.fromkeys(SOLID_FACES, 3)
)
NODE_COUNTS = {"vertex": 1, "line": 2, "line3": 3, "quad8": 8, "hexahedron": 8, "wedge": 6, "pyramid": 5} | {
    name: len(kind.corners + kind.midnodes) for name, kind in CELL_KINDS.items() if name != "quad8"
}


@dataclass(frozen=True)
class MeshArrays:
    """The cells are of one kind and listed once each, and every point belongs to one.

    A row of `cell_tags` is a cell's index and a tag. A row of `facet_tags` is a facet's corners and a tag.
    `names` gives the wall's tags by name, and `notes` are what the user must be told about the reading.
    """

    kind: CellKind
    points: np.ndarray
    cells: np.ndarray
    cell_tags: np.ndarray
    facet_tags: np.ndarray
    names: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    #: The wall conditions that the file brings.
    patches: list[Patch] = field(default_factory=list)


def unsupported_cells(name: str) -> InputError:
    return InputError(
        f"it has unsupported cells ({name}); use first-order cells, "
        "or second-order triangles, quadrilaterals or tetrahedra"
    )


def check_cell_count(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(f"it makes {count:,} cells or more, and the limit is {MAX_CELLS:,}; use a coarser mesh")


def format_point(point: np.ndarray) -> str:
    return "(" + ", ".join(f"{coordinate:.8g}" for coordinate in point) + ")"


def number_node_sets(rows: np.ndarray) -> np.ndarray:
    """Number the distinct sets of nodes from 0, and return each row's number."""
    rows = np.sort(rows, axis=1)
    base = int(rows.max(initial=0)) + 1
    # Sorting one packed key is several times quicker than sorting by each column.
    keys = np.zeros(len(rows), dtype=np.int64)
    for column in rows.T:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return np.unique(keys, return_inverse=True)[1]


def wall_facets(kind: CellKind, cells: np.ndarray) -> np.ndarray:
    """Return the corners of the facets that only one cell has, in the order of `number_node_sets`."""
    facets = cells[:, kind.facets].reshape(-1, kind.dimension)
    _, first, counts = np.unique(number_node_sets(facets), return_index=True, return_counts=True)
    return facets[first[counts == 1]]


def is_among(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return whether each row has the same set of nodes as one of the others."""
    numbers = number_node_sets(np.vstack([rows, others]))
    return np.isin(numbers[: len(rows)], numbers[len(rows) :])


def in_batches(function: Callable[..., np.ndarray], *arrays: np.ndarray, size: int = 200_000) -> np.ndarray:
    """Apply a function of rows to `size` rows at a time, to keep its temporary arrays small."""
    starts = range(0, max(len(arrays[0]), 1), size)
    return np.concatenate([function(*(array[start : start + size] for array in arrays)) for start in starts])


def search_tree(points: np.ndarray) -> cKDTree:
    # Firedrake's kernels may flush subnormals to zero, and then a balanced tree recurses without end on many zeros.
    return cKDTree(points, balanced_tree=False)


def lattice(dimension: int, divisions: int, is_simplex: bool = True) -> np.ndarray:
    """Return evenly spaced points of the unit simplex or cube, with its corners."""
    indices = np.indices((divisions + 1,) * dimension).reshape(dimension, -1).T
    return (indices[indices.sum(axis=1) <= divisions] if is_simplex else indices) / divisions
