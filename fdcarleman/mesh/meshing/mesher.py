"""Run Gmsh in a process of its own, where it can neither crash nor stall this one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fdcarleman.mesh.meshing.sizes import Sizes
from fdcarleman.mesh.meshing.surface import MeshingError
from fdcarleman.mesh.process import call_in_child

# After this much processor time Gmsh is stopped, and the user's mesh is solved on.
MESHER_SECONDS = 120


@dataclass(frozen=True)
class Draft:
    """The cells are still straight. `middles` are where the middles of the wall's `edges` belong."""

    points: np.ndarray
    cells: np.ndarray
    facets: np.ndarray
    parts: np.ndarray
    #: Where an edge is listed twice, the later middle holds.
    edges: np.ndarray
    middles: np.ndarray


def run_mesher(sizes: Sizes, *wall: Any) -> dict[str, np.ndarray]:
    """Mesh the inside of a wall, which is given as `gmsh_script` takes it in 2D or in 3D."""
    try:
        task = sizes.sources, sizes.growth, sizes.largest, wall
        made = call_in_child("fdcarleman.mesh.meshing.gmsh_script:mesh", *task, seconds=MESHER_SECONDS)
    except ChildProcessError as fate:
        raise MeshingError(f"Gmsh {fate}") from None
    if isinstance(made, str):
        raise MeshingError(made)
    return made
