"""Read Gmsh's MSH 2.2 and 4.1 formats, text or binary.

meshio's reader will not do: it fails on a 4.1 file in which only some entities have a physical
group, keeps one group an entity, and takes a reference to a missing node for another node.
"""

from __future__ import annotations

import codecs
import re
from collections import defaultdict

import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.mesh.cells import Block, unsupported_cells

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
}
_UNSUPPORTED = {
    "hexahedra": (5, 12, 17),
    "prisms": (6, 13, 18),
    "pyramids": (7, 14, 19),
    "order above two": (*range(20, 34), *range(36, 67), *range(71, 76)),
}
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_WIDE_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    b"$\0": "utf-16-le",
    b"\0$": "utf-16-be",
}
_SECTION_START = re.compile(rb"\$(\w+)[ \t]*(?:\r\n|\r|\n)")

Groups = dict[tuple[int, int], list[int]]


def is_gmsh(content: bytes) -> bool:
    return b"$MeshFormat" in content[:65536].replace(b"\0", b"")


def read_gmsh(content: bytes) -> tuple[np.ndarray, list[Block]]:
    """Return the points and the elements. An element is listed once for each of its physical groups."""
    sections = _split_sections(_as_utf8(content))
    header = re.match(rb"\s*([\d.]+)\s+([01])\s+([48])\s*(.{4})?", sections.get("MeshFormat", b""), re.DOTALL)
    if header is None:
        raise _damaged("MeshFormat", "is not a version, a file type and a data size")
    version = header[1].decode()
    if version not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise InputError(f"it is in MSH format {version}; save it from Gmsh as version 4.1 or 2.2")
    if "ParametricNodes" in sections:
        raise InputError("it has parametric nodes in MSH format 2.2; save it from Gmsh as version 4.1")
    if "Nodes" not in sections or "Elements" not in sections:
        raise InputError("it lacks a $Nodes or an $Elements section; mesh the geometry before saving it")
    byte_order = None if header[2] == b"0" else ">" if header[4] == b"\0\0\0\1" else "<"

    def numbers(name: str) -> _Numbers:
        return _Numbers(name, sections[name], byte_order, int(header[3]))

    if sections.get("Periodic", b"").strip(b"0\0 \t\r\n"):
        raise InputError("it is periodic, and a periodic side is not a wall; remove the Periodic constraints")
    if version == "4.1":
        groups: Groups = {}
        for name in ("Entities", "PartitionedEntities"):
            if name in sections:
                groups |= _read_groups(numbers(name), partitioned=name != "Entities")
        labels, points = _read_nodes_41(numbers("Nodes"))
        blocks = _read_elements_41(numbers("Elements"), groups)
    else:
        labels, points = _read_nodes_22(numbers("Nodes"))
        blocks = _read_elements_22(numbers("Elements"))
    return points, _index_nodes(labels, blocks)


def _damaged(section: str, fault: str) -> InputError:
    return InputError(f"it is damaged: its ${section} section {fault}")


def _as_utf8(content: bytes) -> bytes:
    for mark, encoding in _WIDE_ENCODINGS.items():
        if content.startswith(mark):
            return content.decode(encoding, errors="replace").encode()
    return content


def _split_sections(content: bytes) -> dict[str, bytes]:
    sections: dict[str, bytes] = {}
    position = 0
    while start := _SECTION_START.search(content, position):
        name, end_mark = start[1].decode(), b"$End" + start[1]
        end = content.find(end_mark, start.end())
        if end < 0:
            raise _damaged(name, "has no end, so the file may be cut short")
        if name in sections and name in ("Nodes", "Elements"):
            raise _damaged(name, "appears twice")
        sections[name] = content[start.end() : end]
        position = end + len(end_mark)
    return sections


