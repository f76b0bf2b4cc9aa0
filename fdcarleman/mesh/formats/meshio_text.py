"""What meshio would skip, round or renumber in a text file without a word."""

from __future__ import annotations

import re
from itertools import islice

from meshio.nastran._nastran import nastran_to_meshio_type

from fdcarleman.errors import InputError

_MARKER = re.compile(r"(?m)^MARKER_TAG=(.*)$")


def plain_su2(text: str, names: list[tuple[int, int, str]]) -> str:
    """Return the text with a distinct number for each marker, and add the markers' labels to `names`."""
    text = re.sub(r"(?m)^[ \t]*([A-Z_]+)[ \t]*=", r"\1=", re.sub(r"%.*", "", text))
    text = re.sub(r"\n\s*\n", "\n", text)
    if (zones := text.count("NDIME=")) > 1:
        raise InputError(f"it has {zones} zones, each a mesh of its own; save the fluid's zone as a file by itself")
    for section in re.finditer(r"(?m)^(NELEM|NPOIN|MARKER_ELEMS)=\s*(\d+).*\n([^=]*\n)?", text):
        if (section[3] or "").count("\n") != int(section[2]):
            raise InputError(f"it is damaged: a section {section[1]} does not have the {section[2]} lines it declares")
    text = re.sub(r"(?m)^MARKER_TAG=.*\nMARKER_ELEMS=\s*0\s*\n", "", text)
    labels = [label.strip() for label in _MARKER.findall(text)]
    tags: list[int] = []
    for label in labels:
        tags.append(int(label) if label.isdecimal() else (tags[-1] if tags else 0) + 1)
    if len(set(tags) - {0}) < len(set(labels)):
        raise InputError(f"its markers {labels!s:.200} would not get distinct numbers above 0; give each one a name")
    dimension = 3 if re.search(r"NDIME=\s*3", text) else 2
    names += [(dimension - 1, tag, label) for tag, label in zip(tags, labels, strict=True) if not label.isdecimal()]
    remaining = iter(tags)
    return _MARKER.sub(lambda _: f"MARKER_TAG= {next(remaining)}", text)


def plain_medit(text: str) -> str:
    """Declare the version whose coordinates are read with all their digits."""
    return re.sub(r"MeshVersionFormatted\s+[01]\b", "MeshVersionFormatted 2", text, count=1)


def check_tecplot(text: str) -> None:
    if len(list(islice(re.finditer(r"(?im)^\s*ZONE\b", text), 2))) > 1:
        raise InputError("it has several zones, and only one could be read; merge them, or save the mesh as .vtu")


def plain_nastran(text: str) -> str:
    """Return the text with the line that opens the bulk data, which Gmsh leaves out."""
    for card in sorted(set(re.findall(r"(?m)^[A-Za-z][\w*]*", text))):
        is_cell = re.match(r"(?i)C(TRI|QUAD|TETRA|PYRA|PENTA|HEXA|PLST)", card) and card not in nastran_to_meshio_type
        if is_cell or card.upper() == "INCLUDE":
            raise InputError(f"its {card} cards cannot be read; export it as one file in the small-field format")
    moved = re.search(r"(?m)^GRID(,[^,]*,\s*[1-9]| {4}.{8} {0,7}[1-9]|\* {3}.{16} {0,15}[1-9])", text)
    if moved and re.search(r"(?m)^CORD[12]", text):
        raise InputError("it has nodes in local coordinate systems; export it with all nodes in the basic system")
    return text if "BEGIN BULK" in text else "BEGIN BULK\n" + text


def check_kratos(text: str) -> None:
    sections = re.findall(r"(?s)Begin Nodes[^\n]*\n(.*?)End Nodes", text)
    labels = [int(label) for section in sections for label in re.findall(r"(?m)^\s*(\d+)", section)]
    if len(sections) > 1 or labels != list(range(1, len(labels) + 1)):
        raise InputError("its nodes are not one list numbered 1, 2, 3 and so on; renumber them, or save it as .vtu")
