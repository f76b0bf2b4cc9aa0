"""An OpenFOAM wedge as the meridian plane that it stands for."""

from __future__ import annotations

import numpy as np

from fdcarleman.data.openfoam.polymesh import PolyMesh
from fdcarleman.errors import InputError
from fdcarleman.mesh.contents import Block, Contents, nodes_used

AXIS = "axis"
# A node is on the axis if the wedge has less than this share of its greatest thickness there.
ON_THE_AXIS = 1e-5


def meridian_plane(mesh: PolyMesh, wall: list[Block], names: list[tuple[int, int, str]]) -> Contents:
    """Project one side of the wedge on its middle plane, with the edges of the `wall`, and tag the axis."""
    sides = [tag for tag, patch in enumerate(mesh.patches, 1) if patch.kind == "wedge" and patch.faces]
    cells = [block.select(block.tags == sides[0]) for block in wall]
    if len(sides) != 2 or sum(len(block.tags) for block in cells) != mesh.cell_count:
        raise InputError("an axisymmetric case needs two wedge patches, with one layer of cells between them")
    heights, is_side = mesh.points[:, mesh.thin_axis], nodes_used(len(mesh.points), cells)
    on_axis = np.abs(heights - (heights.min() + heights.max()) / 2) < ON_THE_AXIS * np.ptp(heights)
    edges = np.vstack([np.dstack([one.nodes, np.roll(one.nodes, 1, axis=1)]).reshape(-1, 2) for one in cells])
    if not len(edges := edges[on_axis[edges].all(axis=1)]):
        raise InputError("its wedge does not reach the axis, or is not symmetric about a plane of the coordinates")
    # The axis has no faces, or only flat ones, so it takes the tag of such a patch or a new one.
    tag = next((tag for _, tag, name in names if name == AXIS and not mesh.patches[tag - 1].faces), len(names) + 1)
    blocks = [Block("polygon", one.nodes, 0 * one.tags) for one in cells] + [
        Block("line", edges, edges[:, 0] * 0 + tag)
    ]
    rims = [one.select(~np.isin(one.tags, sides) & ~on_axis[one.nodes].all(axis=1)) for one in wall]
    rims = [one.select(is_side[one.nodes].sum(axis=1) == 2) for one in rims]
    blocks += [Block("line", one.nodes[is_side[one.nodes]].reshape(-1, 2), one.tags) for one in rims]
    points = np.c_[np.delete(mesh.points, mesh.thin_axis, axis=1), 0 * heights]
    return Contents(points, blocks, [(1, *one[1:]) for one in (*names, (2, tag, AXIS))], flat_axis=mesh.thin_axis)
