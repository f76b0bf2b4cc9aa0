"""Run Gmsh in a process of its own, where it can neither crash nor stall this one."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fdcarleman.mesh.meshing.sizes import Sizes
from fdcarleman.mesh.meshing.surface import MeshingError

SCRIPT = Path(__file__).with_name("gmsh_script.py")
# After this long Gmsh is stopped, and the user's mesh is solved on.
MESHER_SECONDS = 120


@dataclass(frozen=True)
class Draft:
    """Straight cells, the facets of their wall, and where the middles of the wall's edges belong."""

    points: np.ndarray
    cells: np.ndarray
    facets: np.ndarray
    parts: np.ndarray
    #: Where an edge is listed twice, the later middle holds.
    edges: np.ndarray
    middles: np.ndarray


def run_mesher(sizes: Sizes, wall: dict[str, Any]) -> dict[str, np.ndarray]:
    """The arrays that the script makes of a wall."""
    task = wall | {"largest": sizes.largest, "growth": sizes.growth, "sources": sizes.sources}
    with tempfile.TemporaryDirectory() as folder:
        given, made = Path(folder, "wall.json"), Path(folder, "mesh.npz")
        given.write_text(json.dumps(task, default=np.ndarray.tolist))
        try:
            subprocess.run(
                [sys.executable, "-P", str(SCRIPT), str(given), str(made)],
                env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=MESHER_SECONDS,
                check=True,
            )
            with np.load(made, allow_pickle=False) as file:
                arrays = dict(file)
        except subprocess.TimeoutExpired:
            raise MeshingError(f"Gmsh did not finish in {MESHER_SECONDS} s") from None
        except (subprocess.CalledProcessError, OSError):
            raise MeshingError("Gmsh crashed") from None
    if "error" in arrays:
        raise MeshingError(str(arrays["error"]))
    return arrays
