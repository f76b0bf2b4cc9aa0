"""What is particular to PIV's exports: false and masked vectors, grid indices, and DaVis's first line."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from fdcarleman.data.labels.names import how_to_name, how_to_state
from fdcarleman.data.labels.quantities import AXES, columns_of
from fdcarleman.data.tables.header import Line
from fdcarleman.errors import InputError

DAVIS = re.compile(r'#DaVis \S+ (\d)[DC]-vector[^"\n]*(?:"[^"\n]*" "([^"\n]*)" )+"[^"\n]*" "([^"\n]*)"')


def davis_lines(original: Iterator[Line], title: re.Match[str]) -> Iterator[Line]:
    """Yield the text of DaVis 7 or 8 under a header. Its first line has the units, but no names."""
    components, length, speed = int(title[1]), title[2], title[3]
    for count, (number, line) in enumerate(one for one in original if one[1].strip() and not one[1].startswith("#")):
        cells = line.replace(",", ".").split()
        if not count:
            axes = AXES[: 2 + (components == 3 and len(cells) > 5)]
            labels = [*(f"{x} [{length}]" for x in axes), *(f"{u} [{speed}]" for u in "uvw"[:components]), "isValid"]
            yield 1, "\t".join(labels[: len(cells)])
        yield number, "\t".join(cells)


def clear_false_vectors(columns: dict[str, np.ndarray], marks: dict[str, tuple[str, list[str]]]) -> list[str]:
    """Make the vectors missing that a mark calls false, and return any warnings. A mark has a label and its cells."""
    given, notes = [name for name in columns_of("u", AXES) if name in columns], []
    moves = np.abs(np.nan_to_num([columns[name] for name in given])).sum(axis=0) > 0
    false = {label: _is_false(mark, label, cells) for mark, (label, cells) in marks.items()}
    for mark in marks.keys() & {"mask", "status", "flag"}:  # some programs write 1 there for a true vector
        label, cells = marks[mark]
        ones, zeros = (moves & false[label] & np.isin(cells, ("1", "1.0", "1,0"))).sum(), (moves & ~false[label]).sum()
        if ones > zeros and (mark != "mask" or not zeros):
            raise InputError(f"most of the flow is where {label} is 1: if that marks the true vectors, name it valid")
    if not marks and "times" not in columns and len(given) > 1 and moves.any():
        # DaVis writes a masked vector as zero, which no measured one is.
        false["their being exactly zero"] = (np.array([columns[name] for name in given]) == 0).all(axis=0)
    for label, chosen in false.items():
        for name in (name for name in (*given, "p") if name in columns):
            columns[name][chosen] = np.nan
        notes += [f"the vectors that are marked as false or masked by {label} are left out"] * bool(chosen.any())
    return notes


def _is_false(mark: str, label: str, cells: list[str]) -> np.ndarray:
    words, which = np.unique(cells, return_inverse=True)
    good = int(mark in ("valid", "vector_type"))
    meanings = {"true": 1, "yes": 1, "false": 0, "no": 0, "": 0, "ok": good, "valid": good, "good": good}
    try:
        values = np.array([meanings.get(word.lower(), word.replace(",", ".")) for word in words], dtype=float)[which]
    except ValueError as error:
        raise InputError(f"the marks in {label} are not numbers: write 1 and 0 in a column 'valid'") from error
    # PIVlab's type 2 is a false vector that was replaced by interpolation.
    return values != 0 if not good else (values <= 0) | ((values == 2) & (mark == "vector_type"))


def refuse_indices(x: np.ndarray, y: np.ndarray) -> None:
    """Refuse positions without a unit that only count the rows and columns of a grid."""
    if all(np.ptp(v) and v.min() in (0, 1) and (np.diff(np.unique(v)) == 1).all() for v in (x, y)):
        raise InputError(
            f"x and y have no unit and count up by 1, as grid indices do: name the positions with "
            f"{how_to_name('points', 'X,Y')}, or give {how_to_state('points', 'm')} if these are they"
        )
