"""Choose the reader for a mesh, and say what to do with a format that has none."""

from __future__ import annotations

import pkgutil
import re
from pathlib import Path

from fdcarleman.data.contents import as_utf8
from fdcarleman.errors import InputError
from fdcarleman.mesh.contents import Contents
from fdcarleman.mesh.formats.freefem import read_freefem
from fdcarleman.mesh.formats.gmsh import read_gmsh
from fdcarleman.mesh.formats.openfoam import read_case
from fdcarleman.mesh.formats.reading import admit, check_file
from fdcarleman.mesh.process import call_in_child

# The processor time that VTK or meshio gets for any file. A large file gets more.
READER_SECONDS = 10
_BY_SUFFIX = {
    ".geo .step .stp .iges .igs .brep": "it is a CAD or Gmsh geometry; mesh it with Gmsh, and pass the .msh file",
    ".unv": "the I-DEAS universal format is not read; convert it with `gmsh FILE.unv -0 -o FILE.msh`",
    ".cas": "Fluent's format is not read; convert it with OpenFOAM's fluentMeshToFoam, and pass the case",
    ".h5": "it is an HDF5 file; pass the .xdmf file that describes it, or read a saved result with load_result",
    ".csv .npz": "it is a table of values, not a mesh; check the order of the arguments",
    ".msh": "it is neither Gmsh's .msh, which has a $MeshFormat section, nor FreeFEM's; save it as one",
}
_BY_START = {
    rb"\(\d+\s": _BY_SUFFIX[".cas"],
    rb"(?s)(/\*.*)?FoamFile": "it is one file of an OpenFOAM case; pass the case's folder",
}


def read_mesh_file(path: Path) -> Contents:
    try:
        return read_case(path) if path.is_dir() else _read_file(path)
    except ChildProcessError as fate:
        raise InputError(f"the reader of its format {fate}; export the mesh again") from None
    except OSError as error:
        part = f"its file {error.filename}" if error.filename and Path(error.filename) != path else "it"
        raise InputError(f"{part} cannot be read ({error.strerror})") from None


def _read_file(path: Path) -> Contents:
    size, suffix = check_file(path), path.suffix.lower()
    if suffix in (".foam", ".openfoam"):
        return read_case(path.parent)
    if not size:
        raise InputError("the file is empty")
    with path.open("rb") as stream:
        start = as_utf8(stream.read(65536)).lstrip()
    if b"$MeshFormat" in start:
        return read_gmsh(as_utf8(path.read_bytes()), path.stem)
    if suffix == ".msh" and re.match(rb"(\d{1,12}[ \t]+){2}\d{1,12}[ \t]*[\r\n]", start):
        return read_freefem(as_utf8(path.read_bytes()))
    causes = [cause for pattern, cause in _BY_START.items() if re.match(pattern, start)]
    if causes := causes + [cause for suffixes, cause in _BY_SUFFIX.items() if suffix in suffixes.split()]:
        raise InputError(causes[0])
    found = call_in_child(f"{__name__}:_read_with_library", path.absolute(), seconds=READER_SECONDS)
    if isinstance(found, str):
        raise InputError(found)
    return found


def _read_with_library(path: Path) -> Contents | str:
    """Return the contents or the cause of a refusal. This runs in the child, and imports only the library it needs."""
    suffix, reader = path.suffix.lower(), "meshio_files:read_with_meshio"
    if re.fullmatch(r"\.(vtk|pvd|p?vt[upsri]|xd?mf)", suffix):
        reader = "vtk_files:read_xdmf" if suffix.startswith(".x") else "vtk_files:read_vtk"
    elif suffix == ".stl":
        reader = "vtk_files:read_stl"
    try:
        admit(path)
        return pkgutil.resolve_name(f"fdcarleman.mesh.formats.{reader}")(path)
    except InputError as error:
        return str(error)
    except ModuleNotFoundError as error:
        return f"reading its format needs the package {error.name}; install that, or save the mesh as .vtu"
    except (Exception, SystemExit) as error:  # The libraries raise whatever their parsing hits, and meshio exits.
        return (
            f"it is not the kind of {suffix} file that can be read here, or it is damaged ({error!r:.160}); "
            "if it opens elsewhere, save it as Gmsh's .msh or as .vtu"
        )
