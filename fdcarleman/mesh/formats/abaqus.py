"""Reduce an Abaqus file to the nodes and elements of its one part.

meshio keeps only the last list of nodes, ignores how an assembly places its parts, and knows few types of element.
"""

from __future__ import annotations

import re

from meshio.abaqus._abaqus import abaqus_to_meshio_type

from fdcarleman.errors import InputError
from fdcarleman.mesh.cells import unsupported_cells

_ONE_MESH = "merge them into one part in its final place, or export the mesh as Gmsh's .msh or as .vtu"
_GENERATORS = {"include", "system", "ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy"}
# A type that meshio knows for each shape, by the family of a type and its number of nodes.
_SHAPES = {
    r"(?:CPS|CPE|CPEG|DC2D|AC2D|M3D|R3D|SFM3D|DS|S)(\d)": {3: "CPS3", 4: "CPS4", 6: "CPE6", 8: "S8R", 9: "S9R5"},
    r"(?:C|DC|AC|FC)3D(\d+)": {4: "C3D4", 5: "C3D5", 6: "C3D6", 8: "C3D8", 10: "C3D10"},
}


def plain_abaqus(text: str, notes: list[str]) -> str:
    """Return one list of nodes and the elements, adding to `notes` what is left out."""
    abaqus_to_meshio_type.setdefault("C3D5", "pyramid")
    nodes: list[list[str]] = [[]]  # for each scope in which nodes are numbered: the file, a part, an assembly
    elements: dict[int, list[str]] = {}
    keywords = []
    for section in re.split(r"(?m)^[ \t]*\*", re.sub(r"(?m)^[ \t]*\*\*.*\n", "", text))[1:]:
        heading, _, body = section.partition("\n")
        keyword, *options = re.sub(r"\s", "", heading).lower().split(",")
        settings = dict(option.partition("=")[::2] for option in options)
        keywords.append(keyword)
        if keyword in _GENERATORS or (keyword in ("node", "element") and settings.keys() & {"input", "system"}):
            raise InputError(f"its keyword *{heading.strip()} cannot be followed; list all nodes and elements in it")
        if keyword == "instance" and any(float(number) for number in re.findall(r"[^\s,]+", body)):
            raise InputError(f"its assembly moves or turns its instances; {_ONE_MESH}")
        if keyword in ("part", "endpart", "instance", "endinstance"):
            nodes.append([])
        elif keyword == "node":
            nodes[-1].append(body)
        elif keyword == "element" and (kind := _known_type(settings.get("type", "").upper())):
            elements.setdefault(len(nodes) - 1, []).append(f"*ELEMENT, TYPE={kind}\n{body}")
    if (count := max(len(elements), keywords.count("instance"))) > 1:
        raise InputError(f"it has {count} parts or instances, each with its own nodes; {_ONE_MESH}")
    if not elements:
        raise InputError("it has no *Element section; export it with its mesh")
    if {"surface", "elset", "nset"} & set(keywords):
        notes.append("has named sets, which give no tags")
    scope, cells = elements.popitem()
    return "".join(["*NODE\n", *nodes[scope], *cells])


def _known_type(kind: str) -> str | None:
    """Return a type of the same shape that meshio knows, or None for a point mass or a connector."""
    for family, shapes in _SHAPES.items():
        if (match := re.match(family, kind)) and int(match[1]) in shapes:
            return shapes[int(match[1])]
    if kind in abaqus_to_meshio_type:
        return kind
    if kind.startswith(("MASS", "ROTARYI", "SPRING", "DASHPOT", "CONN")):
        return None
    raise unsupported_cells(f"Abaqus type {kind}")
