"""The header of a CSV file: which line it is on, how it is delimited and what its columns mean."""

from __future__ import annotations

import csv
import re
import unicodedata
from dataclasses import dataclass

from fdcarleman.data.schema import CONSTANTS, SCALAR_READINGS, VECTOR_READINGS
from fdcarleman.errors import InputError

AXES = "xyz"
COLUMNS = (
    "t",
    *AXES,
    *(f"{name}_{axis}" for name in (*VECTOR_READINGS, "direction") for axis in AXES),
    *SCALAR_READINGS,
    *CONSTANTS,
    "sensor_index",
)
SPACES = " "  # as a delimiter, any run of white space
DELIMITERS = (",", ";", "\t", "|", SPACES)
MAX_TITLE_LINES = 100

_COLUMN_OF_LETTERS = {name.replace("_", ""): name for name in COLUMNS} | {"time": "t"}
_LABEL_WITH_UNIT = re.compile(r"([^\[(]*)[\[(](.*)[\])]\W*")
_SI_UNITS = {
    "t": "s",
    **dict.fromkeys(AXES, "m"),
    "du_dn": "1/s",
    "u": "m/s",
    "tau": "Pa",
    "p": "m2/s2",
    "dp_dn": "m/s2",
    "p_pa": "Pa",
    "dp_dn_pa": "Pa/m",
    "viscosity": "m2/s",
    "density": "kg/m3",
}


@dataclass(frozen=True)
class Header:
    line: int
    delimiter: str
    labels: list[str]  # as they stand in the file
    positions: dict[str, int]  # of the columns that we know

    @property
    def ignored(self) -> list[str]:
        known = set(self.positions.values())
        return [label for position, label in enumerate(self.labels) if label and position not in known]

    def is_repeated_by(self, cells: list[str]) -> bool:
        """Whether a later row is this header again, as when exports are joined end to end."""
        return list(map(_parse_label, _trimmed(cells))) == list(map(_parse_label, self.labels))


def find_header(lines: list[str]) -> Header:
    """Among the first lines of a file, the one that names most of our columns."""
    candidates = [
        (number, delimiter, _split(line, delimiter))
        for number, line in enumerate(lines[: MAX_TITLE_LINES + 1], start=1)
        for delimiter in DELIMITERS
    ]
    number, delimiter, labels = max(candidates, key=lambda found: (_count_known(found[2]), -len(found[2])))
    if _count_known(labels) < 2:
        raise InputError(
            f"no header such as t,x,y,du_dn_x,du_dn_y,p in lines 1 to {min(len(lines), MAX_TITLE_LINES + 1)}; "
            f"line 1 is {lines[0][:60]!a}"
        )
    positions: dict[str, int] = {}
    for position, label in enumerate(labels):
        if column := _column_of(label, number):
            if column in positions:
                raise InputError(f"line {number}: the column {column} appears twice")
            positions[column] = position
    for above, line in enumerate(lines[: number - 1], start=1):
        cells = _split(line, delimiter)
        if sum(bool(re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", cell)) for cell in cells) > max(3, len(labels) / 2):
            raise InputError(f"line {above} holds readings above the header on line {number}: put the header first")
    return Header(number, delimiter, labels, positions)


def _split(line: str, delimiter: str) -> list[str]:
    line = line.lstrip("#% ")  # NumPy and MATLAB write the header as a comment
    if delimiter == SPACES:
        return line.split()
    try:
        return _trimmed(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))
    except csv.Error:
        return []


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _count_known(labels: list[str]) -> int:
    return len({_parse_label(label)[0] for label in labels} & _COLUMN_OF_LETTERS.keys())


def _parse_label(label: str) -> tuple[str, str]:
    """The letters and digits of the name, and the unit in brackets after it, both in lower case."""
    label = unicodedata.normalize("NFKC", label[:100]).casefold()
    name, unit = match.groups() if (match := _LABEL_WITH_UNIT.fullmatch(label)) else (label, "")
    return re.sub(r"[\W_]", "", name), re.sub(r"[\s^*]", "", unit)


def _column_of(label: str, line: int) -> str | None:
    letters, unit = _parse_label(label)
    column = _COLUMN_OF_LETTERS.get(letters)
    if column is None or unit in ("", "-", "1"):
        return column
    quantity = re.sub(f"_[{AXES}]$", "", column)
    allowed = {_SI_UNITS.get(quantity, "-"): column}
    if f"{column}_pa" in _SI_UNITS:
        allowed[_SI_UNITS[f"{column}_pa"]] = f"{column}_pa"
    for known_unit, meaning in allowed.items():
        if unit == known_unit.casefold():
            return meaning
    raise InputError(
        f"line {line}: the unit of {label[:40]!a} is not converted: give it in {' or '.join(allowed)}, "
        "or drop the units from the header if they are all consistent"
    )
