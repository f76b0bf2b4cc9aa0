"""A table with one row for each time and sensor."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from fdcarleman.data import schema
from fdcarleman.data.labels.names import Rank, Vocabulary, how_to_name
from fdcarleman.data.labels.quantities import AXES, CONSTANTS, DEVIATIONS, MARKS, columns_of
from fdcarleman.data.labels.units import Unit
from fdcarleman.data.plane import with_time_axis
from fdcarleman.data.schema import Fields
from fdcarleman.data.source import Source, quantities_in, root_mean_square
from fdcarleman.data.tables import grid, piv
from fdcarleman.data.tables.rows import Rows, read_rows
from fdcarleman.errors import InputError

_WIDE = "a file with a column a sensor needs sensors= (--sensors)"
_CLOCK = re.compile("(?i)time|zeit|temps|tiempo|elapsed")
_OTHERS = f"Other names are given with fields= (--fields), and {_WIDE}"


def write(path: Path, fields: Fields) -> None:
    axes = AXES[: fields["points"].shape[1]]
    readings = [name for name in ("du_dn", "p", "dp_dn", "u") if name in fields]
    constants = [name for name in CONSTANTS if name in fields]
    places = [name for name in ("points", "directions", "lag", *DEVIATIONS) if name in fields]
    labels = [name if name in DEVIATIONS else columns_of(name, axes) for name in (*places, *readings)]
    ending = "".join(f",{fields[name]!r}" for name in constants)
    # A sensor's row is formatted once, but for its time and its readings.
    slots = ",%r" * sum(len(columns_of(name, axes)) for name in readings)
    positions = np.column_stack([fields[name] for name in places]).tolist()
    templates = [f"{','.join(map(repr, place))}{slots},{at}{ending}\n" for at, place in enumerate(positions)]
    times, timed = [f"{t!r}," for t in fields["times"].tolist()] if "times" in fields else [""], with_time_axis(fields)
    with path.open("w", encoding="ascii", newline="") as stream:
        # The index keeps the sensors' order, and tells apart two that share a corner.
        stream.write("t," * ("times" in fields) + ",".join(np.hstack([*labels, "sensor_index", *constants])) + "\n")
        for step, time in enumerate(times):
            values = np.column_stack([timed[name][step] for name in readings])
            stream.write((time + time.join(templates)) % tuple(values.ravel().tolist()))


def read(path: Path, vocabulary: Vocabulary, is_one_step: bool = False) -> Source:
    """Read a table. One without a time gives fields that have no times, and one row along their time axis."""
    rows = read_rows(path, vocabulary, f"t,x,y,{'u,v' if vocabulary.inside else 'du_dn_x,du_dn_y'},p. {_OTHERS}")
    source = Source(grid.constants(rows), ignored=rows.header.ignored, first_stamp=rows.first_stamp)
    fields, columns = source.fields, rows.header.columns
    schema.check_versions(fields)  # a newer one may have other columns
    rows.require(["x", "y"], f". Name the positions with {how_to_name('points', 'X,Y')}; {_WIDE}")
    if "zone" in columns and "times" not in columns:
        _take_zone_times(rows, vocabulary)
    source.describe({name: column for name, column in columns.items() if column.quantity not in DEVIATIONS})
    if vocabulary.inside and (given := [name for name in columns_of("u", AXES) if name in columns]):
        if columns[given[0]].unit and not columns["x"].unit:
            piv.refuse_indices(rows.filled("x"), rows.filled("y"))
        marks = {mark: (rows.header.label_of(mark), rows.text(mark)) for mark in MARKS if mark in columns}
        source.notes += piv.clear_false_vectors(rows.columns, marks)
        _complete_velocity(rows, given)
    is_told = is_one_step or vocabulary.instant is not None or "times" in vocabulary.fields
    if is_told or not any(map(_CLOCK.search, set(rows.header.labels) - {one.label for one in columns.values()})):
        rows.columns.setdefault("times", np.zeros(len(rows.lines)))
    rows.require(["times"])
    readings = quantities_in(columns)
    time_rows, time_of_row = grid.group([rows.filled("times")])
    aims = [name for name in columns_of("directions", AXES) if name in columns]
    identity = [rows.filled(name) for name in ("sensor_index", *AXES) if name in columns] + [
        rows.columns[a] for a in aims
    ]
    if source.may_be_flat and "points" in source.foreign:  # ParaView lists a vertex once for each patch that has it
        identity.append(grid.occurrence([time_of_row, *identity]))
    sensor_rows, sensor_of_row = grid.group(identity)
    shape = (len(time_rows), len(sensor_rows))
    grid.check_density(len(rows.lines), *shape)
    if is_one_step and shape[0] > 1:
        raise InputError(f"it holds {shape[0]} times, and so is not one step of a series: give this file alone")
    measured = [column for name in readings for column in columns_of(name, AXES) if column in rows.columns]
    source.notes += grid.check_order(rows, measured, sensor_of_row)
    if "times" in columns:
        fields["times"] = rows.columns["times"][time_rows]
    arrays = {name: rows.columns[name][sensor_rows] for name in (*AXES, *aims) if name in columns}
    samples = time_of_row * shape[1] + sensor_of_row
    arrays |= {name: grid.scatter(rows, name, samples, shape) for name in measured}
    source.stack(arrays, ["points", *["directions"] * bool(aims), *readings])
    for name in (name for name in DEVIATIONS if DEVIATIONS[name] in readings):
        if parts := [grid.scatter(rows, key, samples, shape) for key, one in columns.items() if one.quantity == name]:
            fields[name] = root_mean_square(np.array(parts))
    if "lag" in columns:
        fields["lag"] = rows.columns["lag"][sensor_rows]
    source.order = np.argsort(np.unique(sensor_of_row, return_index=True)[1])
    return source


def _take_zone_times(rows: Rows, vocabulary: Vocabulary) -> None:
    """Time Tecplot's zones by SOLUTIONTIME, or number them as steps if each has the same points."""
    times, zones, columns = rows.columns["zone_time"], rows.columns["zone"], rows.header.columns
    # PIV's programs give each frame a time of zero, so a lone one gives way to the user's.
    if not np.isnan(times).all() and (np.ptp(times) or not (vocabulary.time_step or vocabulary.instant is not None)):
        rows.columns["times"] = vocabulary.in_si("times", times)
    elif vocabulary.time_step and zones.any():
        if len(grid.group([rows.filled(axis) for axis in AXES if axis in columns])[0]) > (zones == 0).sum():
            return
        rows.columns["times"] = zones
    else:
        return
    unit = Unit("s") if "times" in vocabulary.stated else None
    columns["times"] = columns["zone_time"]._replace(quantity="times", unit=unit)


def _complete_velocity(rows: Rows, given: list[str]) -> None:
    """Give probes a column for each component: NaN if it was not read, or a hot wire's number times its direction."""
    columns, axes = rows.columns, AXES[: 2 + ("z" in rows.columns)]
    readings, is_one_number = columns[given[0]], len(given) == 1 and rows.header.columns[given[0]].rank == Rank.LETTER
    for name, aim in zip(columns_of("u", axes), columns_of("directions", axes), strict=True):
        columns.setdefault(name, np.full(len(readings), np.nan))
        if is_one_number and aim in columns:
            columns[name] = np.where(np.isnan(columns[aim]), columns[name], readings * columns[aim])
