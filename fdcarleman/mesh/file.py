"""Read the points and elements of a mesh file, whatever its format."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.mesh import meshio_reader
from fdcarleman.mesh.cells import CELL_KINDS, DIMENSIONS, Block, unsupported_cells
from fdcarleman.mesh.gmsh_reader import is_gmsh, read_gmsh

MAX_FILE_BYTES = 100_000_000


def read_mesh_file(path: Path) -> tuple[np.ndarray, list[Block]]:
    try:
        if not path.is_file():
            raise InputError("it is not a regular file" if path.exists() else "there is no such file")
        size = path.stat().st_size
        if size > MAX_FILE_BYTES:
            raise InputError(f"it takes {size / 1e6:.0f} MB, and the limit is {MAX_FILE_BYTES / 1e6:.0f} MB")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror})") from None
    if not content.strip():
        raise InputError("the file is empty")
    if is_gmsh(content):
        return read_gmsh(content)
    if path.suffix.lower() == ".msh":
        raise InputError("it has no $MeshFormat section, so it is damaged or not a Gmsh 2.2 or 4.1 mesh")
    if path.suffix.lower() == ".geo":
        raise InputError("it is a Gmsh geometry; mesh it with `gmsh -2` or `gmsh -3`, and pass the .msh file")
    return _read_with_meshio(path, seconds=5 + 3 * size // 1_000_000)


def _read_with_meshio(path: Path, *, seconds: int) -> tuple[np.ndarray, list[Block]]:
    # A parallel h5py would otherwise start MPI in the child, which would claim to be this rank.
    environment = os.environ | {"MPI4PY_RC_INITIALIZE": "0", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "mesh.npz")
        command = [sys.executable, "-P", meshio_reader.__file__, str(path), str(output), str(seconds)]
        if subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, capture_output=True).returncode:
            raise InputError(f"meshio crashed on it or was still reading after {seconds} s, so it is probably damaged")
        with np.load(output, allow_pickle=False) as arrays:
            if "error" in arrays:
                raise InputError(str(arrays["error"]))
            points, names = arrays["points"], arrays["names"].tolist()
            blocks = [Block(name, arrays[f"nodes{i}"], np.abs(arrays[f"tags{i}"])) for i, name in enumerate(names)]
    blocks = [block for block in blocks if block.nodes.size]
    for block in blocks:
        _check_block(block, points)
    return points, blocks


def _check_block(block: Block, points: np.ndarray) -> None:
    if block.name not in DIMENSIONS:
        raise unsupported_cells(block.name)
    kind = CELL_KINDS.get(block.name)
    width = len(kind.corners + kind.midnodes) - (block.name == "quad8") if kind else block.nodes.shape[-1]
    if points.ndim != 2 or block.nodes.shape != (len(block.tags), width) or width <= DIMENSIONS[block.name]:
        raise InputError("it is damaged: its arrays have the wrong shapes")
    if block.nodes.min() < 0 or block.nodes.max() >= len(points):
        raise InputError("it is damaged: a cell uses a node that is not listed")
