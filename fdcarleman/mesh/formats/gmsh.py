"""Read Gmsh's MSH 2.2 and 4.1 formats, text or binary.

meshio's reader will not do: it fails on a 4.1 file in which only some entities have a physical
group, keeps one group an entity, and takes a reference to a missing node for another node.
"""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.mesh.cells import DIMENSIONS, unsupported_cells
from fdcarleman.mesh.contents import Block, Contents
from fdcarleman.mesh.formats.gmsh_sections import Numbers, damaged, split_sections
from fdcarleman.mesh.formats.reading import decoded

# Gmsh's element type: meshio's name, and the positions in Gmsh's list of the nodes in VTK's order.
_ELEMENTS = {
    15: ("vertex", range(1)),
    1: ("line", range(2)),
    8: ("line3", range(3)),
    2: ("triangle", range(3)),
    9: ("triangle6", range(6)),
    3: ("quad", range(4)),
    16: ("quad8", range(8)),
    10: ("quad9", range(9)),
    4: ("tetra", range(4)),
    11: ("tetra10", (*range(8), 9, 8)),
    5: ("hexahedron", range(8)),
    6: ("wedge", range(6)),
    7: ("pyramid", range(5)),
}
_UNSUPPORTED = {
    "second-order hexahedra": (12, 17),
    "second-order prisms": (13, 18),
    "second-order pyramids": (14, 19),
    "order above two": (*range(20, 34), *range(36, 67), *range(71, 76), *range(90, 133)),
}
_NAME = re.compile(rb'([0-3])[ \t]+-?(\d{1,18})[ \t]+"([^\r\n]*)"')
_WHOLE = "save the mesh as one file, with Mesh.PartitionSplitMeshFiles = 0"

Groups = dict[tuple[int, int], list[int]]


def is_gmsh(content: bytes) -> bool:
    return b"$MeshFormat" in content[:65536]


def read_gmsh(content: bytes, stem: str) -> Contents:
    """Read a file of this stem. An element is listed once for each of its physical groups."""
    sections = split_sections(content)
    header = re.match(rb"\s*(\d+\.?\d*)\s+([01])\s+([48])\s*(.{4})?", sections.get("MeshFormat", b""), re.DOTALL)
    if header is None:
        raise damaged("MeshFormat", "is not a version, a file type and a data size")
    version = f"{float(header[1]):g}"
    if version not in ("2", "2.1", "2.2", "4.1"):
        raise InputError(f"it is in MSH format {version}; save it from Gmsh as version 4.1 or 2.2")
    if "ParametricNodes" in sections:
        raise InputError("it has parametric nodes in MSH format 2.2; save it from Gmsh as version 4.1")
    if "Nodes" not in sections or "Elements" not in sections:
        raise InputError("it lacks a $Nodes or an $Elements section; mesh the geometry before saving it")
    byte_order = None if header[2] == b"0" else ">" if header[4] == b"\0\0\0\1" else "<"

    def numbers(name: str) -> Numbers:
        return Numbers(name, sections[name], byte_order, int(header[3]))

    if sections.get("Periodic", b"").strip(b"0\0 \t\r\n"):
        raise InputError("it is periodic, and a periodic side is not a wall; remove the Periodic constraints")
    notes = []
    if version == "4.1":
        groups: Groups = {}
        owners: Groups = {}
        for name in ("Entities", "PartitionedEntities"):
            if name in sections:
                found, owners = _read_entities(numbers(name), partitioned=name != "Entities")
                groups |= found
        labels, points = _read_nodes_41(numbers("Nodes"))
        blocks, filled = _read_elements_41(numbers("Elements"), groups)
        # Every file of a split mesh lists all the entities, but has elements only for its own.
        held = {owners[entity][0] for entity in filled if len(owners.get(entity, ())) == 1}
        if len(held) == 1 < len(every := set().union(*owners.values())):
            raise InputError(f"it holds only partition {held.pop()} of {len(every)}, not the whole domain; {_WHOLE}")
    else:
        labels, points = _read_nodes_22(numbers("Nodes"))
        blocks, partitions = _read_elements_22(numbers("Elements"))
        # This format does not say how many partitions there are, and some writers put every cell in the first.
        if partitions == {1} and not re.search(r"_0*1$", stem):
            notes.append(f"has all its cells in partition 1; if there are others, {_WHOLE}")
        elif len(partitions) == 1:
            raise InputError(f"it holds only partition {partitions.pop()} of a split mesh; {_WHOLE}")
    named = _NAME.findall(sections.get("PhysicalNames", b""))
    names = [(int(dimension), int(tag), decoded(name)) for dimension, tag, name in named]
    return Contents(points, _index_nodes(labels, blocks), names, notes)


def _node_count(element_type: int) -> int:
    if element_type not in _ELEMENTS:
        names = (name for name, types in _UNSUPPORTED.items() if element_type in types)
        raise unsupported_cells(next(names, f"Gmsh element type {element_type}"))
    return len(_ELEMENTS[element_type][1])


