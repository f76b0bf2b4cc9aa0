"""The one reader of tables: the rows of a workbook or of a text file in any encoding, as numbers in SI."""

from __future__ import annotations

import codecs
import json
import re
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from fdcarleman.data import timeline
from fdcarleman.data.labels.names import Rank, Vocabulary, how_to_name
from fdcarleman.data.schema import MAX_SAMPLES, listed
from fdcarleman.data.tables import binary, cells, clock, labview, piv, tecplot, workbook
from fdcarleman.data.tables.header import COUNTED_FROM, TOP_LINES, Header, Line, find_header
from fdcarleman.errors import InputError

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".out", ".lvm", ".vec", *workbook.SUFFIXES, *binary.SUFFIXES)
MAX_LINE_CHARACTERS = 2**16
BLOCK_ROWS = 1024


def _as_latin_1(fault: Any) -> tuple[str, int]:
    """Decode bytes that are not Unicode. Numbers are ASCII, so this only touches text, such as the µ and ² of units."""
    return fault.object[fault.start : fault.end].decode("latin_1"), fault.end


codecs.register_error("as_latin_1", _as_latin_1)


@dataclass
class Rows:
    header: Header
    columns: dict[str, np.ndarray]
    lines: np.ndarray  # where each row stands in the file, from 1
    words: list[str]  # a column of text holds indices into these
    first_stamp: str = ""  # the clock time from which the times are counted

    def text(self, name: str) -> list[str]:
        """Return a column of text, which is empty where a cell or the whole column is missing."""
        codes = self.columns.get(name, np.full(len(self.lines), np.nan))
        return ["" if np.isnan(code) else self.words[int(code)] for code in codes]

    def require(self, names: list[str], advice: str = "") -> None:
        if "times" in names:
            advice = f". Name the time with {how_to_name('times')}, or give {timeline.HOW_TO_STEP} for mere steps"
            advice += f", or {how_to_name('times', '')} for one steady value a sensor"
        if missing := ", ".join("t" if name == "times" else name for name in names if name not in self.columns):
            labels = listed(self.header.labels)
            raise InputError(f"line {self.header.line}: the header lacks {missing}; it has {labels}{advice}")

    def filled(self, name: str) -> np.ndarray:
        """Return a column in which no cell may be missing."""
        if (empty := np.isnan(self.columns[name])).any():
            label = self.header.label_of(name)
            raise InputError(f"line {self.lines[empty.argmax()]}: {label} is missing, and only a reading may be")
        return self.columns[name]


