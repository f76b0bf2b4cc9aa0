"""LabVIEW's measurement files as plain tables, line for line."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from fdcarleman.data.labels.names import Vocabulary, split_unit
from fdcarleman.data.tables.header import Line
from fdcarleman.errors import InputError

# The first line, with the file's separator.
SIGNATURE = re.compile(r"\s*LabVIEW Measurement *([\t,;]?)")
_TIME = "X_Value"


def lines(original: Iterable[Line], separator: str, vocabulary: Vocabulary) -> Iterator[Line]:
    """Each segment's tags become blank lines, and give the header below them its units and the rows their times."""
    tags: dict[str, list[str]] = {}
    kept: list[int] = []
    clocks: list[int] = []
    count, is_special = 0, False
    for number, line in original:
        cells = line.split(separator)
        is_special = line.startswith("***Start_Special") or (is_special and not line.startswith("***End_Special"))
        if is_special or not any(map(str.strip, cells)):
            yield number, ""
        elif cells[0] == _TIME:
            clocks = [at for at, label in enumerate(cells) if label == _TIME]
            kept = [at for at, label in enumerate(cells) if label not in (_TIME, "Comment", "")]
            units, count = dict(enumerate(tags.get("Y_Unit_Label", []))), 0
            labels = [_with_unit(cells[at], units.get(at)) for at in kept]
            is_timed = tags.get("X_Columns", [])[1:2] != ["No"] or not vocabulary.time_step
            yield number, separator.join([(_TIME if "times" in vocabulary.fields else "time") * is_timed, *labels])
        elif not kept or re.match(r"[A-Za-z*]", line):
            tags[cells[0]] = cells
            yield number, ""
        else:
            cells += [""] * (kept[-1] + 1 - len(cells))  # LabVIEW leaves out the empty cells at a row's end
            if len(times := {cells[at] for at in clocks if at < len(cells)} - {""}) > 1:
                raise InputError(f"line {number}: the channels have different times: write them with one time column")
            time = times.pop() if times else "" if vocabulary.time_step else _implied_time(tags, count, number)
            count += 1
            yield number, separator.join([time, *(cells[at] for at in kept)])


def _with_unit(label: str, unit: str | None) -> str:
    return f"{label} [{unit}]" if unit and not split_unit(label)[1] else label


def _implied_time(tags: dict[str, list[str]], count: int, line: int) -> str:
    """The time of a row in a file without a time column, with the file's decimal mark."""
    try:
        (start,), (step,) = ({float(x.replace(",", ".")) for x in tags[tag][1:] if x} for tag in ("X0", "Delta_X"))
    except (KeyError, ValueError):
        start, step = 0, 1
    if step == 1:  # which LabVIEW also writes where it does not know the step
        raise InputError(f"line {line} has no time, and Delta_X does not settle it: give time_step= (--time-step)")
    return f"{start + count * step:.15e}".replace(".", "," if "," in "".join(tags["Delta_X"]) else ".")
