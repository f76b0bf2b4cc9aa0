"""Read the files of an OpenFOAM polyMesh folder: text or binary, gzipped or not.

VTK's reader will not do: it rounds the points to single precision, and no directive may be followed.
"""

from __future__ import annotations

import gzip
import re
import zlib
from pathlib import Path

import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.mesh.formats import reading

_COMMENT = rb"//[^\n]*+|/\*.*?(?:\*/|\Z)"
_GAP = rb"(?:\s|" + _COMMENT + rb")*+"
_HEADER = re.compile(_GAP + rb"FoamFile" + _GAP + rb'\{((?:"[^"]*+"|[^}"])*+)\}', re.DOTALL)
_OPENING = re.compile(_GAP + rb"(\d{1,18})?" + _GAP + rb"([({]?)", re.DOTALL)
_TOKEN = re.compile(_COMMENT + rb'|("[^"]*+"|[(){};]|(?:[^\s(){};"/]|/(?![/*]))++)', re.DOTALL)


def find(folder: Path, name: str) -> Path | None:
    return next((path for path in (folder / name, folder / f"{name}.gz") if path.exists()), None)


class FoamFile:
    """One file, whose lists are taken in turn."""

    def __init__(self, folder: Path, name: str) -> None:
        self.name = name
        path = find(folder, name)
        if path is None:
            raise InputError(f"its polyMesh folder has no file {name!r}; copy the whole folder, or mesh the case again")
        reading.check_file(path, f"its file {path.name!r}")
        try:
            with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as stream:
                content = stream.read(reading.MAX_FILE_BYTES + 1)
        except (gzip.BadGzipFile, EOFError, zlib.error):
            raise self.damaged("cannot be unpacked") from None
        reading.check_size(len(content), f"its file {path.name!r}, unpacked,")
        self._content = reading.as_utf8(content)
        header = _HEADER.match(self._content)
        if header is None:
            self._refuse_directives(self._content[:4096])
            raise self.damaged("does not start with a FoamFile header")
        self._position = header.end()
        entries = re.sub(_COMMENT, b" ", header[1], flags=re.DOTALL)
        self.is_compact = b"faceCompactList" in entries
        self._is_binary = re.search(rb"\bformat\s+binary\b", entries) is not None
        order = ">" if b"MSB" in entries else "<"
        self._types = {
            int: np.dtype(order + ("i8" if b"label=64" in entries else "i4")),
            float: np.dtype(order + ("f4" if b"scalar=32" in entries else "f8")),
        }
        if not self._is_binary:
            self._content = re.sub(_COMMENT, b" ", self._content[self._position :], flags=re.DOTALL)
            self._position = 0
            self._refuse_directives(self._content)

    def damaged(self, fault: str) -> InputError:
        return InputError(f"it is damaged: the file {self.name!r} {fault}")

    def labels(self) -> np.ndarray:
        return self._list(int, 1)

    def points(self) -> np.ndarray:
        return self._list(float, 3).reshape(-1, 3)

    def faces(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a flat array that holds the faces' nodes, with each face's start in it and its size."""
        if self.is_compact:
            offsets, nodes = self.labels(), self.labels()
            starts, sizes = offsets[:-1], np.diff(offsets)
            is_whole = len(offsets) > 0 and offsets[0] == 0 and offsets[-1] == len(nodes)
        else:
            count, _ = self._open()
            nodes = self._binary_faces(count or 0) if self._is_binary else self._text(int, b" -1 ")
            starts = np.flatnonzero(nodes == -1) + 1
            sizes = np.diff(starts, append=len(nodes) + 2) - 2
            is_whole = count in (None, len(starts)) and np.array_equal(sizes, nodes[starts - 2])
        if not is_whole or np.any(sizes < 3):
            raise self.damaged("does not hold the faces that it declares")
        return nodes, starts, sizes

    def dictionaries(self) -> list[tuple[str, dict[str, str]]]:
        """Return the name of each dictionary in the list, and the first word of each of its own entries."""
        count, _ = self._open()
        tokens = [token for token in _TOKEN.findall(self._content, self._position) if token]
        self._refuse_directives(b" ".join(tokens))
        found: list[tuple[str, dict[str, str]]] = []
        words: list[str] = []
        depth = 0
        for token in map(reading.decoded, tokens):
            if token == "{" and depth == 0 and words:
                found.append((words[-1], {}))
            elif token == ";" and depth == 1 and found and len(words) > 1:
                found[-1][1][words[0]] = words[1]
            depth += (token == "{") - (token == "}")
            if token in ("{", "}", ";"):
                words = []
            else:
                words.append(token.strip('"'))
        if depth or count not in (None, len(found)):
            raise self.damaged("does not hold the patches that it declares")
        return found

    def _refuse_directives(self, text: bytes) -> None:
        if (b"#" in text or b"$" in text) and (directive := re.search(rb"(?<!\w)[#$][\w{]{1,30}", text)):
            raise InputError(
                f"the file {self.name!r} uses {directive[0].decode()}, and no directive or macro is ever followed; "
                "write the values themselves in its place"
            )

    def _open(self) -> tuple[int | None, bytes]:
        opening = _OPENING.match(self._content, self._position)
        if opening is None or not (opening[2] or opening[1] == b"0"):
            raise self.damaged("lacks a list where one belongs")
        self._position = opening.end()
        return (int(opening[1]) if opening[1] else None), opening[2]

    def _list(self, kind: type, width: int) -> np.ndarray:
        count, bracket = self._open()
        if count == 0:
            return np.empty(0, dtype=kind)
        if bracket == b"{":  # equal values, as the owners of a mesh of one cell are
            value = re.compile(rb"\s*(\d{1,9})\s*\}").match(self._content, self._position)
            if value is None or count is None or count > 10**6:
                raise self.damaged("lacks a list where one belongs")
            return np.full(count * width, kind(value[1]))
        values = self._binary(kind, (count or 0) * width) if self._is_binary else self._text(kind, b" ")
        if len(values) != (len(values) // width if count is None else count) * width:
            raise self.damaged("does not hold as many entries as it declares")
        return values

    def _text(self, kind: type, for_bracket: bytes) -> np.ndarray:
        end = self._content.find(b")", self._position) if self.is_compact else self._content.rfind(b")")
        body = self._content[self._position : end]
        if end < self._position or body.count(b"(") != body.count(b")"):
            raise self.damaged("is cut short")
        self._position = end + 1
        try:
            return np.fromstring(body.replace(b"(", for_bracket).replace(b")", b" ").strip(), dtype=kind, sep=" ")
        except ValueError:
            raise self.damaged("holds something that is not a number") from None

    def _binary(self, kind: type, count: int) -> np.ndarray:
        start, end = self._position, self._position + count * self._types[kind].itemsize
        if self._content[end : end + 1] != b")":
            raise self.damaged("is cut short, or its numbers are not of the size that its header gives")
        self._position = end + 1
        return np.frombuffer(self._content, self._types[kind], count, start).astype(kind)

    def _binary_faces(self, count: int) -> np.ndarray:
        """Lay out the faces of old binary files as `_text` does: a size, -1, and the nodes."""
        values: list[int] = []
        for _ in range(count):
            size = self._open()[0] or 0
            values += [size, -1, *self._binary(int, size).tolist()]
        return np.array(values, dtype=int)
