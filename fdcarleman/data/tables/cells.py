"""The cells of a table as numbers, whatever its dialect.

NumPy's parser takes a regular block at full speed. Any other goes cell by cell, which finds the line at
fault or learns the file's habits for the blocks that follow.
"""

from __future__ import annotations

import csv
import math
import re

import numpy as np

from fdcarleman.data.tables.header import SPACES, WORD, Header
from fdcarleman.errors import InputError

MISSING = {"", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}

_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|#+$)")  # but not a spreadsheet's #DIV/0! or ####
_MARK_NAMES = {".": "point", ",": "comma"}


class Parser:
    """Turns blocks of one file into tables of the known columns, and remembers how the file spells things."""

    def __init__(self, header: Header) -> None:
        self.header = header
        self.delimiter = "\t" if header.delimiter == SPACES else header.delimiter
        self.positions = {name: column.position for name, column in header.columns.items()}
        self.codes: dict[str, int] = {}  # a cell of text stands in the table as its number here
        self.missing_spellings: set[str] = set()
        self.mark = ""  # the decimal mark
        self.mark_is_certain = False
        self.first_marked = (0, "")  # the line and the cell that showed it

    def parse(self, text: str, first_line: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows that are not blank, and their lines counted from `first_line`."""
        if self.header.delimiter == SPACES:
            split = re.compile(WORD).findall if '"' in text else str.split
            text = "\n".join("\t".join(split(line)) for line in text.split("\n"))
        try:
            table, offsets = self._parse_regular(text)
        except (ValueError, csv.Error):
            table, offsets = self._parse_by_cell(text, first_line)
        filled = ~np.isnan(table).all(axis=1)
        return table[filled], offsets[filled]

    def refuse_ambiguous_mark(self) -> None:
        if not self.mark_is_certain and (self.mark == "," or (self.mark and self.delimiter == ";")):
            line, cell = self.first_marked
            raise InputError(
                f"line {line}: nothing in the file shows whether the {_MARK_NAMES[self.mark]} in {cell!a} marks "
                "decimals or thousands: export it without grouping, or with another number of decimals"
            )

    def _parse_regular(self, text: str) -> tuple[np.ndarray, np.ndarray]:
        """Raises ValueError unless every line that is not empty is a plain row."""
        if self.header.texts - {"times", "date"}:  # the changes below would garble a name
            raise ValueError
        lines = [line.strip(" ") for line in self._with_nan(self._with_decimal_points(text)).split("\n")[1:]]
        offsets = np.flatnonzero(np.fromiter(map(len, lines), dtype=int, count=len(lines)))
        if not offsets.size:
            raise ValueError
        width = max(len(self.header.labels), len(next(csv.reader([lines[offsets[0]]], delimiter=self.delimiter))))
        known, surplus = list(self.positions.values()), range(len(self.header.labels), width)
        layout = [(str(i), "f8" if i in known or i in surplus else "U1") for i in range(width)]
        converters: dict = {self.positions[name]: self._regular_clock for name in self.header.texts}
        records = np.loadtxt(
            lines, dtype=layout, delimiter=self.delimiter, quotechar='"', comments=None, ndmin=1, converters=converters
        )
        table = np.column_stack([records[str(i)] for i in known])
        has_surplus = any(not np.isnan(records[str(i)]).all() for i in surplus)
        if len(table) != len(offsets) or has_surplus or np.isinf(table).any():
            raise ValueError
        return table, offsets

    def _regular_clock(self, cell: str) -> float:
        if not cell.strip()[:1].isdigit():
            raise ValueError
        return self._code(cell.replace("?", "."))

    def _code(self, cell: str) -> float:
        text = cell.strip()
        return math.nan if text.lower() in MISSING else self.codes.setdefault(text, len(self.codes))

    def _with_decimal_points(self, text: str) -> str:
        """`text` with the file's decimal mark as a point, and any other mark left unreadable."""
        if self.mark_is_certain and self.mark == ".":
            return text
        text = text.replace(".", "?")
        if not self.mark_is_certain:
            return text
        if self.delimiter != ",":
            return text.replace(",", ".")
        parts = text.split('"')
        parts[1::2] = [quoted.replace(",", ".") for quoted in parts[1::2]]
        return '"'.join(parts)

    def _with_nan(self, text: str) -> str:
        """`text` after a line break, with nan in every cell that is missing."""
        text, between = f"\n{text}\n", self.delimiter
        for spelling in self.missing_spellings:
            if spelling in text:
                # Neighbours share a delimiter, so one pass fills only every other one.
                for left, right in ((between, between), (between, between), ("\n", between), (between, "\n")):
                    text = text.replace(left + spelling + right, f"{left}nan{right}")
        return text

    def _parse_by_cell(self, text: str, first_line: int) -> tuple[np.ndarray, np.ndarray]:
        text = re.sub(f'" +(?=[\n{self.delimiter}]|$)', '"', text)  # strict quoting allows no padding
        reader = csv.reader(text.split("\n"), delimiter=self.delimiter, skipinitialspace=True, strict=True)
        rows, offsets, offset = [], [], 0
        try:
            for cells in reader:
                if (row := self._row(cells, first_line + offset)) is not None:
                    rows.append(row)
                    offsets.append(offset)
                offset = reader.line_num
        except csv.Error as error:
            raise InputError(f"line {first_line + offset}: a cell is badly quoted or too long ({error})") from error
        return np.array(rows).reshape(-1, len(self.positions)), np.array(offsets, dtype=int)

    def _row(self, cells: list[str], line: int) -> list[float] | None:
        """None for a blank line, a comment or the header again."""
        if len(cells) > 1 and not all(map(str.strip, cells)):
            self.missing_spellings.update(("", " ", '""'))
        if not any(map(str.strip, cells)):
            return None
        width = len(self.header.labels)
        try:
            if len(cells) < width or any(map(str.strip, cells[width:])):
                too_many = len(cells) > width and self.delimiter == ","
                advice = "decimal commas need quotes or semicolons" if too_many else "each column needs one cell"
                raise InputError(f"line {line} has {len(cells)} cells where the header has {width}: {advice}")
            if self.header.texts and _COMMENT.match(cells[0]) and 0 in self.positions.values():
                return None
            return [
                self._code(cells[i]) if name in self.header.texts else self._number(cells[i], name, line)
                for name, i in self.positions.items()
            ]
        except InputError:
            if _COMMENT.match(cells[0]) or self.header.is_repeated_by(cells):
                return None
            raise

    def _number(self, cell: str, column: str, line: int) -> float:
        text = cell.strip().lower().replace("\N{MINUS SIGN}", "-")
        if text in MISSING:
            if "nan" not in text:  # NumPy reads those itself
                self.missing_spellings.add(cell.strip())
            return math.nan
        if not _NUMBER.fullmatch(text) or math.isinf(value := float(text.replace(",", "."))):
            raise InputError(
                f"line {line}: {cell[:40]!a} in column {self.header.label_of(column)} is not a finite number: "
                "write it without units or thousands separators, or leave the cell empty if the reading is missing"
            )
        if mark := "," if "," in text else "." if "." in text else "":
            self._note_mark(mark, text, line)
        return value

    def _note_mark(self, mark: str, text: str, line: int) -> None:
        if not self.mark:
            self.mark, self.first_marked = mark, (line, text)
        if mark != self.mark:
            first_line, first = self.first_marked
            raise InputError(
                f"line {line}: {text!a} has a {_MARK_NAMES[mark]} but {first!a} on line {first_line} has a "
                f"{_MARK_NAMES[self.mark]}: use one decimal mark, and no thousands separators"
            )
        self.mark_is_certain = self.mark_is_certain or not _MAYBE_THOUSANDS.fullmatch(text)