def _block(element_type: int, nodes: np.ndarray, tags: np.ndarray) -> Block:
    name, order = _ELEMENTS[element_type]
    return Block(name, nodes[:, list(order)], np.abs(tags))  # Gmsh negates the tag of a reversed entity.


def _read_nodes_22(numbers: Numbers) -> tuple[np.ndarray, np.ndarray]:
    labels, *axes = numbers.records(("int", "real", "real", "real"), numbers.count_in_text())
    numbers.finish()
    return labels, np.column_stack(axes)


def _read_elements_22(numbers: Numbers) -> tuple[list[Block], set[int]]:
    """Return the elements, and the partitions that own the cells."""
    count = numbers.count_in_text()
    values = numbers.remaining_ints()
    starts: dict[tuple[int, int], list[int]] = defaultdict(list)  # where tags start, by type and number of tags
    position = found = 0
    while position + 3 <= len(values):
        first, second, tag_count = values[position : position + 3].tolist()
        # Text repeats "label, type, tags" for each element. Binary gives "type, run, tags" once, then labels.
        element_type, run, label_width = (first, second, 1) if numbers.is_binary else (second, 1, 0)
        width = label_width + tag_count + _node_count(element_type)
        end = position + 3 + run * width
        if run < 0 or tag_count < 0 or end > len(values):
            break
        starts[element_type, tag_count].extend(range(position + 3 + label_width, end, width))
        position, found = end, found + run
    if found != count or position != len(values):
        raise damaged("Elements", f"does not hold the {count} elements that it declares")
    blocks, owners = [], defaultdict(set)
    for (element_type, tag_count), positions in starts.items():
        start = np.array(positions, dtype=np.int64)
        nodes = values[start[:, None] + tag_count + np.arange(_node_count(element_type))]
        blocks.append(_block(element_type, nodes, values[start] if tag_count else np.zeros_like(start)))
        if tag_count > 3:
            owners[DIMENSIONS[blocks[-1].name]].update(np.unique(values[start + 3]).tolist())
    return blocks, {owner for owner in owners[max(owners, default=0)] if owner > 0}


def _read_entities(numbers: Numbers, *, partitioned: bool) -> tuple[Groups, Groups]:
    """Return the physical groups and the partitions of each entity, by its dimension and tag."""
    if partitioned:
        numbers.one("size")
        numbers.take("int", 2 * numbers.one("size"))  # ghost entities
    groups, owners = {}, {}
    for dimension, count in enumerate(numbers.take("size", 4)):
        for _ in range(count):
            entity, parent_dimension = numbers.one("int"), dimension
            if partitioned:
                parent_dimension = numbers.take("int", 2)[0]
                owners[dimension, entity] = numbers.take("int", numbers.one("size")).tolist()
            numbers.take("real", 6 if dimension else 3)  # bounding box
            tags = numbers.take("int", numbers.one("size")).tolist()
            # A seam between partitions repeats the groups of the entity that it cuts.
            groups[dimension, entity] = tags if parent_dimension == dimension else []
            if dimension:
                numbers.take("int", numbers.one("size"))  # bounding entities
    return groups, owners


def _read_nodes_41(numbers: Numbers) -> tuple[np.ndarray, np.ndarray]:
    labels, points = [np.empty(0, dtype=np.int64)], [np.empty((0, 3))]
    for _ in range(numbers.take("size", 4)[0]):
        dimension, _entity, parametric = numbers.take("int", 3).tolist()
        if dimension not in range(4):
            raise damaged("Nodes", f"has an entity of dimension {dimension}")
        count, width = numbers.one("size"), 3 + (dimension if parametric else 0)
        labels.append(numbers.take("size", count))
        points.append(numbers.take("real", count * width).reshape(count, width)[:, :3])
    numbers.finish()
    return np.concatenate(labels), np.concatenate(points)


def _read_elements_41(numbers: Numbers, groups: Groups) -> tuple[list[Block], set[tuple[int, int]]]:
    """Return the elements, and the entities that have any."""
    blocks, filled = [], set()
    for _ in range(numbers.take("size", 4)[0]):
        dimension, entity, element_type = numbers.take("int", 3).tolist()
        count, width = numbers.one("size"), 1 + _node_count(element_type)
        nodes = numbers.take("size", count * width).reshape(count, width)[:, 1:]
        blocks += [_block(element_type, nodes, np.full(count, tag)) for tag in groups.get((dimension, entity)) or [0]]
        if count:
            filled.add((dimension, entity))
    numbers.finish()
    return blocks, filled


def _index_nodes(labels: np.ndarray, blocks: list[Block]) -> list[Block]:
    """Replace node labels, which may be sparse and in any order, by positions in the list of nodes."""
    known, positions = np.unique(labels, return_index=True)
    if len(known) < len(labels) or len(labels) == 0:
        raise damaged("Nodes", "gives two nodes the same number" if len(labels) else "is empty")
    indexed = []
    for block in blocks:
        found = np.searchsorted(known, block.nodes).clip(max=len(known) - 1)
        missing = block.nodes[known[found] != block.nodes]
        if missing.size:
            raise damaged("Elements", f"uses node {missing[0]}, which is not listed")
        indexed.append(Block(block.name, positions[found], block.tags))
    return indexed
