"""An inlet's speed or an outlet's pressure in time, from a table."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from fdcarleman.data.labels.names import Vocabulary
from fdcarleman.data.labels.quantities import CLOCK, Quantity
from fdcarleman.data.labels.units import KINEMATIC, PLACEHOLDER
from fdcarleman.data.storage import opening
from fdcarleman.data.tables.rows import read_rows
from fdcarleman.errors import InputError

COLUMNS = {
    "speed": Quantity(("speed",), ("m/s",), ("peak speed", "inflow speed", "velocity", "u")),
    "p": Quantity(("p",), (KINEMATIC,), ("pressure",)),
}


def read_speeds(path: Path, column: str = "speed") -> tuple[np.ndarray, np.ndarray]:
    """Return the table's times in increasing order, and that column's values at them."""
    with opening(path):
        rows = read_rows(path, Vocabulary(CLOCK | {column: COLUMNS[column]}), f"t,{column}")
        rows.require(["times", column])
        if "times" in rows.header.texts:
            raise InputError("its times are a clock's: give them as seconds, from the same zero as the readings'")
        times, speeds = rows.columns["times"], rows.columns[column]
        if (absent := ~(np.abs([times, speeds]) < PLACEHOLDER).all(axis=0)).any():
            raise InputError(f"line {rows.lines[absent.argmax()]} lacks a value: fill it in, or remove the row")
        order = np.argsort(times, kind="stable")
        if (repeated := np.diff(times[order]) == 0).any():
            first, second = rows.lines[order][repeated.argmax() :][:2]
            raise InputError(f"lines {first} and {second} have the same time")
        return times[order], speeds[order]
