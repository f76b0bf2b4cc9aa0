"""From the rows of a table to arrays indexed by time and sensor."""

from __future__ import annotations

import numpy as np

from fdcarleman.data import schema, timeline
from fdcarleman.data.labels.names import how_to_name
from fdcarleman.data.labels.quantities import CONSTANTS
from fdcarleman.data.tables.rows import Rows
from fdcarleman.errors import InputError


def constants(rows: Rows) -> schema.Fields:
    """Read the columns that hold one value, such as the viscosity, which may stand in any number of the rows."""
    found = {}
    for name in (name for name in CONSTANTS if name in rows.columns):
        values = rows.columns[name]
        given = ~np.isnan(values)
        first = given.argmax()
        if (differs := given & (values != values[first])).any():
            other = differs.argmax()
            raise InputError(
                f"line {rows.lines[other]}: {name} is {values[other]} but was {values[first]} on line "
                f"{rows.lines[first]}: it must be the same throughout"
            )
        if given[first]:
            found[name] = float(values[first])
    return found


def group(columns: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Sort rows into groups by their values in these columns, and return a row of each group and each row's group."""
    groups = np.zeros(len(columns[0]), dtype=np.int64)
    for values in columns:
        distinct, ranks = np.unique(values, return_inverse=True)
        _, member, groups = np.unique(groups * len(distinct) + ranks, return_index=True, return_inverse=True)
    return member, groups


def occurrence(columns: list[np.ndarray]) -> np.ndarray:
    """Count for each row how many rows before it have the same values."""
    groups = group(columns)[1]
    order = np.argsort(groups, kind="stable")
    counts = np.empty_like(groups)
    counts[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return counts


def check_density(row_count: int, time_count: int, sensor_count: int) -> None:
    """Refuse times or positions that differ from row to row, which make the arrays quadratic in the file's size."""
    if time_count * sensor_count > 10 * max(10_000, row_count):
        raise InputError(
            f"{row_count:,} rows are scattered over {time_count:,} times and {sensor_count:,} positions, filling "
            "less than a tenth of that table: round or resample so that the sensors share their "
            "times and each keeps one position"
        )
    schema.check_sample_count(time_count, sensor_count)


def check_order(rows: Rows, columns: list[str], sensor_of_row: np.ndarray) -> list[str]:
    """Check the order in time of each of these columns apart, since one may be listed after another."""
    times, notes, seen = rows.columns["times"], [], set()
    for name in columns if (times[1:] < times[:-1]).any() else ():
        given = ~np.isnan(rows.columns[name])
        if given.any() and (key := np.packbits(given).tobytes()) not in seen:
            seen.add(key)
            notes += timeline.check_order(times[given], sensor_of_row[given], "line", rows.lines[given])
    return notes[:1]


def scatter(rows: Rows, column: str, sample_of_row: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Put a column at the flat indices `sample_of_row`. Rows may repeat or complete each other, but not disagree."""
    given = np.flatnonzero(~np.isnan(rows.columns[column]))
    samples, values = sample_of_row[given], rows.columns[column][given]
    table = np.full(shape, np.nan).ravel()
    table[samples] = values
    if (overwritten := table[samples] != values).any():
        one = overwritten.argmax()
        other = ((samples == samples[one]) & (values != values[one])).argmax()
        between = rows.columns["times"][given[min(one, other) : max(one, other)]]
        advice = "if the clock starts again, keep one run" if np.ptp(between) else "write the time with more digits"
        if "times" not in rows.header.columns:
            advice = f"name the time, which the header lacks, with {how_to_name('times')}"
        raise InputError(
            f"lines {rows.lines[given[one]]} and {rows.lines[given[other]]} have the same time and position, but "
            f"{rows.header.label_of(column)} is {values[one]} and {values[other]}: remove one, or {advice}"
        )
    return table.reshape(shape)
