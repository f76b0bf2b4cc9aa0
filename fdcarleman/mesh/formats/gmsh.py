"""Read Gmsh's MSH 2.2, 4.1 and 4.2 formats, text or binary.

meshio's reader will not do: it fails on a 4.1 file in which only some entities have a physical group, keeps one group
an entity, and takes a missing node for another. Gmsh itself is optional, and may run a file as a script.
"""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.mesh.cells import DIMENSIONS, NODE_COUNTS, unsupported_cells
from fdcarleman.mesh.contents import Block, Contents
from fdcarleman.mesh.formats.reading import decoded, whole_numbers

# meshio's names for Gmsh's element types.
_ELEMENTS = {15: "vertex", 1: "line", 8: "line3", 2: "triangle", 9: "triangle6", 3: "quad", 16: "quad8", 10: "quad9"}
_ELEMENTS |= {4: "tetra", 11: "tetra10", 5: "hexahedron", 6: "wedge", 7: "pyramid"}
_WHOLE = "save the mesh as one file, with Mesh.PartitionSplitMeshFiles = 0"


class _Section:
    """The numbers of one section are taken in turn. A ValueError means that they are not as the format has them."""

    def __init__(self, body: bytes, is_binary: bool, size_width: int) -> None:
        self.is_binary, self._size_type, self._offset = is_binary, f"i{size_width}", 0
        self.data = body if is_binary else np.fromstring(body.strip(), sep=" ").tobytes()

    def take(self, count: int, dtype: str = "f8") -> np.ndarray:
        if count < 0:
            raise ValueError("a count is negative")
        values = np.frombuffer(self.data, dtype, count, self._offset)
        self._offset += values.nbytes
        return values

    def ints(self, count: int, dtype: str = "i4") -> np.ndarray:
        values = self.take(count, dtype if self.is_binary else "f8")
        if not self.is_binary and not whole_numbers(values):
            raise ValueError("a whole number is missing")
        return values.astype(np.int64)

    def sizes(self, count: int) -> np.ndarray:
        return self.ints(count, self._size_type)

    def size(self) -> int:
        return int(self.sizes(1)[0])

    def finish(self) -> None:
        if self.data[self._offset :].strip(b"\r\n"):
            raise ValueError("a section holds more entries than it declares")


def read_gmsh(content: bytes, stem: str) -> Contents:
    """Read a file whose name has this stem. An element is listed once for each of its physical groups."""
    try:
        return _read(_split_sections(content), stem)
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise InputError(f"it is damaged: its sections do not hold what they declare ({error!s:.80})") from None


def _split_sections(content: bytes) -> dict[str, bytes]:
    sections: dict[str, bytes] = {}
    position, heading = 0, re.compile(rb"\$(\w+)[ \t]*(?:\r\n|\r|\n)")
    while start := heading.search(content, position):
        name, end = start[1].decode(), content.find(b"$End" + start[1], start.end())
        if end < 0:
            raise InputError(f"it is damaged: its ${name} section has no end, so the file may be cut short")
        if name in sections and name in ("Nodes", "Elements"):
            raise InputError(f"it is damaged: its ${name} section appears twice")
        sections[name], position = content[start.end() : end], end + 1
    return sections


def _read(sections: dict[str, bytes], stem: str) -> Contents:
    header = re.match(rb"\s*(\d+\.?\d*)\s+([01])\s+([48])", sections.get("MeshFormat", b""))
    if header is None or float(header[1]) not in (2, 2.1, 2.2, 4.1, 4.2) or "ParametricNodes" in sections:
        raise InputError("it is in a version of Gmsh's format that is not read; save it as version 4.1")
    if "Nodes" not in sections or "Elements" not in sections:
        raise InputError("it lacks a $Nodes or an $Elements section; mesh the geometry before saving it")
    if sections.get("Periodic", b"").strip(b"0\0 \t\r\n"):
        raise InputError("it is periodic, and a periodic side is not a wall; remove the Periodic constraints")
    is_binary, notes = header[2] == b"1", []
    if (version := float(header[1])) > 4:
        wanted = sections.keys() & {"Entities", "PartitionedEntities", "Nodes", "Elements"}
        numbers = {key: _Section(sections[key], is_binary, int(header[3])) for key in wanted}
        labels, points, blocks = _read_4(numbers, version)
    else:
        labels, points, blocks, partitions = _read_22(sections, is_binary)
        # This format does not say how many partitions there are, and some writers put every cell in the first.
        if partitions == {1} and not re.search(r"_0*1$", stem):
            notes.append(f"has all its cells in partition 1; if there are others, {_WHOLE}")
        elif len(partitions) == 1:
            raise InputError(f"it holds only partition {partitions.pop()} of a split mesh; {_WHOLE}")
    named = re.findall(rb'([0-3])[ \t]+-?(\d{1,18})[ \t]+"([^\r\n]*)"', sections.get("PhysicalNames", b""))
    names = [(int(dimension), int(tag), decoded(name)) for dimension, tag, name in named]
    return Contents(points, _index_nodes(labels, blocks), names, notes)


def _node_count(kind: int) -> int:
    if kind in (12, 13, 14, 17, 18, 19):
        raise unsupported_cells("second-order hexahedra, prisms or pyramids")
    if kind not in _ELEMENTS:
        raise unsupported_cells(f"Gmsh's type {kind}, as for an order above two")
    return NODE_COUNTS[_ELEMENTS[kind]]


def _block(kind: int, nodes: np.ndarray, tags: np.ndarray) -> Block:
    """Put the nodes in VTK's order, and undo the sign that Gmsh gives the tag of a reversed entity."""
    return Block(_ELEMENTS[kind], nodes[:, [*range(8), 9, 8]] if kind == 11 else nodes, np.abs(tags))


