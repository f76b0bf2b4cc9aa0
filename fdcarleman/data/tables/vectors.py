"""The velocities of probes in a table: some of their components, a hot wire's one number, or PIV's marked vectors."""

from __future__ import annotations

import numpy as np

from fdcarleman.data.labels.names import Rank
from fdcarleman.data.labels.quantities import AXES, columns_of
from fdcarleman.data.tables.rows import Rows
from fdcarleman.errors import InputError


def complete_velocity(rows: Rows) -> list[str]:
    """Give the rows a column for each component, with NaN for what was not read, and return any warnings."""
    columns, notes = rows.columns, list[str]()
    given = [name for name in columns_of("u", AXES) if name in columns]
    if not given:
        return notes
    for mark in ("valid", "flags", "mask"):
        if mark in columns and (bad := (columns[mark] > 0) != (mark == "valid")).any():
            moving = np.abs(np.nan_to_num([columns[name] for name in given])).sum(axis=0)
            if mark == "mask" and moving[bad].any() and not moving[~bad].any():
                raise InputError("there is flow only where mask is above 0: if that marks the fluid, name it valid")
            for name in given:
                columns[name][bad] = np.nan
            notes.append(f"{bad.sum():,} of {len(bad):,} vectors are left out, as {rows.header.label_of(mark)} says")
    readings, axes = columns[given[0]], AXES[: 2 + ("z" in columns)]
    is_one_number = len(given) == 1 and rows.header.columns[given[0]].rank == Rank.LETTER
    for name, aim in zip(columns_of("u", axes), columns_of("directions", axes), strict=True):
        columns.setdefault(name, np.full(len(readings), np.nan))
        if is_one_number and aim in columns:
            columns[name] = np.where(np.isnan(columns[aim]), columns[name], readings * columns[aim])
    return notes
