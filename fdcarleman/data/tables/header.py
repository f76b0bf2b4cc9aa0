"""The header of a table: which line it is on, how it is delimited, its units and what its columns mean."""

from __future__ import annotations

import csv
import re
from dataclasses import dataclass
from itertools import filterfalse

from fdcarleman.data.labels import units
from fdcarleman.data.labels.names import Column, Vocabulary, letters, split_unit
from fdcarleman.errors import InputError

SPACES = " "  # as a delimiter, any run of white space
DELIMITERS = (",", ";", "\t", "|")
MAX_TITLE_LINES = 100
TOP_LINES = MAX_TITLE_LINES + 10  # with the header, the units and the first row

# But 1 and 1/s are units.
_STARTS_AS_NUMBER = re.compile(r"(?!1$|1 ?/ ?m?s)[-+\N{MINUS SIGN}]?[.,]?\d")
# A cell between spaces, which may be in quotes.
WORD = r'"[^"]*"|\S+'
# A unit that stands apart from its name.
_BRACKETS = r"\s+(?:\[[^\]]{0,20}\]|\([^)]{0,20}\))(?!\S)"
# A name of one word, with its unit.
_NAME = rf"(?:{WORD})(?:{_BRACKETS})?"
# A name of several words, where wider gaps part the names.
_WIDE_NAME = r"\S+(?: \S+)*"
# A name of several words, where each name ends in a unit.
_NAME_TO_UNIT = r"\S.{0,100}?(?:[\])](?!\S)|$)"
# A title line that gives a unit, such as COMSOL's "% Length unit: mm".
_TITLE_UNIT = re.compile(r'(?i)\W*(length|coordinate|time|pressure)[ _]units?["\s:=,;]+([^\s",;]+)[\s",;]*')
_DECIMAL = re.compile(r"[-+]?\d*[.,]\d+([eE][-+]?\d+)?")


@dataclass(frozen=True)
class Header:
    line: int
    last_line: int  # the rows begin after it
    delimiter: str
    labels: list[str]  # as they stand in the file
    unit_row: list[str]
    top: set[str]  # all the lines down to the last, without their spaces and delimiters
    columns: dict[str, Column]  # those that are used
    texts: set[str]  # those of them that hold names or clock times

    @property
    def ignored(self) -> list[str]:
        known = {column.position for column in self.columns.values()}
        unused = (label for position, label in enumerate(self.labels) if position not in known)
        return [label for label in unused if label and letters(label) != "timestep"]

    def label_of(self, column: str) -> str:
        """The file's name for a column, made fit for a message."""
        return ascii(self.columns[column].label[:40])[1:-1]

    def is_repeated_by(self, cells: list[str]) -> bool:
        """Whether a later row is this header or its title again, as when exports are joined end to end."""
        is_header = any(_essence(_trimmed(cells)) == _essence(row) for row in (self.labels, self.unit_row))
        return is_header or _squeezed("".join(cells)) in self.top


