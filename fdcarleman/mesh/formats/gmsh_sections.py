"""The sections of a Gmsh file, and the numbers in them."""

from __future__ import annotations

import re

import numpy as np

from fdcarleman.errors import InputError

_SECTION_START = re.compile(rb"\$(\w+)[ \t]*(?:\r\n|\r|\n)")


def damaged(section: str, fault: str) -> InputError:
    return InputError(f"it is damaged: its ${section} section {fault}")


def split_sections(content: bytes) -> dict[str, bytes]:
    sections: dict[str, bytes] = {}
    position = 0
    while start := _SECTION_START.search(content, position):
        name, end_mark = start[1].decode(), b"$End" + start[1]
        end = content.find(end_mark, start.end())
        if end < 0:
            raise damaged(name, "has no end, so the file may be cut short")
        if name in sections and name in ("Nodes", "Elements"):
            raise damaged(name, "appears twice")
        sections[name] = content[start.end() : end]
        position = end + len(end_mark)
    return sections


class Numbers:
    """The numbers of one section, taken in turn. `byte_order` is None for text."""

    def __init__(self, name: str, body: bytes, byte_order: str | None, size_width: int) -> None:
        self.name = name
        self.is_binary = byte_order is not None
        self._types = {"int": f"{byte_order}i4", "size": f"{byte_order}i{size_width}", "real": f"{byte_order}f8"}
        self._position = 0
        try:
            self._data = np.frombuffer(body, np.uint8) if self.is_binary else np.fromstring(body.strip(), sep=" ")
        except ValueError:
            raise damaged(name, "holds something that is not a number") from None

    def take(self, kind: str, count: int) -> np.ndarray:
        return self.records((kind,), count)[0]

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def records(self, kinds: tuple[str, ...], count: int) -> list[np.ndarray]:
        """Take `count` records with a field of each of `kinds`, and return the columns."""
        record = np.dtype([("", self._types[kind] if self.is_binary else float) for kind in kinds])
        end = self._position + count * record.itemsize // self._data.itemsize
        if not self._position <= end <= len(self._data):
            raise damaged(self.name, "holds fewer entries than it declares")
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
            raise damaged(self.name, "does not start with a count")
        self._position = line.end()
        return int(line[1])

    def remaining_ints(self) -> np.ndarray:
        return self.take("int", (len(self._data) - self._position) // (4 if self.is_binary else 1))

    def finish(self) -> None:
        if self._data[self._position :].tobytes().strip(b"\r\n" if self.is_binary else b""):
            raise damaged(self.name, "holds more entries than it declares")

    def _whole(self, values: np.ndarray) -> np.ndarray:
        if not self.is_binary and not np.all((np.abs(values) < 2**53) & (values == np.rint(values))):
            raise damaged(self.name, "lacks a whole number where one belongs")
        return values.astype(np.int64)
