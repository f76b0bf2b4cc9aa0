"""A logger's file, with a row for each time and a column for each channel, and its table of sensors."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from fdcarleman.data import schema
from fdcarleman.data.labels.names import Column, Match, Rank, Vocabulary, how_to_state, letters, split_unit
from fdcarleman.data.labels.quantities import AXES, CLOCK, FLUID, READINGS, WALL_TABLE, Quantity, columns_of
from fdcarleman.data.source import Source
from fdcarleman.data.tables import grid
from fdcarleman.data.tables.header import Header
from fdcarleman.data.tables.rows import read_rows
from fdcarleman.data.tables.sensors import SensorTable, sensor_key
from fdcarleman.errors import InputError

_EXAMPLE = "time,p1,tau1,p2, where 1 and 2 are names in the table of sensors"
_UNKNOWN = "unknown"  # the quantity of a listed sensor's channel, where nothing says what it is
# Only among channels is "tap 1" a pressure: elsewhere a column "tap" names the sensors.
_OWN = {"p": READINGS["p"]._replace(aliases=(*READINGS["p"].aliases, "tap", "pressure tap")), _UNKNOWN: Quantity(())}
_COUNTER = re.compile(
    "(frame|record|scan|sample|packet|seq|sequence|sweep|index|count|counter)(no|nr|num|number|id|index|count|counter)?"
)
_GAP = re.compile(r"[\s_:#./(\[-]+|(?<=[^\W\d_])(?=\d)|(?<=\d)(?=[^\W\d_])|(?<=[a-z])(?=[A-Z])")


class Channels(Vocabulary):
    """A logger's channel is known by a quantity and a sensor's name, or the name alone, as "index:column"."""

    def __init__(self, table: SensorTable, user: Vocabulary) -> None:
        known = CLOCK | FLUID | READINGS | _OWN | {"u": user.quantities["u"]}
        super().__init__(known, user.fields, user.stated, user.time_step, user.inside, user.optional, user.instant)
        self.table = table
        self._index = {sensor_key(name): index for index, name in enumerate(table.names)}

    def by_name(self, name: str, counted_from_zero: bool = False) -> Match | None:
        found = super().by_name(name, False)
        if found and found.quantity not in READINGS:
            return found
        readings = [(self._index.get(sensor_key(sensor)), kind) for sensor, kind in self._readings_of(name)]
        if (whole := self._index.get(sensor_key(name))) is not None:
            listed = self.table.quantities[whole]
            own = [*(kind for _, kind in readings), found]
            if listed in READINGS or not (listed or any(own)):
                own = [Match(Rank.OURS, listed or _UNKNOWN, listed or _UNKNOWN)]
            readings = [(whole, kind) for kind in own if kind and self.fields.get(kind.quantity, "") is not None]
        for index, kind in readings:
            if index is not None:
                rank = Rank.OURS if kind.rank == Rank.ALIAS and kind.quantity != "tau" else kind.rank
                return Match(rank, kind.quantity, f"{index}:{kind.column}", kind.unit or self.table.units[index])
        return Match(Rank.ALIAS, "step", "step") if _COUNTER.fullmatch(letters(name)) else None

    def _readings_of(self, name: str) -> list[tuple[str, Match]]:
        """List the ways to read a label as a sensor's name and a quantity: p1, A_p, tau_x_1, tau1_x."""
        cuts = [(name[: gap.start()], name[gap.end() :]) for gap in _GAP.finditer(name)]
        pairs = [*cuts, *(pair[::-1] for pair in cuts)]
        pairs += [(f"{kind} {rest[-1]}", rest[:-1]) for kind, rest in cuts if rest[-1:].lower() in tuple(AXES)]
        return [(sensor, found) for kind, sensor in pairs if sensor_key(sensor) and (found := self._kind(kind))]

    def _kind(self, name: str) -> Match | None:
        found = super().by_name(name, False)
        if not found and (found := super().by_name(f"{name} x", False)):
            found = found._replace(column=found.quantity)  # one number, along the probe's direction
        return found if found and found.quantity in READINGS else None

    def shown(self, column: str) -> str:
        index, _, name = column.rpartition(":")
        return f"{name} of the sensor {self.table.names[int(index)]!a}" if index else super().shown(column)

    def refuse_strays(self, header: Header) -> None:
        """Refuse a channel that would be lost to a slip in either file."""
        if unknown := [column.label for column in header.columns.values() if column.quantity == _UNKNOWN]:
            raise InputError(
                f"nothing says what the channel {unknown[0][:40]!a} reads: add a column 'quantity', holding p or tau, "
                "to the table of sensors"
            )
        for label in header.ignored:
            if any(sensor_key(sensor).isdigit() for sensor, _ in self._readings_of(split_unit(label)[0])):
                raise InputError(
                    f"the channel {label[:40]!a} has no row in the table of sensors, which lists "
                    f"{schema.listed(self.table.names)}: add its position, or remove the channel"
                )