def find_header(lines: list[str], vocabulary: Vocabulary, example: str) -> Header:
    """Among the first lines of a file, the one that names most of the columns. `example` is for a refusal."""

    def count_known(labels: list[str]) -> int:
        return len(
            {found.column for found in map(vocabulary.match, filterfalse(_DECIMAL.fullmatch, set(labels))) if found}
        )

    candidates = [
        (count_known(labels), number, delimiter, labels)
        for number, line in enumerate(lines[: MAX_TITLE_LINES + 1], start=1)
        if any(map(str.isalpha, line))
        for delimiter, labels in _ways_to_split(line, next(filter(_is_row, lines[number:TOP_LINES]), ""))
    ]
    known, number, delimiter, labels = max(candidates, key=lambda one: (one[0], -len(one[3])), default=(0, 1, "", []))
    if known < 2:
        searched, number = min(len(lines), MAX_TITLE_LINES + 1), number if known else 1
        fault = "only one name is known in the header" if known else f"no header in lines 1 to {searched}"
        raise InputError(f"{fault}, and line {number} is {lines[number - 1][:60]!a}: it needs one such as {example}")
    for above, line in enumerate(lines[: number - 1], start=1):
        cells = _split(line, delimiter)
        if sum(bool(re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", cell)) for cell in cells) > max(3, len(labels) / 2):
            raise InputError(f"line {above} holds readings above the header on line {number}: put the header first")
    unit_line, unit_row = _find_units(lines[:TOP_LINES], number, delimiter, labels, vocabulary)
    try:
        columns = vocabulary.select(labels, unit_row, _title_units(lines[: number - 1]))
    except InputError as error:
        raise InputError(f"line {number}: {error}") from error
    last = max(number, unit_line)
    rows = (
        _split(line, delimiter) for line in lines[last:TOP_LINES] if re.search(r"\d", line) and not _is_comment(line)
    )
    texts = _text_columns(columns, vocabulary, dict(enumerate(next(rows, []))))
    if (step := columns.pop("step", None)) and vocabulary.time_step:
        columns.setdefault("times", step._replace(quantity="times"))
    return Header(number, last, delimiter, labels, unit_row, set(map(_squeezed, lines[:last])), columns, texts)


def _ways_to_split(line: str, row: str) -> list[tuple[str, list[str]]]:
    """A name may hold spaces, so the row below decides which of them end a name."""
    ways = [(delimiter, labels) for delimiter in DELIMITERS if len(labels := _split(line, delimiter)) > 1]
    words, count = _split(line, SPACES), len(_split(row, SPACES, WORD))
    is_delimited = any(len(labels) == len(_split(row, delimiter)) for delimiter, labels in ways)
    if is_delimited and (len(words) != count or re.search(r"[,;|]\s", row)):
        return ways
    if len(words) != count:
        name = _WIDE_NAME if "  " in line.lstrip("#% ").rstrip() else _NAME_TO_UNIT
        if "\t" not in line and len(names := _split(line, SPACES, name)) == count:
            words = names
    return [*ways, (SPACES, words)] if len(words) > 1 else ways


def _is_row(line: str) -> bool:
    return not _is_comment(line) and bool(re.search(r'(?:^|[\s,;|"])[-+]?[.,]?\d[\d.eE+-]*(?:$|[\s,;|"])', line))


def _title_units(titles: list[str]) -> dict[str, str]:
    quantities = {"time": "times", "pressure": "p"}
    return {
        quantities.get(match[1].lower(), "points"): match[2] for match in map(_TITLE_UNIT.fullmatch, titles) if match
    }


def _find_units(
    lines: list[str], header_line: int, delimiter: str, labels: list[str], vocabulary: Vocabulary
) -> tuple[int, list[str]]:
    """The row of units and its line, or 0. It may be a comment, or stand above the header."""
    allowed = {
        at: vocabulary.quantities[found.quantity].units
        for at, label in enumerate(labels)
        if (found := vocabulary.match(label))
    }
    for number in (*range(header_line + 1, len(lines) + 1), *([header_line - 1] if header_line > 1 else [])):
        cells = _split(re.sub(r"(?i)^[#% ]*units?:", "", lines[number - 1]), delimiter, WORD)
        used = {at: cell for at, cell in enumerate(cells) if at in allowed and allowed[at]}
        if any(map(_STARTS_AS_NUMBER.match, used.values())) or not any(
            units.find(cell, allowed[at]) for at, cell in used.items()
        ):
            continue
        before = lines[header_line : number - 1]
        if _TITLE_UNIT.fullmatch(lines[number - 1]):
            continue
        if any(_split(line, delimiter) and not _is_comment(line) for line in before):
            continue  # below the first row it is no part of the header
        if len(cells) > len(labels) or (delimiter == SPACES and len(cells) < len(labels)):
            if number < header_line or _is_comment(lines[number - 1]):
                continue
            raise InputError(f"line {number} has {len(cells)} units for {len(labels)} columns: write - for none")
        return number, cells
    return 0, []


def _text_columns(columns: dict[str, Column], vocabulary: Vocabulary, first_row: dict[int, str]) -> set[str]:
    """Also leaves in `columns` only a date that has a use."""

    def is_clock(name: str) -> bool:
        return name in columns and ":" in first_row.get(columns[name].position, "")

    if "times" not in columns and is_clock("date"):
        columns["times"] = columns["date"]._replace(quantity="times")
    if is_clock("date") or not is_clock("times"):
        columns.pop("date", None)
    if is_clock("times"):
        columns["times"] = columns["times"]._replace(unit=units.Unit("s"))
    return {name for name, column in columns.items() if vocabulary.quantities[column.quantity].text} | set(
        filter(is_clock, ["times"])
    )


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%"))


def _split(line: str, delimiter: str, name: str = _NAME) -> list[str]:
    line = line.lstrip("#% ")  # NumPy and MATLAB write the header as a comment
    if delimiter == SPACES:
        line = re.sub(r'^\((".*")\)$', r"\1", line.rstrip())  # Fluent puts the names in brackets
        return [cell.replace('"', "") for cell in re.findall(name, line)]
    try:
        return _trimmed(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))
    except csv.Error:
        return []


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _squeezed(line: str) -> str:
    return re.sub(r'[\s,;|"\ufeff]', "", line)


def _essence(labels: list[str]) -> list[tuple[str, str]]:
    return [(letters(name), units.plain(unit)) for name, unit in map(split_unit, labels)]