class _Numbers:
    """The numbers of one section, taken in turn. `byte_order` is None for text."""

    def __init__(self, name: str, body: bytes, byte_order: str | None, size_width: int) -> None:
        self.name = name
        self.is_binary = byte_order is not None
        self._types = {"int": f"{byte_order}i4", "size": f"{byte_order}i{size_width}", "real": f"{byte_order}f8"}
        self._position = 0
        try:
            self._data = np.frombuffer(body, np.uint8) if self.is_binary else np.fromstring(body.strip(), sep=" ")
        except ValueError:
            raise _damaged(name, "holds something that is not a number") from None

    def take(self, kind: str, count: int) -> np.ndarray:
        return self.records((kind,), count)[0]

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def records(self, kinds: tuple[str, ...], count: int) -> list[np.ndarray]:
        """Take `count` records with a field of each of `kinds`, and return the columns."""
        record = np.dtype([("", self._types[kind] if self.is_binary else float) for kind in kinds])
        end = self._position + count * record.itemsize // self._data.itemsize
        if not self._position <= end <= len(self._data):
            raise _damaged(self.name, "holds fewer entries than it declares")
        table = self._data[self._position : end].view(record)
        self._position = end
        fields = zip(kinds, record.names or (), strict=True)
        return [table[field].astype(float) if kind == "real" else self._whole(table[field]) for kind, field in fields]

    def count_in_text(self) -> int:
        """Take the count that opens a section of MSH 2.2, which is a line of text in a binary file too."""
        if not self.is_binary:
            return self.one("int")
        line = re.match(rb"\s*(\d+)[ \r]*\n", self._data[:40].tobytes())
        if line is None:
            raise _damaged(self.name, "does not start with a count")
        self._position = line.end()
        return int(line[1])

    def remaining_ints(self) -> np.ndarray:
        return self.take("int", (len(self._data) - self._position) // (4 if self.is_binary else 1))

    def finish(self) -> None:
        if self._data[self._position :].tobytes().strip(b"\r\n" if self.is_binary else b""):
            raise _damaged(self.name, "holds more entries than it declares")

    def _whole(self, values: np.ndarray) -> np.ndarray:
        if not self.is_binary and not np.all((np.abs(values) < 2**53) & (values == np.rint(values))):
            raise _damaged(self.name, "lacks a whole number where one belongs")
        return values.astype(np.int64)


def _node_count(element_type: int) -> int:
    if element_type not in _ELEMENTS:
        names = (name for name, types in _UNSUPPORTED.items() if element_type in types)
        raise unsupported_cells(next(names, f"Gmsh element type {element_type}"))
    return len(_ELEMENTS[element_type][1])


def _block(element_type: int, nodes: np.ndarray, tags: np.ndarray) -> Block:
    name, order = _ELEMENTS[element_type]
    return Block(name, nodes[:, list(order)], np.abs(tags))  # Gmsh negates the tag of a reversed entity.


def _read_nodes_22(numbers: _Numbers) -> tuple[np.ndarray, np.ndarray]:
    labels, *axes = numbers.records(("int", "real", "real", "real"), numbers.count_in_text())
    numbers.finish()
    return labels, np.column_stack(axes)


def _read_elements_22(numbers: _Numbers) -> list[Block]:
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
        raise _damaged("Elements", f"does not hold the {count} elements that it declares")
    blocks = []
    for (element_type, tag_count), positions in starts.items():
        start = np.array(positions, dtype=np.int64)
        nodes = values[start[:, None] + tag_count + np.arange(_node_count(element_type))]
        blocks.append(_block(element_type, nodes, values[start] if tag_count else np.zeros_like(start)))
    return blocks


def _read_groups(numbers: _Numbers, *, partitioned: bool) -> Groups:
    """Return the physical groups of each entity, by its dimension and tag."""
    if partitioned:
        numbers.one("size")
        numbers.take("int", 2 * numbers.one("size"))  # ghost entities
    groups = {}
    for dimension, count in enumerate(numbers.take("size", 4)):
        for _ in range(count):
            entity = numbers.one("int")
            if partitioned:
                numbers.take("int", 2)  # the parent entity
                numbers.take("int", numbers.one("size"))  # partitions
            numbers.take("real", 6 if dimension else 3)  # bounding box
            groups[dimension, entity] = numbers.take("int", numbers.one("size")).tolist()
            if dimension:
                numbers.take("int", numbers.one("size"))  # bounding entities
    return groups


def _read_nodes_41(numbers: _Numbers) -> tuple[np.ndarray, np.ndarray]:
    labels, points = [np.empty(0, dtype=np.int64)], [np.empty((0, 3))]
    for _ in range(numbers.take("size", 4)[0]):
        dimension, _entity, parametric = numbers.take("int", 3).tolist()
        if dimension not in range(4):
            raise _damaged("Nodes", f"has an entity of dimension {dimension}")
        count, width = numbers.one("size"), 3 + (dimension if parametric else 0)
        labels.append(numbers.take("size", count))
        points.append(numbers.take("real", count * width).reshape(count, width)[:, :3])
    numbers.finish()
    return np.concatenate(labels), np.concatenate(points)


def _read_elements_41(numbers: _Numbers, groups: Groups) -> list[Block]:
    blocks = []
    for _ in range(numbers.take("size", 4)[0]):
        dimension, entity, element_type = numbers.take("int", 3).tolist()
        count, width = numbers.one("size"), 1 + _node_count(element_type)
        nodes = numbers.take("size", count * width).reshape(count, width)[:, 1:]
        blocks += [_block(element_type, nodes, np.full(count, tag)) for tag in groups.get((dimension, entity)) or [0]]
    numbers.finish()
    return blocks


def _index_nodes(labels: np.ndarray, blocks: list[Block]) -> list[Block]:
    """Replace node labels, which may be sparse and in any order, by positions in the list of nodes."""
    known, positions = np.unique(labels, return_index=True)
    if len(known) < len(labels) or len(labels) == 0:
        raise _damaged("Nodes", "gives two nodes the same number" if len(labels) else "is empty")
    indexed = []
    for block in blocks:
        found = np.searchsorted(known, block.nodes).clip(max=len(known) - 1)
        missing = block.nodes[known[found] != block.nodes]
        if missing.size:
            raise _damaged("Elements", f"uses node {missing[0]}, which is not listed")
        indexed.append(Block(block.name, positions[found], block.tags))
    return indexed
