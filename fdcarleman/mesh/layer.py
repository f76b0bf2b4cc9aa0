"""Read a mesh that is one cell thick as the 2D mesh from which it was extruded."""

from __future__ import annotations

import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.mesh.cells import DIMENSIONS
from fdcarleman.mesh.contents import Block, Contents, nodes_used


def flattened(contents: Contents) -> Contents | None:
    """Return a mesh of polyhedra in its other two axes, if it is one cell thick along x, y or z."""
    if any(DIMENSIONS[block.name] == 3 for block in contents.blocks):
        return None
    declared = contents.flat_axis
    for axis in (2, 1, 0) if declared is None else (declared,):
        is_back = _back_nodes(contents, axis)
        if is_back is not None and (declared is not None or _is_upright(contents, axis, is_back)):
            return _back(contents, axis, is_back)
    if declared is not None:
        raise InputError(
            f"its empty patches make it 2D, but it is not one cell thick along {'xyz'[declared]}; "
            "make a single layer with extrudeMesh, or give those patches another type"
        )
    return None


def _back_nodes(contents: Contents, axis: int) -> np.ndarray | None:
    """Return which nodes lie in the lower of two planes, if every cell joins a face in one to a face in the other."""
    heights = contents.points[:, axis]
    is_used = nodes_used(len(heights), contents.faces)
    low, high = heights[is_used].min(), heights[is_used].max()
    is_back, is_front = (np.abs(heights - level) < 1e-3 * (high - low) for level in (low, high))
    if not np.all((is_back | is_front)[is_used]):
        return None
    for is_level in (is_back, is_front):
        cells = np.concatenate([block.tags[is_level[block.nodes].all(axis=1)] for block in contents.faces])
        if np.any(np.bincount(cells, minlength=len(contents.polyhedron_tags)) != 1):
            return None
    return is_back


def _is_upright(contents: Contents, axis: int, is_back: np.ndarray) -> bool:
    """Return whether the front lies right over the back, to the six digits that text often has."""
    across = np.delete(contents.points, axis, axis=1)
    allowed = 2e-5 * np.ptp(across[nodes_used(len(across), contents.faces)], axis=0).max()
    for block in contents.faces:
        following = np.roll(block.nodes, -1, axis=1)
        rises = is_back[block.nodes] & ~is_back[following]
        if np.any(np.abs(across[block.nodes[rises]] - across[following[rises]]) > allowed):
            return False
    return True


def _back(contents: Contents, axis: int, is_back: np.ndarray) -> Contents:
    """Return the faces in the back plane as the cells, and the back edges of the tagged sides as their facets."""
    bases = [block.select(is_back[block.nodes].all(axis=1)) for block in contents.faces]
    blocks = [Block("polygon", base.nodes, contents.polyhedron_tags[base.tags]) for base in bases]
    lost: set[int] = set()
    for block in contents.blocks:
        if DIMENSIONS[block.name] == 2:
            is_side = is_back[block.nodes].sum(axis=1) == 2
            sides = block.select(is_side)
            blocks.append(Block("line", sides.nodes[is_back[sides.nodes]].reshape(-1, 2), sides.tags))
            lost.update(np.unique(block.tags[~is_side & (block.tags > 0)]).tolist())
    notes = list(contents.notes)
    if contents.flat_axis is None:
        note = f"is one cell thick, so it is read as 2D in {' and '.join('xyz'.replace('xyz'[axis], ''))}"
        notes.append(note + (f", without the tags {sorted(lost)} on its front and back" if lost else ""))
    names = [(dimension - 1, tag, name) for dimension, tag, name in contents.names]
    points = np.delete(contents.points, axis, axis=1)
    return Contents(points, [block for block in blocks if len(block.tags)], names, notes)
