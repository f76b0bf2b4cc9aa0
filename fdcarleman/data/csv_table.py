"""The CSV form: between one row for each time and sensor, and arrays indexed by time and sensor."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from fdcarleman.data import schema
from fdcarleman.data.csv_header import AXES
from fdcarleman.data.csv_rows import Rows, read_rows
from fdcarleman.data.schema import Fields
from fdcarleman.errors import InputError

# Times or positions that differ from row to row would make the arrays quadratic in the size of the file.
MAX_SAMPLES_PER_ROW = 10
ANY_SPARSITY_SAMPLES = 100_000


def write(path: Path, fields: Fields) -> None:
    axes = AXES[: fields["points"].shape[1]]
    readings = [name for name in ("du_dn", "p", "dp_dn", "u") if name in fields]
    constants = [name for name in schema.CONSTANTS if name in fields]
    reading_columns = [column for name in readings for column in _columns_of(name, axes)]
    # The index keeps the sensors' order, and tells apart two that share a corner.
    directions = fields.get("directions", fields["points"][:, :0])
    along = [f"direction_{axis}" for axis in axes[: directions.shape[1]]]
    header = ["t", *axes, *along, *reading_columns, "sensor_index", *constants]
    ending = "".join(f",{fields[name]!r}" for name in constants)
    templates = [
        f",{','.join(map(repr, point))}{',%r' * len(reading_columns)},{index}{ending}\n"
        for index, point in enumerate(np.hstack([fields["points"], directions]).tolist())
    ]
    with path.open("w", encoding="ascii", newline="") as stream:
        stream.write(",".join(header) + "\n")
        for step, time in enumerate(map(repr, fields["times"].tolist())):
            values = np.column_stack([fields[name][step] for name in readings])
            stream.write((time + time.join(templates)) % tuple(values.ravel().tolist()))


def read(path: Path) -> tuple[Fields, list[str]]:
    """The fields under the keys of the .npz form, and the labels of the columns that were not used."""
    rows = read_rows(path)
    fields: Fields = {name: value for name in schema.CONSTANTS if (value := _constant(rows, name)) is not None}
    schema.check_version(fields.get("format_version", schema.FORMAT_VERSION))  # a newer one may have other columns
    axes = AXES if any(name == "z" or name.endswith("_z") for name in rows.columns) else AXES[:2]
    readings = [
        name
        for name in (*schema.VECTOR_READINGS, *schema.SCALAR_READINGS)
        if any(column in rows.columns for column in _columns_of(name, axes))
    ]
    _check_columns(rows, readings, axes)

    time_rows, time_of_row = _group(rows, ["t"])
    along = [f"direction_{axis}" for axis in axes if f"direction_{axis}" in rows.columns]
    identity = [name for name in ("sensor_index", *axes, *along) if name in rows.columns]
    sensor_rows, sensor_of_row = _group(rows, identity)
    shape = (len(time_rows), len(sensor_rows))
    _check_density(len(rows.lines), *shape)
    fields["times"] = rows.columns["t"][time_rows]
    fields["points"] = np.column_stack([rows.columns[axis][sensor_rows] for axis in axes])
    if along:
        fields["directions"] = np.column_stack([rows.columns[name][sensor_rows] for name in along])

    sample_of_row = time_of_row * shape[1] + sensor_of_row
    for name in readings:
        components = [_scatter(rows, column, sample_of_row, shape) for column in _columns_of(name, axes)]
        fields[name] = np.stack(components, axis=-1) if name in schema.VECTOR_READINGS else components[0]
    return fields, rows.header.ignored


def _columns_of(reading: str, axes: str) -> list[str]:
    return [f"{reading}_{axis}" for axis in axes] if reading in schema.VECTOR_READINGS else [reading]


def _check_columns(rows: Rows, readings: list[str], axes: str) -> None:
    columns = ["t", *axes, *(column for name in readings for column in _columns_of(name, axes))]
    if missing := [column for column in columns if column not in rows.columns]:
        reason = ", which 3D data need" if all(column.endswith("z") for column in missing) else ""
        raise InputError(
            f"line {rows.header.line}: the header lacks {', '.join(missing)}{reason}; "
            f"it has {schema.listed(rows.header.labels)}"
        )


def _constant(rows: Rows, name: str) -> float | None:
    """The one value of a column, which may stand in any number of its rows."""
    if name not in rows.columns:
        return None
    values = rows.columns[name]
    given = ~np.isnan(values)
    first = given.argmax()
    if (differs := given & (values != values[first])).any():
        other = differs.argmax()
        raise InputError(
            f"line {rows.lines[other]}: {name} is {values[other]} but was {values[first]} on line "
            f"{rows.lines[first]}: it must be the same throughout"
        )
    return float(values[first]) if given[first] else None


def _group(rows: Rows, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Rows grouped by their values in these columns, in sorted order: a row of each group, and each row's group."""
    group = np.zeros(len(rows.lines), dtype=np.int64)
    for name in names:
        values = rows.columns[name]
        if (empty := np.isnan(values)).any() and not name.startswith("direction"):
            raise InputError(f"line {rows.lines[empty.argmax()]}: {name} is missing, and only a reading may be")
        distinct = np.unique(values)
        group = group * len(distinct) + np.searchsorted(distinct, values)
        group = np.searchsorted(np.unique(group), group)
    member = np.empty(group.max() + 1, dtype=np.int64)
    member[group] = np.arange(len(group))
    return member, group


def _check_density(row_count: int, time_count: int, sensor_count: int) -> None:
    if time_count * sensor_count > max(ANY_SPARSITY_SAMPLES, MAX_SAMPLES_PER_ROW * row_count):
        raise InputError(
            f"{row_count:,} rows are scattered over {time_count:,} times and {sensor_count:,} positions, filling "
            f"less than 1/{MAX_SAMPLES_PER_ROW} of that table: round or resample so that the sensors share their "
            "times and each keeps one position"
        )
    schema.check_sample_count(time_count, sensor_count)


def _scatter(rows: Rows, column: str, sample_of_row: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """A column by time and sensor. Rows may repeat or complete each other, but not disagree."""
    given = np.flatnonzero(~np.isnan(rows.columns[column]))
    samples, values = sample_of_row[given], rows.columns[column][given]
    table = np.full(shape[0] * shape[1], np.nan)
    table[samples] = values
    if (overwritten := table[samples] != values).any():
        one = overwritten.argmax()
        other = ((samples == samples[one]) & (values != values[one])).argmax()
        raise InputError(
            f"lines {rows.lines[given[one]]} and {rows.lines[given[other]]} have the same time and position, but "
            f"{column} is {values[one]} and {values[other]}: remove one, or write t with more digits"
        )
    return table.reshape(shape)
