"""The header of a table: which line it is on, how it is delimited, its units and what its columns mean."""

from __future__ import annotations

import csv
import re
from dataclasses import dataclass
from itertools import takewhile

from fdcarleman.data.labels import units
from fdcarleman.data.labels.deviations import deviation_columns
from fdcarleman.data.labels.names import Column, Vocabulary, letters
from fdcarleman.errors import InputError

Line = tuple[int, str]  # its number in the file, and its text

SPACES = " "  # as a delimiter, any run of white space
TOP_LINES = 110  # a hundred of title, then the header, the units and the first row
COUNTED_FROM = "The times count from "  # a title that we give to a table which has one clock time
WORD = r'"[^"]*"|\S+'  # a cell between spaces

# Between spaces a name is one word with its unit, or runs to a wider gap, or runs to the end of its unit.
_NAMES = (rf"(?:{WORD})(?:\s+[\[(][^\])]{{0,20}}[\])](?!\S))?", r"\S+(?: \S+)*", r"\S.{0,100}?(?:[\])](?!\S)|$)")
_NUMBER = re.compile(r"[-+]?[\d.,]+([eE][-+]?\d+)?")
_STARTS_AS_NUMBER = re.compile(r"(?!1$|1 ?/ ?m?s)[-+\N{MINUS SIGN}]?[.,]?\d")  # but 1 and 1/s are units
# A title line that gives a unit, such as COMSOL's "% Length unit: mm".
_TITLE_UNIT = re.compile(r'(?i)\W*(length|coordinate|time|pressure)[ _]units?["\s:=,;]+([^\s",;]+)[\s",;]*')


@dataclass(frozen=True)
class Header:
    line: int
    top: list[str]  # all the lines above the rows, without their spaces and delimiters
    delimiter: str
    labels: list[str]  # as they stand in the file
    columns: dict[str, Column]  # those that are used
    texts: set[str]  # those of them that hold names or clock times

    @property
    def ignored(self) -> list[str]:
        used = {column.position for column in self.columns.values()}
        return [
            label for at, label in enumerate(self.labels) if at not in used and letters(label) != "timestep" and label
        ]

    def label_of(self, column: str) -> str:
        """Return the file's name for a column, made fit for a message."""
        return ascii(self.columns[column].label[:40])[1:-1]

    def is_repeated_by(self, cells: list[str]) -> bool:
        """Say whether a later row is the header or its title again, as when exports are joined end to end."""
        return _squeezed("".join(cells)) in self.top


def find_header(top: list[Line], vocabulary: Vocabulary, example: str) -> Header:
    """Take the line that names the most columns, among the first of a file. `example` is a header to suggest."""
    lines = [text for _, text in top]
    candidates = [
        (*_best_split(line, next(filter(_is_row, lines[at + 1 :]), ""), vocabulary), at)
        for at, line in enumerate(lines)
        if any(map(str.isalpha, line))
    ]
    known, delimiter, labels, at = max(candidates, key=lambda one: (one[0], -len(one[2])), default=(0, "", [], 0))
    number, text = top[at if known else 0] if top else (1, "")
    if known < 2:
        fault = "only one name is known in the header" if known else f"no header in the first {len(top)} lines"
        raise InputError(f"{fault}, and line {number} is {text[:60]!a}: it needs one such as {example}")
    for above, line in top[:at]:
        if sum(bool(_NUMBER.fullmatch(cell)) for cell in _split(line, delimiter)) > max(3, len(labels) / 2):
            raise InputError(f"line {above} holds readings above the header on line {number}: put the header first")
    quantities = {"time": "times", "pressure": "p"}
    titles = {quantities.get(m[1].lower(), "points"): m[2] for m in map(_TITLE_UNIT.fullmatch, lines[:at]) if m}
    try:
        last, unit_row = _find_units(lines, at, delimiter, labels, vocabulary)
        columns = vocabulary.select(labels, unit_row, titles)
    except InputError as error:
        raise InputError(f"line {number}: {error}") from error
    if last > at and not re.search(r"\d", "".join(lines[last + 1 : last + 2]) or "0"):
        last += 1  # under the units, Campbell's loggers say how each channel was sampled
    first_row = next((line for line in lines[last + 1 :] if re.search(r"\d", line) and not _is_comment(line)), "")
    texts = _choose_time(columns, vocabulary, dict(enumerate(_split(first_row, delimiter))))
    texts |= {name for name, column in columns.items() if vocabulary.quantities[column.quantity].text}
    if "points" in vocabulary.quantities:
        columns |= deviation_columns(labels, unit_row, columns, vocabulary)
    return Header(number, list(map(_squeezed, lines[: last + 1])), delimiter, labels, columns, texts)


