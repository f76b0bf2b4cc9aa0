"""The CSV form with one row for each time and sensor."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from fdcarleman.data import schema
from fdcarleman.data.labels.names import Vocabulary, how_to_name
from fdcarleman.data.labels.quantities import AXES, CONSTANTS, WALL_TABLE, columns_of
from fdcarleman.data.schema import Fields
from fdcarleman.data.source import Source, dimension_of, quantities_in, stacked
from fdcarleman.data.tables import grid
from fdcarleman.data.tables.rows import read_header, read_rows
from fdcarleman.data.tables.vectors import complete_velocity
from fdcarleman.errors import InputError

_WIDE = "a file with a column a sensor needs sensors= (--sensors)"
_OTHERS = f"Other names are given with fields= (--fields), and {_WIDE}"


def write(path: Path, fields: Fields) -> None:
    axes = AXES[: fields["points"].shape[1]]
    readings = [name for name in ("du_dn", "p", "dp_dn", "u") if name in fields]
    constants = [name for name in CONSTANTS if name in fields]
    reading_columns = [column for name in readings for column in columns_of(name, axes)]
    places = [name for name in ("points", "directions") if name in fields]
    # The index keeps the sensors' order, and tells apart two that share a corner.
    header = [
        "t",
        *(c for name in places for c in columns_of(name, axes)),
        *reading_columns,
        "sensor_index",
        *constants,
    ]
    ending = "".join(f",{fields[name]!r}" for name in constants)
    templates = [
        f",{','.join(map(repr, place))}{',%r' * len(reading_columns)},{index}{ending}\n"
        for index, place in enumerate(np.hstack([fields[name] for name in places]).tolist())
    ]
    with path.open("w", encoding="ascii", newline="") as stream:
        stream.write(",".join(header) + "\n")
        for step, time in enumerate(map(repr, fields["times"].tolist())):
            values = np.column_stack([fields[name][step] for name in readings])
            stream.write((time + time.join(templates)) % tuple(values.ravel().tolist()))


def has_positions(path: Path, vocabulary: Vocabulary) -> bool:
    """A logger's table has none."""
    try:
        return "x" in read_header(path, vocabulary).columns
    except InputError:
        return False


def read(path: Path, vocabulary: Vocabulary, is_one_step: bool = False) -> Source:
    """A table that is one step of a series, or one instant of probes, needs no time, and its fields then have none."""
    rows = read_rows(path, vocabulary, f"t,x,y,{'u,v' if vocabulary.inside else 'du_dn_x,du_dn_y'},p. {_OTHERS}")
    source = Source(grid.constants(rows), ignored=rows.header.ignored, first_stamp=rows.first_stamp)
    fields, columns = source.fields, rows.header.columns
    schema.check_versions(fields)  # a newer one may have other columns
    source.describe(columns)
    rows.require(["x", "y"], f". Name the positions with {how_to_name('points', 'X,Y')}; {_WIDE}")
    if is_one_step or vocabulary.inside:
        rows.columns.setdefault("times", np.zeros(len(rows.lines)))
    rows.require_times()
    if vocabulary.inside:
        source.notes += complete_velocity(rows)
    readings = quantities_in(columns)
    places = ["points", *{column.quantity for column in columns.values()} & {"directions"}]
    vectors = [name for name in (*places, *readings) if WALL_TABLE[name].vector]
    rows.require([column for name in vectors for column in columns_of(name, "xy")])
    for axis in (axis for axis in AXES if axis in columns):
        rows.filled(axis)
    try:
        axes, fields["plane"] = dimension_of(rows.columns, vectors)
    except InputError as error:
        raise InputError(f"line {rows.header.line}: {error}") from error

    time_rows, time_of_row = grid.group([rows.filled("times")])
    identity = [rows.filled(name) for name in ("sensor_index", *axes) if name in columns]
    identity += [rows.columns[column] for name in places[1:] for column in columns_of(name, axes)]
    if source.may_be_flat and "points" in source.foreign:  # ParaView lists a vertex once for each patch that has it
        identity.append(grid.occurrence([time_of_row, *identity]))
    sensor_rows, sensor_of_row = grid.group(identity)
    shape = (len(time_rows), len(sensor_rows))
    grid.check_density(len(rows.lines), *shape)
    if is_one_step and shape[0] > 1:
        raise InputError(f"it holds {shape[0]} times, and so is not one step of a series: give this file alone")
    source.notes += grid.check_order(rows, [c for name in readings for c in columns_of(name, axes)], sensor_of_row)
    if "times" in columns:
        fields["times"] = rows.columns["times"][time_rows]
    for name in places:
        fields[name] = np.column_stack([rows.columns[column][sensor_rows] for column in columns_of(name, axes)])
    sample_of_row = time_of_row * shape[1] + sensor_of_row
    for name in readings:
        tables = {column: grid.scatter(rows, column, sample_of_row, shape) for column in columns_of(name, axes)}
        fields[name] = stacked(tables, name, axes)
    return source