def read(path: Path, table: SensorTable, user: Vocabulary) -> Source:
    vocabulary = Channels(table, user)
    rows = read_rows(path, vocabulary, _EXAMPLE)
    if user.time_step and "times" not in rows.columns:
        rows.columns["times"] = _row_numbers(rows.lines)
    elif user.time_step and _COUNTER.fullmatch(letters(split_unit(rows.header.columns["times"].label)[0])):
        rows.columns["times"] -= rows.filled("times").min()  # a scanner's counter runs on from earlier records
    is_steady = "times" not in rows.columns and len(rows.lines) == 1
    if is_steady:
        rows.columns["times"] = np.zeros(1)
    rows.require(["times"])
    vocabulary.refuse_strays(rows.header)
    source = Source(grid.constants(rows), ignored=rows.header.ignored, first_stamp=rows.first_stamp)
    source.describe(rows.header.columns | table.columns, are_channels=True)
    time_rows, time_of_row = grid.group([rows.filled("times")])
    shape = (len(time_rows), len(table.names))
    channels = {name: column for name, column in rows.header.columns.items() if ":" in name}
    used = sorted({int(name.partition(":")[0]) for name in channels})
    if not used:
        raise InputError(f"no column is the channel of a sensor: the header needs to be such as {_EXAMPLE}")
    if len(used) < shape[1]:
        idle = [table.names[index] for index in sorted(set(range(shape[1])) - set(used))]
        source.notes.append(f"there is no channel for the sensors {schema.listed(idle)}")
    source.notes += [f"ignoring {schema.listed(table.ignored)} in the table of sensors"] * bool(table.ignored)
    schema.check_sample_count(shape[0], len(used))
    source.notes += grid.check_order(rows, list(channels), np.zeros_like(time_of_row))

    place = {index: at for at, index in enumerate(used)}
    columns = {name: values[used] for name, values in table.places.items()}
    along = np.zeros(len(used), dtype=bool)
    for name, channel in channels.items():
        index, _, column = name.partition(":")
        readings, at = grid.scatter(rows, name, time_of_row, shape[:1]), place[int(index)]
        parts = {column: readings}
        if channel.rank == Rank.LETTER and sum(f"{index}:{part}" in channels for part in columns_of("u", AXES)) == 1:
            column = channel.quantity  # without v1 beside it, u1 may be along any direction
        if column == channel.quantity and WALL_TABLE[column].vector:
            along[at] = True
            direction = _direction(vocabulary, int(index), channel, channels)
            parts = {part: readings * share for part, share in zip(columns_of(column, AXES), direction, strict=False)}
        for part, values in parts.items():
            columns.setdefault(part, np.full((shape[0], len(used)), np.nan))[:, at] = values

    if user.inside and any(channel.quantity == "u" for channel in channels.values()):
        for part in columns_of("u", AXES[: 2 + ("z" in columns)]):
            columns.setdefault(part, np.full((shape[0], len(used)), np.nan))
    readings_held = [name for name in READINGS if any(channel.quantity == name for channel in channels.values())]
    source.stack(columns, ["points", *["directions"] * bool(along.any()), *readings_held])
    source.fields |= {} if is_steady else {"times": rows.columns["times"][time_rows]}
    source.fields |= {"lag": columns["lag"]} if "lag" in columns else {}
    source.fields["names"] = np.array(table.names, dtype=object)[used]
    if along.any():
        source.fields["directions"][~along] = np.nan
    if "p" in readings_held and "p" not in source.units and not {"du_dn", "tau"} & set(readings_held):
        raise InputError(
            f"the unit of the pressures is not stated: write it in the header, or give {how_to_state('p', 'Pa')}, "
            "or m2/s2 if they are divided by the density"
        )
    return source


def _row_numbers(lines: np.ndarray) -> np.ndarray:
    if (uneven := np.flatnonzero(np.diff(lines, 2))).size:
        raise InputError(
            f"the rows are not evenly spaced near line {lines[uneven[0] + 1]}, so steps may be missing: "
            "remove the lines without readings, or add a column of times"
        )
    return np.arange(len(lines), dtype=float)


def _direction(vocabulary: Channels, index: int, channel: Column, channels: dict[str, Column]) -> np.ndarray:
    """Return the direction of a channel that holds one number for a vector."""
    table = vocabulary.table
    label, sensor = ascii(channel.label[:40]), ascii(table.names[index])
    if channel.quantity == "u" and not vocabulary.inside:
        raise InputError(f"{label} is one number, but the wall's velocity needs a channel for each component")
    if any(channels.get(f"{index}:{column}", channel) != channel for column in columns_of(channel.quantity, AXES)):
        raise InputError(f"the sensor {sensor} has both {label} and its components: remove one or the other")
    direction = np.array([table.places[name][index] for name in columns_of("directions", AXES) if name in table.places])
    if not direction.size or np.isnan(direction).any():
        raise InputError(
            f"{label} is one number, so the sensor {sensor} needs the direction along which it reads: "
            "give direction_x and direction_y, and direction_z in 3D, in the table of sensors"
        )
    return direction
