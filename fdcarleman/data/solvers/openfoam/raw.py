"""The files of `surfaces` in the raw format: one for each field, surface and time."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from fdcarleman.data.solvers.openfoam.text import data_lines, shown, table_of, text_of
from fdcarleman.data.solvers.series import Series
from fdcarleman.data.solvers.surfaces import Patch, add_patches
from fdcarleman.errors import InputError

_TITLE = re.compile(r"\s*#\s*(\S+)\s+(?:FACE|POINT)_DATA\s+(\d{1,12})")


def is_raw_file(path: Path) -> bool:
    return path.name.endswith((".raw", ".raw.gz"))


def add_raw(series: Series, time: float, paths: list[Path]) -> None:
    """Add the files of one time."""
    patches = []
    for path in paths:
        if title := _TITLE.match(start := text_of(path, 300)):
            if series.wants(title[1]) and int(title[2]):
                patches.append((title[1], _read(path, int(title[2]))))
        elif not re.match(r"\s*#\s*geometry", start):
            raise InputError(f"{shown(path)} does not begin with a line such as '# p FACE_DATA 80'")
    add_patches(series, time, patches)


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
