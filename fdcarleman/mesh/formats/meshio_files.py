"""Read the formats that only meshio knows, and refuse the files of which it would lose a part without a word."""

from __future__ import annotations

import re
import tempfile
from pathlib import Path

import meshio
import numpy as np
from meshio.abaqus._abaqus import abaqus_to_meshio_type
from meshio.nastran._nastran import nastran_to_meshio_type

from fdcarleman.data.contents import as_utf8
from fdcarleman.errors import InputError
from fdcarleman.mesh.contents import Block, Contents
from fdcarleman.mesh.formats.reading import admit, decoded, tags_among

# A format, a pattern in its text, and why such a file is refused.
_REFUSED = (
    ("su2", r"(?ms)^NDIME=.*^NDIME=", "it has several zones; save the fluid's zone as a file by itself"),
    ("tecplot", r"(?ims)^ZONE\b.*^ZONE\b", "it has several zones; merge them"),
    ("abaqus", r"(?ims)^\*(part|instance)\b.*^\*\1\b", "it has several parts or instances; merge them"),
    ("abaqus", r"(?im)^\*instance.*\n[^*]*[1-9]", "its assembly moves or turns its part; put that in its final place"),
    (
        "abaqus",
        r"(?im)^\*(include|system|n(gen|fill|copy|map)|el(gen|copy)|(node|element) *,.*(input|system) *=)",
        "it has nested includes, or imports, transforms or generates nodes or elements; list them all in it",
    ),
    (
        "nastran",
        rf"(?im)^(?!({'|'.join(nastran_to_meshio_type)})[\s,])(INCLUDE|C(TRI|QUAD|TETRA|PYRA|PENTA|HEXA|PLST))",
        "it has INCLUDE cards, or cells of unknown type; export it as one file in the small-field format",
    ),
    (
        "nastran",
        r"(?ms)\A(?=.*^CORD[12]).*^GRID(,[^,]*,\s*[1-9]| {4}.{8} {0,7}[1-9]|\* {3}.{16} {0,15}[1-9])",
        "it has nodes in local coordinate systems; export it with all nodes in the basic system",
    ),
    ("mdpa", r"(?s)Begin Nodes.*Begin Nodes", "it has several lists of nodes; merge them"),
    ("netgen", r"(?m)^identifications\s+[1-9]", "it is periodic, and a periodic side is not a wall"),
    ("dolfin-xml", r"(?s)\A(?!.*<mesh\s)", "it holds no mesh; pass the mesh's .xml file, not that of its markers"),
)
_TEXT = {"avsucd", "obj", "off", "wkt", *(row[0] for row in _REFUSED)}


def read_with_meshio(path: Path) -> Contents:
    suffixes = ("".join(path.suffixes[-2:]).lower(), path.suffix.lower())
    kinds = [kind for suffix in suffixes for kind in meshio.extension_to_filetypes.get(suffix, ()) if kind != "svg"]
    if not kinds:
        raise InputError(f"its suffix {path.suffix!r} names no file format of meshes; save it as .msh, .vtu or .xdmf")
    kind, names, notes = kinds[0], list[tuple[int, int, str]](), list[str]()
    if kind == "tetgen":
        admit(path.with_suffix(".node"))
        admit(path.with_suffix(".ele"))
    beside = (path.with_name(f"{path.stem}_facet_region.xml"), path.with_suffix(".face"))
    if kind == "exodus" or any(file.exists() for file in beside):
        notes.append("has side sets or a separate file of facets, whose markers give no tags")
    if path.suffix.lower() == ".mesh" or (kind in _TEXT and suffixes[1] != ".gz"):
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, f"mesh{suffixes[1]}")
            text = _with_includes(path) if kind == "abaqus" else _text(path)
            copy.write_text(_plain_text(text, kind, names, notes))
            mesh = meshio.read(copy, kind)
    else:
        mesh = meshio.read(path, kind)

    data = {name: np.concatenate([np.ravel(part) for part in parts]) for name, parts in mesh.cell_data.items() if parts}
    if kind == "med" and "cell_tags" in data:
        data["cell_tags"] = np.abs(data["cell_tags"])  # MED numbers the families of cells below zero.
        names += [(d, abs(int(tag)), name) for tag, groups in mesh.cell_tags.items() for name in groups for d in (1, 2)]
    elif kind == "netgen":
        names += [(int(dimension), int(tag), name) for name, (tag, dimension) in mesh.field_data.items()]
    sizes = [len(block) for block in mesh.cells]
    tags = tags_among(data, sum(sizes), len({block.dim for block in mesh.cells}) > 1, notes)
    parts = zip(mesh.cells, np.split(tags, np.cumsum(sizes)[:-1]), strict=False)
    blocks = [Block(block.type, np.asarray(block.data, dtype=np.int64), part) for block, part in parts]
    return Contents(np.asarray(mesh.points, dtype=float), blocks, names, notes)