def read_rows(path: Path, vocabulary: Vocabulary, example: str) -> Rows:
    """Read the columns that the vocabulary knows. `example` is a header to suggest if the file has none."""
    numbers, codes, blocks, count = cells.Numbers(), dict[str, int](), [], 0

    def coded(cell: str) -> float:
        return np.nan if cell.strip().lower() in cells.MISSING else codes.setdefault(cell.strip(), len(codes))

    with closing(_lines(path, vocabulary, example)) as lines:
        header = find_header(top := list(islice(lines, TOP_LINES)), vocabulary, example)
        body = chain(top[len(header.top) :], lines)
        limit = min(MAX_SAMPLES, 20 * MAX_SAMPLES // len(header.columns))
        while block := list(islice(body, BLOCK_ROWS)):
            places, texts = zip(*block, strict=True)
            if (values := numbers.plain_columns(texts, header)) is None:
                # A quoted cell may run on beyond the block.
                if not (records := list(islice(cells.records(chain(block, body), header), BLOCK_ROWS))):
                    break
                places, rows = zip(*records, strict=True)
                texts, values = tuple(zip(*rows, strict=False)), []
                for name, column in header.columns.items():
                    own, label = texts[column.position], header.label_of(name)
                    values.append(
                        np.array([*map(coded, own)]) if name in header.texts else numbers.convert(own, places, label)
                    )
            blocks.append(np.array([*values, places])[:, ~np.isnan(values).all(axis=0)])
            if (count := count + blocks[-1].shape[1]) > limit:
                raise InputError(f"the file has more rows than the limit of {limit:,}")
    if not count:
        raise InputError(f"there are no rows below the header on line {header.line}")
    numbers.refuse_ambiguous_mark(header.delimiter)
    *table, line_numbers = np.hstack(blocks)
    found = Rows(header, {}, line_numbers.astype(int), list(codes))
    for (name, column), read in zip(header.columns.items(), table, strict=True):
        found.columns[name] = column.unit.convert(read) if column.unit else read
    if "times" in header.texts:
        _count_seconds(found)
    elif top[0][1].startswith(COUNTED_FROM):
        found.first_stamp = top[0][1].removeprefix(COUNTED_FROM)
    if "fraction" in header.columns:
        _join_times(found)
    return found


def read_header(path: Path, vocabulary: Vocabulary) -> Header:
    with closing(_lines(path, vocabulary, "")) as lines:
        return find_header(list(islice(lines, TOP_LINES)), vocabulary, "")


def _lines(path: Path, vocabulary: Vocabulary, example: str) -> Generator[Line]:
    """Yield a file as the lines of a plain table."""
    if path.suffix.lower() in workbook.SUFFIXES:
        yield from workbook.lines(path, lambda top: find_header(top, vocabulary, example))
        return
    if path.suffix.lower() in binary.SUFFIXES:
        yield from binary.lines(path, vocabulary)
        return
    with path.open("rb") as stream:
        start = stream.read(4096)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError("this is a workbook or a compressed archive, not text: unpack it, or save it as .xlsx or CSV")
    with path.open(encoding=json.detect_encoding(start), errors="as_latin_1") as stream:  # by a mark, or by zero bytes
        head = start.decode(stream.encoding, errors="replace")
        lines = map(_checked, enumerate(iter(lambda: stream.readline(MAX_LINE_CHARACTERS + 1), ""), start=1))
        if signature := labview.SIGNATURE.match(head):
            yield from labview.lines(lines, signature[1] or "\t", vocabulary)
        elif title := piv.DAVIS.match(head):
            yield from piv.davis_lines(lines, title)
        else:
            yield from tecplot.lines(lines) if tecplot.SIGNATURE.match(head) else lines


def _checked(line: Line) -> Line:
    if len(text := line[1].rstrip("\n")) > MAX_LINE_CHARACTERS:
        raise InputError(f"line {line[0]} is longer than the limit of {MAX_LINE_CHARACTERS:,} characters")
    return line[0], text.strip("\ufeff\x1a")  # a byte-order mark, and the Ctrl-Z with which DOS ends a file


def _count_seconds(rows: Rows) -> None:
    """Replace clock times, with or without a column of dates, by seconds from the earliest."""
    parts = [rows.filled(name).astype(np.int64) for name in ("date", "times") if name in rows.columns]
    _, first, stamp_of_row = np.unique(parts[0] * len(rows.words) + parts[-1], return_index=True, return_inverse=True)
    stamps = [" ".join(rows.words[part[row]] for part in parts) for row in first]
    seconds = clock.seconds(stamps, rows.lines[first])
    rows.columns["times"], rows.first_stamp = seconds[stamp_of_row], stamps[seconds.argmin()]


def _join_times(rows: Rows) -> None:
    """Add a column of fractions to one of whole seconds. Of two that tell the same time, keep the finer."""
    coarse, fine, used = rows.filled("times"), rows.columns["fraction"], rows.header.columns
    whole, tick = (column.unit.factor if column.unit else 1 for column in (used["times"], used["fraction"]))
    if np.allclose(coarse / whole, np.rint(coarse / whole), 0, 1e-9) and ((fine >= 0) & (fine < whole)).all():
        rows.columns["times"] = coarse + fine
        if "times" in rows.header.texts:  # clock times count from the earliest
            rows.columns["times"] -= (start := rows.columns["times"].min())
            rows.first_stamp = re.sub(r":\d\d:\d\d", lambda at: at[0] + f"{start:.9f}"[1:], rows.first_stamp, count=1)
    elif np.ptp(coarse - fine) <= whole + tick:
        if len(np.unique(fine)) > len(np.unique(coarse)):
            rows.columns["times"] = fine - fine.min() * ("times" in rows.header.texts)
    elif used["fraction"].rank == Rank.ALIAS:
        del used["fraction"]
    else:
        labels = listed([used["times"].label, used["fraction"].label])
        raise InputError(f"the time appears twice, as {labels}, which disagree: remove one, or rename it")
