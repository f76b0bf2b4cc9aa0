"""The rows below a table's header as numbers, with either decimal mark."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterable, Iterator

import numpy as np

from fdcarleman.data.tables.header import SPACES, WORD, Header, Line
from fdcarleman.errors import InputError

MISSING = {"", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}

_NUMBER = re.compile(r"\s*[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?\s*")
_MAYBE_THOUSANDS = re.compile(r"\s*[-+\N{MINUS SIGN}]?[1-9]\d{0,2}[.,]\d{3}\s*")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|#+$)")  # but not a spreadsheet's #DIV/0! or ####


def records(lines: Iterable[Line], header: Header) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's line and cells, and pass over blank lines, comments and repeats of the header."""
    width, first = len(header.labels), min(column.position for column in header.columns.values())
    for line, cells in _split(lines, header.delimiter):
        if len(cells) != width or not cells[first][-1:].isdigit() or cells[0].startswith("#"):
            is_comment = cells and _COMMENT.match(cells[0]) and (first == 0 or len(cells) != width)  # or a row's label
            if is_comment or not any(map(str.strip, cells)) or header.is_repeated_by(cells):
                continue
            if len(cells) < width or any(map(str.strip, cells[width:])):
                too_many = len(cells) > width and header.delimiter == ","
                advice = "decimal commas need quotes or semicolons" if too_many else "each column needs one cell"
                raise InputError(f"line {line} has {len(cells)} cells where the header has {width}: {advice}")
        yield line, cells


def _split(lines: Iterable[Line], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == SPACES:
        yield from ((line, [cell.strip('"') for cell in re.findall(WORD, text)]) for line, text in lines)
        return
    taken: list[int] = []  # the lines of the row being read, since a quoted cell may span several

    def texts() -> Iterator[str]:
        for line, text in lines:
            taken.append(line)
            yield re.sub(f'" +(?=[{delimiter}]|$)', '"', text) if '" ' in text else text  # csv allows no padding

    try:
        for cells in csv.reader(texts(), delimiter=delimiter, skipinitialspace=True, strict=True):
            yield taken[0], cells
            taken.clear()
    except csv.Error as error:
        raise InputError(f"line {taken[0]}: a cell is badly quoted or too long ({error})") from error


class Numbers:
    """Converts the cells of one file, all of which must have the same decimal mark."""

    def __init__(self) -> None:
        self.marks: dict[str, str] = {}  # where each was first seen
        self.is_certain = self.has_gaps = False

    def plain_columns(self, lines: tuple[str, ...], header: Header) -> list[np.ndarray] | None:
        """Read whole rows of numbers with NumPy's fast parser. Return None if the cells must be read one by one."""
        text, between = "\n".join(lines) + "\n", header.delimiter
        if header.texts or not self.is_certain or text.count('"') % 2 or text.isspace():
            return None
        if "," in self.marks:
            if between == "," or "." in text:
                return None
            text = text.replace(",", ".")
        used = [column.position for column in header.columns.values()]
        layout = [(str(at), "f8" if at in used else "U1") for at in range(len(header.labels))]
        if self.has_gaps and between != SPACES:
            for after in (between, between, "\n"):  # neighbours share a delimiter, so one pass fills every other gap
                text = text.replace(between + after, f"{between}nan{after}")
        rows = (text.replace("#N/A", "nan") if self.has_gaps else text).split("\n")
        try:
            table = np.loadtxt(rows, layout, None, None if between == SPACES else between, quotechar='"', ndmin=1)
        except ValueError:
            return None
        columns = [table[str(at)] for at in used]
        return columns if len(table) == len(lines) and not np.isinf(columns).any() else None

    def convert(self, cells: tuple[str, ...], lines: tuple[int, ...], label: str) -> np.ndarray:
        joined = "\n".join(cells)
        texts = joined.lower().replace("\N{MINUS SIGN}", "-").replace(",", ".").split("\n")
        try:
            values = np.array(texts, dtype=float)
        except ValueError:
            values, self.has_gaps = np.array([_number(text) for text in texts]), True
        if (bad := np.isinf(values) | ("_" in joined and np.array(["_" in cell for cell in cells]))).any():
            raise InputError(
                f"line {lines[bad.argmax()]}: {cells[bad.argmax()][:40]!a} in column {label} is not a finite number: "
                "write it without units or thousands separators, or leave the cell empty if the reading is missing"
            )
        for mark in (mark for mark in ".," if mark in joined):
            at = next(at for at, cell in enumerate(cells) if mark in cell)
            self.marks.setdefault(mark, f"line {lines[at]}: {cells[at][:40]!a}")
            self.is_certain = self.is_certain or any(mark in c and not _MAYBE_THOUSANDS.fullmatch(c) for c in cells)
        return values

    def refuse_ambiguous_mark(self, delimiter: str) -> None:
        if len(self.marks) > 1:
            raise InputError(
                f"{self.marks['.']} has a point, but {self.marks[',']} has a comma: use one decimal mark, and no "
                "thousands separators"
            )
        for mark, place in self.marks.items():
            if not self.is_certain and (mark == "," or delimiter == ";"):
                raise InputError(
                    f"{place} leaves open whether its mark is for decimals or thousands: export the file without "
                    "grouping, or with another number of decimals"
                )


def _number(text: str) -> float:
    """Return NaN for a missing reading, and infinity for what is no number."""
    return float(text) if _NUMBER.fullmatch(text) else math.nan if text.strip() in MISSING else math.inf