def _read_22(sections: dict[str, bytes], is_binary: bool) -> tuple[np.ndarray, np.ndarray, list[Block], set[int]]:
    """Return the nodes' labels and positions, the elements, and the partitions that own the cells."""

    def counted(name: str) -> tuple[int, _Section]:  # the count is a line of text in a binary file too
        count, body = re.split(rb"\r\n|\r|\n", sections[name].lstrip(), maxsplit=1)
        return int(count), _Section(body, is_binary, 8)

    count, section = counted("Nodes")
    table = section.take(count, "i4,3f8" if is_binary else "f8,3f8")
    section.finish()
    count, section = counted("Elements")
    values = section.ints(len(section.data) // (4 if is_binary else 8))
    starts: dict[tuple[int, int], list[int]] = defaultdict(list)  # where tags start, by type and number of tags
    position = found = 0
    while position < len(values):
        first, second, tag_count = values[position : position + 3].tolist()
        # Text repeats "label, type, tags" for each element. Binary gives "type, run, tags" once, then labels.
        kind, run, label_width = (first, second, 1) if is_binary else (second, 1, 0)
        width = label_width + tag_count + _node_count(kind)
        end = position + 3 + run * width
        if run < 0 or tag_count < 0 or end > len(values):
            raise ValueError("an element is incomplete")
        starts[kind, tag_count].extend(range(position + 3 + label_width, end, width))
        position, found = end, found + run
    if found != count:
        raise ValueError(f"there are {found} elements, not {count}")
    blocks, owners = [], defaultdict(set)
    for (kind, tag_count), positions in starts.items():
        start = np.array(positions, dtype=np.int64)
        nodes = values[start[:, None] + tag_count + np.arange(_node_count(kind))]
        blocks.append(_block(kind, nodes, values[start] if tag_count else np.zeros_like(start)))
        if tag_count > 3:
            owners[DIMENSIONS[blocks[-1].name]].update(np.unique(values[start + 3]).tolist())
    return table["f0"], table["f1"].copy(), blocks, {owner for owner in owners[max(owners, default=0)] if owner > 0}


def _read_entities(sections: dict[str, _Section], version: float) -> tuple[dict, dict]:
    """Return the physical groups and the partitions of each entity, by its dimension and tag."""
    groups, owners = {}, {}
    for name in sorted(sections.keys() & {"Entities", "PartitionedEntities"}):
        section, is_partitioned = sections[name], name != "Entities"
        if is_partitioned:
            section.ints(2 * int(section.sizes(2)[1]))  # ghost entities
        for dimension, count in enumerate(section.sizes(4)):
            for _ in range(count):
                entity, parent_dimension = int(section.ints(1)[0]), dimension
                if is_partitioned:
                    parent_dimension = section.ints(2)[0]
                    owners[dimension, entity] = section.ints(section.size()).tolist()
                section.take(6 if dimension else 3)  # bounding box
                tags = section.ints(section.size()).tolist()
                # A seam between partitions repeats the groups of the entity that it cuts.
                groups[dimension, entity] = tags if parent_dimension == dimension else []
                if dimension:
                    section.ints(section.size())  # bounding entities
                if dimension and version > 4.1:
                    section.ints(2 * section.size())  # embedded entities, each with its dimension
    return groups, owners


def _read_4(sections: dict[str, _Section], version: float) -> tuple[np.ndarray, np.ndarray, list[Block]]:
    """Return the nodes' labels and positions, and the elements."""
    groups, owners = _read_entities(sections, version)
    section, labels, points = sections["Nodes"], [], []
    for _ in range(section.sizes(4)[0]):
        dimension, _entity, is_parametric = section.ints(3).tolist()
        count, width = section.size(), 3 + (abs(dimension) if is_parametric else 0)
        labels.append(section.sizes(count))
        points.append(section.take(count * width).reshape(count, width)[:, :3])
    section.finish()
    section, blocks, held = sections["Elements"], [], set()
    for _ in range(section.sizes(4)[0]):
        dimension, entity, kind = section.ints(3).tolist()
        count, width = section.size(), 1 + _node_count(kind)
        nodes = section.sizes(count * width).reshape(count, width)[:, 1:]
        blocks += [_block(kind, nodes, np.full(count, tag)) for tag in groups.get((dimension, entity)) or [0]]
        if count and len(partitions := owners.get((dimension, entity), [])) == 1:
            held.update(partitions)
    section.finish()
    # Every file of a split mesh lists all the entities, but has elements only for its own.
    if len(held) == 1 < len(every := set().union(*owners.values())):
        raise InputError(f"it holds only partition {held.pop()} of {len(every)}, not the whole domain; {_WHOLE}")
    return np.concatenate(labels), np.concatenate(points), blocks


def _index_nodes(labels: np.ndarray, blocks: list[Block]) -> list[Block]:
    """Replace node labels, which may be sparse and in any order, by positions in the list of nodes."""
    known, positions = np.unique(labels, return_index=True)
    if len(known) < len(labels) or len(labels) == 0:
        raise InputError("it is damaged: it has no nodes, or gives two of them the same number")
    indexed = []
    for block in blocks:
        found = np.searchsorted(known, block.nodes).clip(max=len(known) - 1)
        if (missing := block.nodes[known[found] != block.nodes]).size:
            raise InputError(f"it is damaged: an element uses node {missing[0]}, which is not listed")
        indexed.append(Block(block.name, positions[found], block.tags))
    return indexed