def _best_split(line: str, row: str, vocabulary: Vocabulary) -> tuple[int, str, list[str]]:
    """Split a line so that it fits the row below and names the most columns, and return how many it names."""
    ways = []
    for delimiter, name in [*((one, "") for one in ",;\t|" if one in line), *((SPACES, name) for name in _NAMES)]:
        labels = _split(line, delimiter, name)
        matches = (vocabulary.match(label) for label in set(labels) if not _NUMBER.fullmatch(label))
        known = len({found.column for found in matches if found})
        fits = len(re.findall(WORD, row)) == len(labels) if name else row.count(delimiter) + 1 >= len(labels)
        ways.append((fits and known > 1, known, delimiter, labels))
    return max(ways, key=lambda way: way[:2])[1:]


def _find_units(
    lines: list[str], at: int, delimiter: str, labels: list[str], vocabulary: Vocabulary
) -> tuple[int, list[str]]:
    """Return the index of the header's last line, and its row of units, which may be a comment or stand above."""
    allowed = [vocabulary.quantities[found.quantity].units if found else () for found in map(vocabulary.match, labels)]
    skipped = len(list(takewhile(lambda line: _is_comment(line) or not _squeezed(line), lines[at + 1 :])))
    for index in (*range(at + 1, min(at + skipped + 2, len(lines))), *[at - 1] * bool(at)):
        cells = _split(re.sub(r"(?i)^[#% ]*units?:", "", line := lines[index]), delimiter, WORD)
        used = [(cell, own) for cell, own in zip(cells, allowed, strict=False) if own]
        is_row = any(_STARTS_AS_NUMBER.match(cell) for cell, _ in used)
        if is_row or _TITLE_UNIT.fullmatch(line) or not any(units.find(*pair) for pair in used):
            continue
        if len(cells) == len(labels) or (delimiter != SPACES and len(cells) < len(labels)):
            return max(at, index), cells
        if index > at and not _is_comment(line):
            raise InputError(f"there are {len(cells)} units for {len(labels)} columns: write - for none")
    return at, []


def _choose_time(columns: dict[str, Column], vocabulary: Vocabulary, first_row: dict[int, str]) -> set[str]:
    """Leave in `columns` only those parts of the time that have a use, and return {"times"} if it is a clock's."""
    clocks = {name for name, column in columns.items() if ":" in first_row.get(column.position, "")}
    date, step = columns.pop("date", None), columns.pop("step", None)
    if date and "date" in clocks and "times" not in columns:
        columns["times"], clocks = date, {"times"}
    elif date and "times" in clocks and "date" not in clocks:
        columns["date"] = date
    if "times" in clocks:
        columns["times"] = columns["times"]._replace(quantity="times", unit=units.Unit("s"))
    elif step and vocabulary.time_step:
        columns.setdefault("times", step._replace(quantity="times"))
    return clocks & {"times"}


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%"))


def _is_row(line: str) -> bool:
    return not _is_comment(line) and bool(re.search(r'(?:^|[\s,;|"])[-+]?[.,]?\d[\d.eE+-]*(?:$|[\s,;|"])', line))


def _split(line: str, delimiter: str, name: str = _NAMES[0]) -> list[str]:
    line = line.lstrip("#% ")  # NumPy and MATLAB write the header as a comment
    if delimiter == SPACES:
        line = re.sub(r'^\((".*")\)$', r"\1", line.rstrip())  # Fluent puts the names in brackets
        return [cell.replace('"', "") for cell in re.findall(name, line)]
    line = line.rstrip(f"{delimiter} ")
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def _squeezed(line: str) -> str:
    return re.sub(r'[\s,;|"#%\ufeff]', "", line).casefold()
