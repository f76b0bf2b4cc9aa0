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
from fdcarleman.mesh.contents import Block, Contents
from fdcarleman.mesh.formats.gmsh import is_gmsh, read_gmsh
from fdcarleman.mesh.formats.openfoam import read_case
from fdcarleman.mesh.formats.reading import as_utf8, check_file


def read_mesh_file(path: Path) -> Contents:
    try:
        if path.is_dir():
            return read_case(path)
        size = check_file(path)
        if path.suffix.lower() in (".foam", ".openfoam"):
            return read_case(path.parent)
        content = as_utf8(path.read_bytes())
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror})") from None
    if not content.strip():
        raise InputError("the file is empty")
    if is_gmsh(content):
        return read_gmsh(content, path.stem)
    if path.suffix.lower() == ".msh":
        raise InputError("it has no $MeshFormat section, so it is damaged or not a Gmsh 2.2 or 4.1 mesh")
    if path.suffix.lower() == ".geo":
        raise InputError("it is a Gmsh geometry; mesh it with `gmsh -2` or `gmsh -3`, and pass the .msh file")
    return _read_with_meshio(path, seconds=5 + 3 * size // 1_000_000)


def _read_with_meshio(path: Path, *, seconds: int) -> Contents:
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
    return Contents(points, blocks)
