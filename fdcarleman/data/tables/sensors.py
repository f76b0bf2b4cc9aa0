"""The table that gives each of a logger's sensors its position, and each probe its direction."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fdcarleman.data.labels.names import Column, Vocabulary, letters
from fdcarleman.data.labels.quantities import AXES, DIRECTIONS, LAG, POINTS, Quantity, columns_of
from fdcarleman.data.tables.rows import read_rows
from fdcarleman.errors import InputError

_COLUMNS = {
    "sensor": Quantity(("sensor",), (), ("name", "id", "channel", "label", "sensor id", "sensor name"), text=True),
    "quantity": Quantity(("quantity",), (), ("type", "kind"), text=True),
    "unit": Quantity(("unit", "units"), text=True),
    "lag": LAG,
    "points": POINTS,
    "directions": DIRECTIONS,
}
_KINDS = (
    dict.fromkeys(("p", "pressure", "tap", "pressuretap"), "p")
    | dict.fromkeys(("tau", "shear", "shearprobe", "shearstress"), "tau")
    | {"dudn": "du_dn", "dpdn": "dp_dn"}
    | dict.fromkeys(("u", "velocity", "hotwire"), "u")
)


@dataclass(frozen=True)
class SensorTable:
    names: list[str]
    quantities: list[str]  # what a channel of just that name reads, or empty
    units: list[str]  # of a channel that states none, or empty
    places: dict[str, np.ndarray]  # the columns of the positions, the unit directions and the lags
    columns: dict[str, Column]
    ignored: list[str]


def sensor_key(name: str) -> str:
    """Spell a name so that T_01 and t1 are the same, but 1-11 and 11-1 are not."""
    words = re.findall(r"\d+|[^\W\d_]+|[^\w\s:#./()\[\],;-]", re.sub(r"^(\d+)\.0+$", r"\1", name.casefold()))
    return " ".join(word.lstrip("0") or "0" for word in words)


def read_sensors(path: Path, user: Vocabulary) -> SensorTable:
    fields, stated = ({"points": given["points"]} if "points" in given else {} for given in (user.fields, user.stated))
    rows = read_rows(
        path, Vocabulary(_COLUMNS, fields, stated, optional=user.optional), "sensor,x,y,direction_x,direction_y"
    )
    rows.require(["sensor", "x", "y"])
    rows.filled("sensor")
    seen: dict[str, int] = {}
    for name, line in zip(names := rows.text("sensor"), rows.lines, strict=True):
        if (first := seen.setdefault(sensor_key(name), line)) != line:
            raise InputError(
                f"lines {first} and {line} both list the sensor {name[:40]!a}: give each a name of its own"
            )
    places = {axis: rows.filled(axis) for axis in AXES if axis in rows.columns}
    if along := [name for name in columns_of("directions", AXES) if name in rows.columns]:
        rows.require(columns_of("directions", "xy"))
        directions = np.array([rows.columns[name] for name in along])
        if (partial := np.ptp(np.isnan(directions) * 1, axis=0) > 0).any():
            raise InputError(f"line {rows.lines[partial.argmax()]}: the direction lacks a component: write 0 for it")
        lengths = np.hypot.reduce(directions, axis=0)
        places |= dict(zip(along, directions / np.where(lengths > 0, lengths, np.nan), strict=True))
    places |= {"lag": rows.columns["lag"]} if "lag" in rows.columns else {}
    kinds = [_KINDS.get(letters(kind), kind) for kind in rows.text("quantity")]
    columns = {name: column for name, column in rows.header.columns.items() if name in AXES}
    return SensorTable(names, kinds, rows.text("unit"), places, columns, rows.header.ignored)
