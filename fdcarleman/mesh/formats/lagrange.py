"""Give Lagrange cells the lowest order that has their shape. Firedrake writes them at the order of its fields."""

from __future__ import annotations

import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.mesh.cells import CELL_KINDS, DIMENSIONS, NODE_COUNTS, in_batches, number_node_sets
from fdcarleman.mesh.contents import Block


def lowest_order(
    points: np.ndarray, block: Block, references: np.ndarray, rounding: float, notes: list[str]
) -> tuple[np.ndarray, Block]:
    """Return the points, with any new ones, and the cells at first or second order.

    `references` are the nodes' coordinates on the reference cell, and `rounding` is the precision of the points.
    """

    def monomials(places: np.ndarray, exponents: np.ndarray) -> np.ndarray:
        return np.prod(places[:, None] ** np.rint(exponents), axis=2)

    def misfit(exponents: np.ndarray) -> float:
        """Return how far the nodes are from the nearest map with these monomials, over their cell's diameter."""
        basis = monomials(references, exponents)
        remainder = np.eye(len(basis)) - basis @ np.linalg.pinv(basis)

        def of_cells(cells: np.ndarray) -> np.ndarray:
            nodes = points[cells] - points[cells[:, :1]]
            return (np.abs(remainder @ nodes).max(axis=(1, 2)) - 32 * rounding) / np.ptp(nodes, axis=1).max(axis=1)

        return float(in_batches(of_cells, block.nodes).max())

    corners = block.nodes[:, : NODE_COUNTS[block.name]]
    if DIMENSIONS[block.name] == 1 or misfit(references[: corners.shape[1]]) < 1e-8:
        return points, Block(block.name, corners, block.tags)
    name = {"triangle": "triangle6", "quad": "quad9", "tetra": "tetra10"}.get(block.name)
    if name is None:
        raise InputError("it has curved hexahedra or prisms; export it with first-order cells, or with tetrahedra")
    kind = CELL_KINDS[name]
    wanted = np.pad(kind.straighten(np.array(kind.corners, dtype=float)), ((0, 0), (0, 3 - kind.dimension)))
    if (moved := misfit(2 * wanted)) > 1e-3:
        raise InputError("its cells are curved to an order above two; export it with cells of first or second order")
    if moved > 1e-8:
        notes.append(f"is read with second-order cells, which move its nodes by up to {moved:.0e} of a cell")
    weights = monomials(wanted[corners.shape[1] :], 2 * wanted) @ np.linalg.pinv(monomials(references, 2 * wanted))
    numbers = number_node_sets(corners[:, [np.resize(parents, 4) for parents in kind.midnodes]].reshape(-1, 4))
    middles = (weights @ points[block.nodes]).reshape(-1, 3)[np.unique(numbers, return_index=True)[1]]
    nodes = np.column_stack([corners, len(points) + numbers.reshape(len(corners), -1)])
    return np.concatenate([points, middles]), Block(name, nodes, block.tags)
