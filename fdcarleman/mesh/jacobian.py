"""Find cells that are flat or fold over themselves, from the Jacobian of their map."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fdcarleman.mesh.cells import format_point

_FLAT = 1e-10  # the Jacobian determinant of a cell of unit diameter, up to which the cell is flat
_SUSPECT = 0.25  # a cell whose determinant falls below this share of its largest is sampled more finely
_JACOBIANS_AT_ONCE = 500_000  # Jacobians held at once

Gradients = Callable[[np.ndarray], np.ndarray]


def find_bad_cell(nodes: np.ndarray, gradients: Gradients, *, is_simplex: bool) -> str | None:
    """Describe a degenerate or folded cell, or return None if there is none.

    `nodes` is shaped (cell, node, axis). `gradients` maps reference points to the gradients of the
    shape functions there, shaped (axis, node, point).
    """
    if len(nodes) == 0:
        return None
    _, node_count, dimension = nodes.shape
    diameters = np.maximum(np.ptp(nodes, axis=1).max(axis=1), np.finfo(float).tiny)
    unit_cells = (nodes - nodes[:, :1]) / diameters[:, None, None]
    # Far from the origin, rounding alone gives a flat cell some volume.
    flat = _FLAT + 8 * np.spacing(np.abs(nodes).max(axis=(1, 2))) / np.maximum(diameters, 1e-200)

    # The determinant of a first-order cell has its extremes at the corners, and a simplex's is constant.
    is_curved = node_count > (dimension + 1 if is_simplex else 2**dimension)
    samples = _lattice(dimension, 6 if is_curved else 1, is_simplex)
    low, high = _determinant_range(unit_cells, gradients(samples[:1] if is_simplex and not is_curved else samples))
    suspects = (low < _SUSPECT * high) & (low > flat)
    if is_curved and suspects.any():
        fine = gradients(_lattice(dimension, 48 if dimension == 2 else 24, is_simplex))
        low[suspects], high[suspects] = _determinant_range(unit_cells[suspects], fine)

    if np.all(low > flat):
        return None
    cell = np.argmin(low - flat)
    where = format_point(nodes[cell].mean(axis=0))
    if low[cell] < -flat[cell]:
        cause = "it is curved too strongly" if is_curved else "it is not convex"
        return f"the cell near {where} folds over itself: {cause}"
    return f"the cell near {where} is degenerate: it is flat, or has a flat corner"


def distortions(nodes: np.ndarray, gradients: Gradients) -> np.ndarray:
    """Return each curved simplex's least determinant over its greatest: 1 if it is straight, negative if it folds."""
    low, high = _determinant_range(nodes, gradients(_lattice(nodes.shape[2], 6, True)))
    return low / high


def _lattice(dimension: int, intervals: int, is_simplex: bool) -> np.ndarray:
    indices = np.indices((intervals + 1,) * dimension).reshape(dimension, -1).T
    return (indices[indices.sum(axis=1) <= intervals] if is_simplex else indices) / intervals


def _determinant_range(nodes: np.ndarray, gradients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's least and greatest determinant, signed so that the one larger in size is positive."""
    ranges = []
    for batch in np.array_split(nodes, 1 + len(nodes) * gradients.shape[2] // _JACOBIANS_AT_ONCE):
        determinants = np.linalg.det(np.einsum("cnx,rnp->cpxr", batch, gradients, optimize=True))
        ranges.append([determinants.min(axis=1), determinants.max(axis=1)])
    low, high = np.concatenate(ranges, axis=1)
    return np.where(high < -low, -high, low), np.maximum(high, -low)
