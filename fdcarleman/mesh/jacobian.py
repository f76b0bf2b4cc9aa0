"""Find cells that are flat or fold over themselves, from the Jacobian of their map.

Nodes are shaped (cell, node, axis). `gradients` maps reference points to the gradients of the shape functions there,
shaped (axis, node, point).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fdcarleman.mesh.cells import format_point, in_batches, lattice


def find_bad_cell(nodes: np.ndarray, gradients: Callable[[np.ndarray], np.ndarray], *, is_simplex: bool) -> str | None:
    """Describe a degenerate or folded cell, or return None if there is none."""
    _, node_count, dimension = nodes.shape
    diameters = np.maximum(np.ptp(nodes, axis=1).max(axis=1), 1e-200)
    unit_cells = (nodes - nodes[:, :1]) / diameters[:, None, None]
    # Far from the origin, rounding alone gives a flat cell some volume.
    flat = 1e-10 + 8 * np.spacing(np.abs(nodes).max(axis=(1, 2))) / diameters

    # The determinant of a first-order cell has its extremes at the corners, and a simplex's is constant.
    is_curved = node_count > (dimension + 1 if is_simplex else 2**dimension)
    samples = lattice(dimension, 6 if is_curved else 1, is_simplex)
    low, high = determinant_range(unit_cells, gradients(samples[:1] if is_simplex and not is_curved else samples))
    if is_curved and (close := (flat < low) & (low < high / 4)).any():  # these may fold between the samples
        fine = gradients(lattice(dimension, 48 if dimension == 2 else 24, is_simplex))
        low[close] = determinant_range(unit_cells[close], fine)[0]

    if np.all(low > flat):
        return None
    cell = np.argmin(low - flat)
    where = format_point(nodes[cell].mean(axis=0))
    if low[cell] < -flat[cell]:
        cause = "it is curved too strongly" if is_curved else "it is not convex"
        return f"the cell near {where} folds over itself: {cause}"
    return f"the cell near {where} is degenerate: it is flat, or has a flat corner"


def determinant_range(nodes: np.ndarray, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's least and greatest determinant, signed so that the one larger in size is positive."""

    def extremes(batch: np.ndarray) -> np.ndarray:
        determinants = np.linalg.det(np.einsum("cnx,rnp->cpxr", batch, gradients, optimize=True))
        return np.column_stack([determinants.min(axis=1), determinants.max(axis=1)])

    low, high = in_batches(extremes, nodes, size=500_000 // gradients.shape[2]).T
    return np.where(high < -low, -high, low), np.maximum(high, -low)
