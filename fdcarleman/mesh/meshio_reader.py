"""A script that reads one mesh with meshio and writes its arrays to an .npz file.

It runs in a process of its own, because on a damaged file meshio's readers may print, exit or loop
for ever. Arguments: the mesh, the .npz file, and the seconds of processor time allowed.
"""

from __future__ import annotations

import resource
import sys
from typing import Any

import numpy as np

# The cell data in which the formats keep their markers, in order of preference.
_TAG_FIELDS = (
    "gmsh:physical",
    "CellEntityIds",
    "medit:ref",
    "netgen:index",
    "su2:tag",
    "tetgen:ref",
    "nastran:ref",
    "ugrid:ref",
    "avsucd:material",
    "cell_tags",
)


def _read_arrays(path: str) -> dict[str, Any]:
    import meshio

    mesh = meshio.read(path)
    tags = next((mesh.cell_data[field] for field in _TAG_FIELDS if field in mesh.cell_data), None)
    arrays = {"points": np.asarray(mesh.points, dtype=float), "names": np.array([b.type for b in mesh.cells], str)}
    for index, block in enumerate(mesh.cells):
        arrays[f"nodes{index}"] = np.asarray(block.data, dtype=np.int64)
        arrays[f"tags{index}"] = np.ravel(tags[index] if tags else np.zeros(len(block))).astype(np.int64)
    return arrays


def _main(path: str, output: str, seconds: str) -> None:
    _, allowed = resource.getrlimit(resource.RLIMIT_CPU)
    limit = int(seconds) if allowed == resource.RLIM_INFINITY else min(int(seconds), allowed)
    resource.setrlimit(resource.RLIMIT_CPU, (limit, limit))
    try:
        arrays = _read_arrays(path)
    except SystemExit:
        arrays = {"error": "it is damaged, or not in the format that its suffix names"}
    except Exception as error:  # The readers raise whatever their parsing happens to hit.
        arrays = {"error": f"meshio cannot read it ({type(error).__name__}: {' '.join(str(error).split())[:200]})"}
    np.savez(output, **arrays)


if __name__ == "__main__":
    _main(*sys.argv[1:])
