"""The files of `surfaces` in the raw format: a .raw for each field, or openfoam.org's .xy with all of them."""

from __future__ import annotations

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from fdcarleman.data.solvers.openfoam.text import data_lines, shown, table_of, text_of
from fdcarleman.data.solvers.series import Patch, Series
from fdcarleman.errors import InputError

_TITLE = re.compile(r"\s*#\s*(\S+)\s+(?:FACE|POINT)_DATA\s+(\d{1,12})")


def is_raw_file(path: Path) -> bool:
    return path.name.removesuffix(".gz").endswith((".raw", ".xy"))


def raw_patches(path: Path, series: Series) -> list[tuple[str, Patch]]:
    """The fields of one file that the series wants."""
    if path.name.removesuffix(".gz").endswith(".xy"):
        return [(name, patch) for name, patch in _read_all_fields(path) if series.wants(name)]
    if title := _TITLE.match(start := text_of(path, 300)):
        return [(title[1], _read(path, int(title[2])))] if series.wants(title[1]) and int(title[2]) else []
    if not re.match(r"\s*#\s*geometry", start):
        raise InputError(f"{shown(path)} does not begin with a line such as '# p FACE_DATA 80'")
    return []


def _read_all_fields(path: Path) -> list[tuple[str, Patch]]:
    lines = text_of(path).splitlines()
    labels = next(filter(str.strip, lines), "").lstrip("# \t").split()
    if [re.sub("^(face|point)_", "", label) for label in labels[:3]] != list("xyz"):
        raise InputError(f"{shown(path)} does not begin with a line such as '# face_x face_y face_z p'")
    if not (rows := data_lines(lines)):
        return []
    if (table := table_of(path, rows)).shape[1] != len(labels):
        raise InputError(f"{shown(path)} names {len(labels)} columns, but its rows have {table.shape[1]}")
    columns = defaultdict(list)
    for at, label in enumerate(labels[3:], start=3):
        is_cut = label.startswith("wallShear") and label.endswith("...")  # to the width of its column
        columns["wallShearStress" if is_cut else re.sub("_[xyz]{1,2}$", "", label)].append(at)
    return [(name, (table[:, :3], table[:, own])) for name, own in columns.items()]


def _read(path: Path, count: int) -> Patch:
    lines = text_of(path).splitlines()
    rows = data_lines(lines)
    if len(rows) != count:
        raise InputError(
            f"{shown(path)} has {len(rows)} rows where its first line says {count}: if the solver was stopped while "
            "writing it, remove that time's folder"
        )
    table = table_of(path, rows)
    labels = lines[1].lstrip("# ").split() if lines[1].startswith("#") else []
    # The faces' normals or areas may follow the field.
    width = table.shape[1] - sum(bool(re.fullmatch(r"(area|normal)_?[xyz]", label)) for label in labels)
    if width < 4:
        raise InputError(f"{shown(path)} needs x, y, z and a value in each row")
    return table[:, :3], np.ascontiguousarray(table[:, 3:width])
