"""Give Lagrange cells the lowest order that has their shape. Firedrake writes them at the order of its fields."""

from __future__ import annotations

import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.mesh.cells import CELL_KINDS, DIMENSIONS, NODE_COUNTS, in_batches, number_node_sets, unsupported_cells
from fdcarleman.mesh.contents import Block

_CURVED = {"triangle": "triangle6", "quad": "quad9", "tetra": "tetra10"}
# How far a node may be from the simpler shape, over its cell's diameter: to be exactly on it,
_EXACT = 1e-8
# and to be close to it.
_CLOSE = 1e-3


def lowest_order(
    points: np.ndarray, blocks: list[tuple[Block, np.ndarray]], rounding: float, notes: list[str]
) -> tuple[np.ndarray, list[Block]]:
    """Return the points and blocks of first or second order.

    Each block comes with its nodes' reference coordinates. `rounding` is the precision of the stored points.
    """
    dimension = max(DIMENSIONS[block.name] for block, _ in blocks)
    cells = [(block, places) for block, places in blocks if DIMENSIONS[block.name] == dimension > 1]
    straight = [Block(block.name, block.nodes[:, : NODE_COUNTS[block.name]], block.tags) for block, _ in blocks]
    if all(_misfit(points, b, places, places[: NODE_COUNTS[b.name]], rounding) < _EXACT for b, places in cells):
        return points, straight
    if solids := [block.name for block, _ in cells if block.name not in _CURVED]:
        raise unsupported_cells(f"curved cells of type {solids[0]}")

    lowered = [block for block in straight if DIMENSIONS[block.name] < dimension]
    parents, positions, worst = [], [], 0.0
    for block, places in cells:
        kind = CELL_KINDS[_CURVED[block.name]]
        wanted = np.pad(kind.straighten(np.array(kind.corners, dtype=float)), ((0, 0), (0, 3 - dimension)))
        worst = max(worst, _misfit(points, block, places, 2 * wanted, rounding))
        weights = _monomials(wanted[len(kind.corners) :], 2 * wanted) @ np.linalg.pinv(_monomials(places, 2 * wanted))
        positions.append((weights @ points[block.nodes]).reshape(-1, 3))
        parents.append(block.nodes[:, [np.resize(corners, 4) for corners in kind.midnodes]].reshape(-1, 4))
    if worst > _CLOSE:
        raise InputError("its cells are curved to an order above two; export it with cells of first or second order")
    if worst > _EXACT:
        notes.append(f"is read with second-order cells, which move its nodes by up to {worst:.0e} of a cell")
    numbers = number_node_sets(np.concatenate(parents))
    parts = np.split(len(points) + numbers, np.cumsum([len(rows) for rows in parents])[:-1])
    for (block, _), middles in zip(cells, parts, strict=True):
        nodes = np.column_stack([block.nodes[:, : NODE_COUNTS[block.name]], middles.reshape(len(block.nodes), -1)])
        lowered.append(Block(_CURVED[block.name], nodes, block.tags))
    return np.concatenate([points, np.concatenate(positions)[np.unique(numbers, return_index=True)[1]]]), lowered


def _monomials(places: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    return np.prod(places[:, None] ** np.rint(exponents), axis=2)


def _misfit(points: np.ndarray, block: Block, places: np.ndarray, exponents: np.ndarray, rounding: float) -> float:
    """Return how far the nodes are from the nearest polynomial map with these exponents, over their cell's diameter."""
    basis = _monomials(places, exponents)
    remainder = np.eye(len(places)) - basis @ np.linalg.pinv(basis)

    def misfits(cells: np.ndarray) -> np.ndarray:
        nodes = points[cells] - points[cells[:, :1]]
        return (np.abs(remainder @ nodes).max(axis=(1, 2)) - 32 * rounding) / np.ptp(nodes, axis=1).max(axis=1)

    return float(in_batches(misfits, block.nodes).max())
