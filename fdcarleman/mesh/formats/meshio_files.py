"""Read the formats that only meshio knows, and refuse the files of which it would lose a part."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import meshio
import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.mesh.contents import Block, Contents
from fdcarleman.mesh.formats.abaqus import plain_abaqus
from fdcarleman.mesh.formats.markers import tags_among
from fdcarleman.mesh.formats.meshio_text import check_kratos, check_tecplot, plain_medit, plain_nastran, plain_su2
from fdcarleman.mesh.formats.reading import as_utf8, decoded

_TEXT = {"abaqus", "avsucd", "mdpa", "medit", "nastran", "netgen", "obj", "off", "su2", "tecplot", "wkt"}
_REPAIRS = {"medit": plain_medit, "nastran": plain_nastran}
_CHECKS = {"mdpa": check_kratos, "tecplot": check_tecplot}


def read_with_meshio(path: Path, admit: Callable[[Path], None], scratch: Path) -> Contents:
    """Read a file, by way of a clean copy in the folder `scratch` if it is text."""
    suffixes = ("".join(path.suffixes[-2:]).lower(), path.suffix.lower())
    kinds = [kind for suffix in suffixes for kind in meshio.extension_to_filetypes.get(suffix, ()) if kind != "svg"]
    if not kinds:
        raise InputError(f"its suffix {path.suffix!r} names no file format of meshes; save it as .msh, .vtu or .xdmf")
    kind, names, notes = kinds[0], list[tuple[int, int, str]](), list[str]()
    if kind in _TEXT and suffixes[1] not in (".meshb", ".gz"):
        text = _text(path)
        if kind == "abaqus":
            text = plain_abaqus(_with_includes(text, path.parent, admit), notes)
        elif kind == "su2":
            text = plain_su2(text, names)
        elif kind in _REPAIRS:
            text = _REPAIRS[kind](text)
        elif kind in _CHECKS:
            _CHECKS[kind](text)
        path = scratch / f"mesh{suffixes[1]}"
        path.write_text(text)
    elif kind == "dolfin-xml":
        if not re.search(rb"<mesh\s", as_utf8(content := path.read_bytes())):
            raise InputError("it holds no DOLFIN mesh; pass the .xml file of the mesh itself, not that of its markers")
        if path.with_name(f"{path.stem}_facet_region.xml").exists():
            notes.append("has a _facet_region.xml file, whose markers give no tags; for those, pass Gmsh's .msh file")
        path = scratch / "mesh.xml"  # meshio would take every NAME_*.xml beside it for data on the cells
        path.write_bytes(content)
    elif kind == "tetgen":
        for suffix in (".node", ".ele"):
            admit(path.with_suffix(suffix))
        if path.with_suffix(".face").exists():
            notes.append("has a .face file, whose markers give no tags; for those, write a .mesh file with `tetgen -g`")
    elif kind == "cgns":
        _check_cgns(path)
    elif kind == "exodus":
        notes.append("is an Exodus file, whose side sets and blocks give no tags")

    mesh = meshio.read(path, kind)
    if kind == "netgen" and (mesh.info or {}).get("netgen:identifications") is not None:
        raise InputError("it is periodic, and a periodic side is not a wall; mesh it without identifications")
    if kind == "med":
        names += _med_groups(mesh)
    elif kind == "netgen":
        names += [(int(dimension), int(tag), name) for name, (tag, dimension) in mesh.field_data.items()]
    cell_data = {
        name: np.concatenate([np.ravel(part) for part in parts]) for name, parts in mesh.cell_data.items() if parts
    }
    if kind == "med" and "cell_tags" in cell_data:
        cell_data["cell_tags"] = np.abs(cell_data["cell_tags"])  # MED numbers the families of cells below zero.
    sizes = [len(block) for block in mesh.cells]
    tags = tags_among(cell_data, sum(sizes), len({block.dim for block in mesh.cells}) > 1, notes)
    parts = np.split(tags, np.cumsum(sizes)[:-1])
    blocks = [Block(block.type, block.data, part) for block, part in zip(mesh.cells, parts, strict=False)]
    return Contents(mesh.points, blocks, names, notes)


def _text(path: Path) -> str:
    return decoded(as_utf8(path.read_bytes())).replace("\r\n", "\n").replace("\r", "\n").rstrip() + "\n"


def _with_includes(text: str, folder: Path, admit: Callable[[Path], None]) -> str:
    """Put the files that an Abaqus file includes in their places."""

    def included(line: re.Match[str]) -> str:
        path = folder / line[1].strip().strip('"')
        if not path.resolve().is_relative_to(folder.resolve()):
            raise InputError(f"it includes {line[1].strip()}, which is outside its folder; move that file beside it")
        admit(path)
        return _text(path)

    return re.sub(r"(?im)^\*include\s*,\s*input\s*=(.*)\n", included, text)


def _check_cgns(path: Path) -> None:
    import h5py

    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            if list(file.get("Base", ())) == ["Zone1"] and set(file["Base/Zone1"]) == {
                "GridCoordinates",
                "GridElements",
            }:
                return
    raise InputError("CGNS is read only as meshio writes it; open it in ParaView, merge its blocks and save as .vtu")


def _med_groups(mesh: meshio.Mesh) -> list[tuple[int, int, str]]:
    """Name each family that is the whole of a group."""
    families = mesh.cell_tags
    sizes = Counter(name for groups in families.values() for name in groups)
    return [
        (dimension, abs(int(tag)), name)
        for tag, groups in families.items()
        for name in groups
        for dimension in (1, 2)
        if sizes[name] == 1
    ]
