"""Choose the reader for a mesh, and say what to do with a format that has none."""

from __future__ import annotations

import re
from pathlib import Path

from fdcarleman.errors import InputError
from fdcarleman.mesh.contents import Contents
from fdcarleman.mesh.formats.freefem import is_freefem, read_freefem
from fdcarleman.mesh.formats.gmsh import is_gmsh, read_gmsh
from fdcarleman.mesh.formats.openfoam import read_case
from fdcarleman.mesh.formats.reading import as_utf8, check_file
from fdcarleman.mesh.formats.worker import read_apart

_BY_SUFFIX = {
    ".geo": "it is a Gmsh geometry; mesh it with `gmsh -2` or `gmsh -3`, and pass the .msh file",
    ".step .stp .iges .igs .brep": "it is a CAD geometry; mesh it, for example with `gmsh -3`, and pass the .msh file",
    ".unv": "the I-DEAS universal format is not read; convert it with `gmsh FILE.unv -0 -o FILE.msh`",
    ".cas": "Fluent's format is not read; convert it with OpenFOAM's fluentMeshToFoam, and pass the case",
    ".vtm": "it is a set of several VTK data sets; pass the .vtu file among them that holds the cells",
    ".h5": "it is an HDF5 file; pass the .xdmf file that describes it, or read a saved result with load_result",
    ".zip .tar .tgz .7z .xz .bz2": "it is an archive; unpack it, and pass the mesh",
    ".csv .npz": "it is a table of values, not a mesh; check the order of the arguments",
}
_BY_START = {
    rb"version https://git-lfs": "it is a Git LFS pointer; fetch the mesh itself with `git lfs pull`",
    rb"(?i)<!doctype html|<html": "it is a web page; download the mesh's raw file",
    rb"\$NOD\s": "it is in MSH format 1; save it from Gmsh as version 4.1 or 2.2",
    rb"\(\d+\s": _BY_SUFFIX[".cas"],
    rb"MFEM (NC )?mesh": "MFEM's format is not read; save it from MFEM with PrintVTK",
    rb"(?s)(/\*.*)?FoamFile": "it is one file of an OpenFOAM case; pass the case's folder",
}


def read_mesh_file(path: Path) -> Contents:
    try:
        return read_case(path) if path.is_dir() else _read_file(path)
    except OSError as error:
        part = f"its file {error.filename}" if error.filename and Path(error.filename) != path else "it"
        raise InputError(f"{part} cannot be read ({error.strerror})") from None


def _read_file(path: Path) -> Contents:
    size, suffix = check_file(path), path.suffix.lower()
    if suffix in (".foam", ".openfoam"):
        return read_case(path.parent)
    with path.open("rb") as stream:
        start = as_utf8(stream.read(65536)).lstrip()
    if not start and size <= 65536:
        raise InputError("the file is empty")
    if is_gmsh(start):
        return read_gmsh(as_utf8(path.read_bytes()), path.stem)
    if suffix == ".msh" and is_freefem(start):
        return read_freefem(as_utf8(path.read_bytes()))
    causes = [cause for pattern, cause in _BY_START.items() if re.match(pattern, start)]
    causes += [cause for suffixes, cause in _BY_SUFFIX.items() if suffix in suffixes.split()]
    if start.startswith(b"\x1f\x8b") and not path.name.lower().endswith((".vol.gz", ".post.gz", ".dato.gz")):
        causes.append("it is compressed; unpack it with gunzip, and pass the mesh")
    if suffix == ".msh":
        causes.append("it is neither Gmsh's .msh, which has a $MeshFormat section, nor FreeFEM's; save it as one")
    if causes:
        raise InputError(causes[0])
    return read_apart(path)
