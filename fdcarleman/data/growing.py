"""A file that a logger is still writing is read piece by piece."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from fdcarleman.data.tables.rows import SUFFIXES

# So many of a table's first lines hold its header, and the first reading, from which a clock's times count.
HEAD_LINES = 100
# About so many new bytes are taken at a time.
PIECE_BYTES = 10**6


class GrowingFile:
    """A table of text is copied with its first lines and its next whole ones. Anything else is read as it stands."""

    def __init__(self, path: Path, folder: Path) -> None:
        self.path, self._copy, self._starts, self._end = path, folder / path.name, (0, 0), 0
        self._is_behind = False

    def stamp(self) -> list[tuple[int, int]]:
        """Return what changes whenever there may be more to read."""
        paths = [*self.path.parent.glob(self.path.name), self.path, *self.path.rglob("*")]
        with suppress(OSError):  # a logger may be replacing one
            return [
                (self._end * self._is_behind, 0),
                *((one.stat().st_size, one.stat().st_mtime_ns) for one in paths if one.exists()),
            ]
        return []

    def further(self) -> Path:
        """Return a file that reaches a piece further than the last, and lacks the lines that `skip` has passed."""
        if not self.path.is_file() or self.path.suffix.lower() not in SUFFIXES:
            return self.path
        with self.path.open("rb") as file:
            head = b"".join(file.readline() for _ in range(HEAD_LINES))
            if b"\0" in head:
                return self.path
            start = file.seek(max(self._starts[0], len(head)))
            text = head + file.read(max(self._end - start, 0) + PIECE_BYTES)
            self._is_behind = bool(file.read(1))
        text = text[: text.rfind(b"\n") + 1]
        self._end = start + len(text) - len(head)
        self._copy.parent.mkdir(exist_ok=True)
        self._copy.write_bytes(text)
        return self._copy

    def skip(self) -> None:
        """Pass all but the last piece, in which an instant's rows may have begun."""
        if self._end > self._starts[1]:
            self._starts = self._starts[1], self._end