def _text(path: Path) -> str:
    return "".join(f"{line}\n" for line in decoded(as_utf8(path.read_bytes())).splitlines() if line.strip())


def _with_includes(path: Path) -> str:
    """Return the text of an Abaqus file, with the files that it includes in their places."""

    def included(line: re.Match[str]) -> str:
        file = path.parent / line[1].strip().strip('"')
        if not file.resolve().is_relative_to(path.parent.resolve()):
            raise InputError(f"it includes {line[1].strip()}, which is outside its folder; move that file beside it")
        admit(file)
        return _text(file)

    return re.sub(r"(?im)^[ \t]*\*include *, *input *=(.*)\n", included, _text(path))


def _plain_text(text: str, kind: str, names: list[tuple[int, int, str]], notes: list[str]) -> str:
    """Return a file's text in a form that meshio reads whole, or refuse it."""
    unindented = re.sub(r"(?m)^[ \t]+", "", text)
    if causes := [cause for name, pattern, cause in _REFUSED if name == kind and re.search(pattern, unindented)]:
        raise InputError(causes[0])
    if kind == "su2":
        return _plain_su2(unindented, names)
    if kind == "abaqus":
        return _plain_abaqus(unindented, notes)
    if kind == "mdpa":  # meshio ignores the nodes' labels
        labels = re.findall(r"(?m)^\d+", unindented.partition("Begin Nodes")[2].partition("End Nodes")[0])
        if list(map(int, labels)) != list(range(1, len(labels) + 1)):
            raise InputError("its nodes are not numbered 1, 2, 3 and so on; renumber them, or save it as .vtu")
    if kind == "nastran" and "BEGIN BULK" not in text:  # Gmsh leaves it out
        return "BEGIN BULK\n" + text
    return re.sub(r"MeshVersionFormatted\s+[01]\b", "MeshVersionFormatted 2", text)  # Medit's, for double precision


def _plain_su2(text: str, names: list[tuple[int, int, str]]) -> str:
    """Give each marker a distinct number, and add its label to `names`."""
    text = re.sub(r"\n\s*\n", "\n", re.sub(r"%.*|[ \t]+(?==)", "", text))
    for section in re.finditer(r"(?m)^(NELEM|NPOIN|MARKER_ELEMS)=\s*(\d+).*\n([^=]*\n)?", text):
        if (section[3] or "").count("\n") != int(section[2]):
            raise InputError(f"it is damaged: a section {section[1]} does not have the {section[2]} lines it declares")
    text = re.sub(r"(?m)^MARKER_TAG=.*\nMARKER_ELEMS=\s*0\s*\n", "", text)
    labels = [label.strip() for label in re.findall(r"MARKER_TAG=(.*)", text)]
    tags = [0]
    for label in labels:  # as meshio numbers them
        tags.append(int(label) if label.isdecimal() else tags[-1] + 1)
    if len(set(tags)) <= len(set(labels)):
        raise InputError(f"its markers {labels!s:.200} would not get distinct numbers above 0; give each one a name")
    dimension = 2 if re.search(r"NDIME=\s*3", text) else 1
    names += [(dimension, tag, label) for tag, label in zip(tags[1:], labels, strict=True) if not label.isdecimal()]
    return text


def _plain_abaqus(text: str, notes: list[str]) -> str:
    """Keep only the nodes and elements of the one part, since meshio would keep the last list of nodes alone."""
    if re.search(r"(?im)^\*(surface|elset|nset)", text):
        notes.append("has named sets, which give no tags")
    scopes = re.split(r"(?im)^\*(?:end *)?(?:part|instance)\b", re.sub(r"(?m)^\*\*.*\n", "", text))
    part = next((scope for scope in scopes if re.search(r"(?im)^\*element *,", scope)), "")
    kept = ["*NODE\n", *re.findall(r"(?im)^\*node *(?:,.*)?\n([^*]*)", part)]
    for kind, body in re.findall(r"(?im)^\*element *,.*?type *= *(\w+).*\n([^*]*)", part.upper()):
        # meshio knows few of the types, but a type's name gives its shape.
        if plane := re.match(r"(?:CPS|CPEG?|[DA]C2D|(?:SFM|M|R)3D|D?S)([34689])", kind):
            kind = {"3": "CPS3", "4": "CPS4", "6": "CPE6", "8": "S8R", "9": "S9R5"}[plane[1]]
        elif solid := re.match(r"[DAF]?(C3D\d+)", kind):
            kind = solid[1]
        if not kind.startswith(("MASS", "ROTARYI", "SPRING", "DASHPOT", "CONN")):
            kept.append(f"*ELEMENT, TYPE={kind}\n{body}")
    abaqus_to_meshio_type.setdefault("C3D5", "pyramid")
    return "".join(kept)
