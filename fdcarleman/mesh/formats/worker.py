"""Read a mesh with VTK or meshio in a process of its own, because on a bad file they may print, crash or loop for ever.

As a script its arguments are the mesh, the .npz file to write, and the seconds of processor time to start with.
"""

from __future__ import annotations

import json
import os
import resource
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.mesh.contents import Block, Contents
from fdcarleman.mesh.formats.reading import check_file, check_size

# The time that any file is given to be read.
SECONDS = 10
# What its size adds to that.
SECONDS_PER_MB = 3


def read_apart(path: Path) -> Contents:
    # A parallel h5py would otherwise start MPI in the child, which would claim to be this rank.
    environment = os.environ | {"MPI4PY_RC_INITIALIZE": "0", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    roots = [str(Path(__file__).parents[3]), os.environ.get("PYTHONPATH")]
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, roots))
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "mesh.npz")
        command = [sys.executable, "-P", "-m", __name__, str(path.absolute()), str(output), str(SECONDS)]
        if status := subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, capture_output=True).returncode:
            fate = {-signal.SIGXCPU: "was stopped for taking too long", -signal.SIGKILL: "ran out of memory"}
            raise InputError(f"the reader of its format {fate.get(status, 'crashed')}; export the mesh again")
        with np.load(output, allow_pickle=False) as arrays:
            return _unpack(arrays)


class _Allowance:
    """Lets the process read a file, with time in proportion to it. A mesh may be spread over several."""

    def __init__(self, seconds: int) -> None:
        self._seconds = seconds
        self._sizes: dict[Path, int] = {}

    def __call__(self, path: Path) -> None:
        self._sizes[path] = check_file(path, f"the file {str(path)!r}, which it refers to,")
        check_size(size := sum(self._sizes.values()), "with the files that it refers to, it")
        seconds = self._seconds + SECONDS_PER_MB * size // 1_000_000
        _, most = resource.getrlimit(resource.RLIMIT_CPU)
        resource.setrlimit(resource.RLIMIT_CPU, (seconds if most < 0 else min(seconds, most), most))


def _read(path: Path, admit: _Allowance, scratch: Path) -> Contents:
    """Import only the library that this format needs, since each takes a moment."""
    admit(path)
    suffix = path.suffix.lower()
    if suffix in (".vtk", ".pvd") or suffix.replace(".p", ".") in (".vtu", ".vtp", ".vts", ".vtr", ".vti"):
        from fdcarleman.mesh.formats.vtk_files import read_vtk

        return read_vtk(path, admit)
    if suffix in (".xdmf", ".xmf"):
        from fdcarleman.mesh.formats.xdmf import read_xdmf

        return read_xdmf(path, admit)
    from fdcarleman.mesh.formats.meshio_files import read_with_meshio

    return read_with_meshio(path, admit, scratch)


def _pack(contents: Contents) -> dict[str, Any]:
    blocks = contents.blocks + contents.faces
    words = {"types": [block.name for block in contents.blocks], "names": contents.names, "notes": contents.notes}
    return (
        {"words": json.dumps(words | {"count": len(blocks)}), "polyhedron_tags": contents.polyhedron_tags}
        | {"points": np.asarray(contents.points, dtype=float)}
        | {f"nodes{index}": np.asarray(block.nodes, dtype=np.int64) for index, block in enumerate(blocks)}
        | {f"tags{index}": np.asarray(block.tags, dtype=np.int64) for index, block in enumerate(blocks)}
    )


def _unpack(arrays: Any) -> Contents:
    if "error" in arrays:
        raise InputError(str(arrays["error"]))
    words = json.loads(str(arrays["words"]))
    first_face = len(words["types"])
    types = words["types"] + ["polygon"] * (words["count"] - first_face)
    blocks = [Block(name, arrays[f"nodes{index}"], arrays[f"tags{index}"]) for index, name in enumerate(types)]
    names, notes = [tuple(name) for name in words["names"]], words["notes"]
    return Contents(arrays["points"], blocks[:first_face], names, notes, blocks[first_face:], arrays["polyhedron_tags"])


def _main(path: Path, output: Path, seconds: int) -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    try:
        arrays = _pack(_read(path, _Allowance(seconds), output.parent))
    except InputError as error:
        arrays = {"error": str(error)}
    except ModuleNotFoundError as error:
        arrays = {"error": f"reading its format needs the package {error.name}; install that, or save the mesh as .vtu"}
    except PermissionError as error:
        arrays = {"error": f"there is no permission to read {error.filename}"}
    except (Exception, SystemExit) as error:  # The libraries raise whatever their parsing hits, and meshio exits.
        said = "" if isinstance(error, SystemExit) else f" (its library says {error!r:.160})"
        arrays = {
            "error": f"it is not the kind of {path.suffix} file that can be read here{said}, or it is incomplete; "
            "if it opens elsewhere, save it as Gmsh's .msh or as .vtu"
        }
    np.savez(output, **arrays)


if __name__ == "__main__":
    _main(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]))
