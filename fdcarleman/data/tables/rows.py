"""The one reader of tables: the rows of a workbook or a text file in any encoding, as numbers in SI."""

from __future__ import annotations

import codecs
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

import numpy as np

from fdcarleman.data import timeline
from fdcarleman.data.labels.names import Vocabulary, how_to_name
from fdcarleman.data.schema import MAX_SAMPLES, listed
from fdcarleman.data.tables import clock, labview, tecplot, workbook
from fdcarleman.data.tables.cells import Parser
from fdcarleman.data.tables.header import TOP_LINES, Header, find_header
from fdcarleman.errors import InputError

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".out", ".lvm", ".vec", *workbook.SUFFIXES)
# Of a workbook, or a file of LabVIEW's or Tecplot's, which come a line at a time.
BLOCK_LINES = 2**10
# Plain text is read in blocks of about this size.
BLOCK_CHARACTERS = 2**18
# A longer line is no row of a table.
MAX_LINE_CHARACTERS = 2**16
# A block is read on for this many lines at most, to close a quoted cell.
MAX_LINES_IN_A_CELL = 100
# So a table of many columns may have fewer rows.
MAX_TABLE_CELLS = 20 * MAX_SAMPLES


@dataclass(frozen=True)
class Rows:
    header: Header
    columns: dict[str, np.ndarray]
    lines: np.ndarray  # where each row stands in the file, from 1
    words: list[str]  # a column of text holds indices into these
    first_stamp: str = ""  # the clock time from which the times are counted

    def text(self, name: str) -> list[str]:
        """A column of text, empty where a cell or the whole column is missing."""
        codes = self.columns.get(name, np.full(len(self.lines), np.nan))
        return ["" if np.isnan(code) else self.words[int(code)] for code in codes]

    def require(self, names: list[str], advice: str = "") -> None:
        if missing := ["t" if name == "times" else name for name in names if name not in self.columns]:
            raise InputError(
                f"line {self.header.line}: the header lacks {', '.join(missing)}; "
                f"it has {listed(self.header.labels)}{advice}"
            )

    def require_times(self) -> None:
        advice = f"Name the time with {how_to_name('times')}, or give {timeline.HOW_TO_STEP} if there are only steps"
        self.require(["times"], f". {advice}")

    def filled(self, name: str) -> np.ndarray:
        """A column in which no cell may be missing."""
        if (empty := np.isnan(self.columns[name])).any():
            label = self.header.label_of(name)
            raise InputError(f"line {self.lines[empty.argmax()]}: {label} is missing, and only a reading may be")
        return self.columns[name]


def read_rows(path: Path, vocabulary: Vocabulary, example: str) -> Rows:
    """`example` is a header to suggest if the file has none."""
    with closing(_text(path, vocabulary, example)) as blocks:
        top = _top(blocks)
        header = find_header(top, vocabulary, example)
        parser = Parser(header)
        tables, lines, next_line, row_count = [], [], header.last_line + 1, 0
        limit = min(MAX_SAMPLES, MAX_TABLE_CELLS // len(header.columns))
        for text in chain(["\n".join(top[header.last_line :])], blocks):
            table, offsets = parser.parse(text, next_line)
            tables.append(table)
            lines.append(next_line + offsets)
            next_line += text.count("\n")
            row_count += len(table)
            if row_count > limit:
                raise InputError(f"the file has more rows than the limit of {limit:,}")
    if not row_count:
        raise InputError(f"there are no rows below the header on line {header.line}")
    parser.refuse_ambiguous_mark()
    rows = Rows(header, {}, np.concatenate(lines), list(parser.codes))
    for index, (name, column) in enumerate(header.columns.items()):
        values = np.concatenate([table[:, index] for table in tables])
        rows.columns[name] = column.unit.convert(values) if column.unit and name not in header.texts else values
    if "times" in header.texts:
        rows.columns["times"], first_stamp = _clock_seconds(rows)
        return replace(rows, first_stamp=first_stamp)
    return rows


def read_header(path: Path, vocabulary: Vocabulary) -> Header:
    with closing(_text(path, vocabulary, "")) as blocks:
        return find_header(_top(blocks), vocabulary, "")


def _top(blocks: Iterator[str]) -> list[str]:
    """Enough lines to hold the header."""
    start = ""
    while start.count("\n") < TOP_LINES and (text := next(blocks, "")):
        start += text
    return start.split("\n")


def _text(path: Path, vocabulary: Vocabulary, example: str) -> Generator[str]:
    """The file as a plain table, a block of lines at a time."""
    if path.suffix.lower() in workbook.SUFFIXES:
        yield from _joined(workbook.lines(path, lambda top: find_header(top, vocabulary, example)))
        return
    encoding = _encoding(path)
    # Numbers are ASCII, so a legacy code page can only touch text. Its bytes are kept for the sake of units.
    with path.open(encoding=encoding, errors="surrogateescape" if encoding == "utf-8-sig" else "replace") as stream:
        start = stream.read(1024)
        stream.seek(0)
        lines = (line for block in _blocks(stream) for line in block.removesuffix("\n").split("\n"))
        if signature := labview.SIGNATURE.match(start):
            yield from _joined(labview.lines(lines, signature[1] or "\t", vocabulary))
        elif tecplot.SIGNATURE.match(start):
            yield from _joined(tecplot.lines(lines))
        else:
            yield from _blocks(stream)


def _joined(lines: Iterator[str]) -> Iterator[str]:
    while block := list(islice(lines, BLOCK_LINES)):
        yield "\n".join([*block, ""])


def _clock_seconds(rows: Rows) -> tuple[np.ndarray, str]:
    parts = [rows.filled(name).astype(np.int64) for name in ("date", "times") if name in rows.columns]
    _, first, stamp_of_row = np.unique(parts[0] * len(rows.words) + parts[-1], return_index=True, return_inverse=True)
    stamps = [" ".join(rows.words[part[row]] for part in parts) for row in first]
    seconds = clock.seconds(stamps, rows.lines[first])
    return seconds[stamp_of_row], stamps[seconds.argmin()]


def _encoding(path: Path) -> str:
    with path.open("rb") as stream:
        start = stream.read(1024)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError("this is a workbook or a compressed archive, not text: unpack it, or save it as .xlsx or CSV")
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start.count(0) > len(start) / 4:  # UTF-16 without its mark: the high byte of ASCII is zero
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8-sig"


def _blocks(stream: TextIO) -> Iterator[str]:
    """Runs of whole lines, which do not end inside a quoted cell."""
    line = 1
    while text := stream.read(BLOCK_CHARACTERS):
        quotes = text.count('"') if '"' in text else 0  # searching is many times faster than counting
        line += text.count("\n")
        for _ in range(MAX_LINES_IN_A_CELL):
            rest = stream.readline(MAX_LINE_CHARACTERS)
            if len(rest) == MAX_LINE_CHARACTERS:
                raise InputError(f"line {line} is longer than the limit of {MAX_LINE_CHARACTERS:,} characters")
            text += rest
            line += 1
            quotes += rest.count('"')
            if quotes % 2 == 0:
                break
        yield text.rstrip("\x1a")  # DOS ends a file with Ctrl-Z
