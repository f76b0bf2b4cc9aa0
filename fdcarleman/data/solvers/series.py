"""A solver's output, which comes in pieces for each field, surface and time, joined into one data set."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from fdcarleman.data import schema
from fdcarleman.data.labels.names import Vocabulary, component_label
from fdcarleman.data.labels.quantities import AXES, TABLE, columns_of
from fdcarleman.data.labels.units import required
from fdcarleman.data.source import Source, dimension_of, quantities_in, stacked
from fdcarleman.data.tables import grid
from fdcarleman.errors import InputError

MAX_FILE_BYTES = 2 * 2**30


class Series:
    """Collects named arrays. A sensor is known by its position, and sensors keep the order of their first mention."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        self.others: dict[str, None] = {}  # the names of the arrays that were passed over
        self._pieces: dict[str, list[tuple[np.ndarray, np.ndarray, np.ndarray]]] = defaultdict(list)
        self._sensors: dict[tuple, int] = {}
        self._known: dict[bytes, np.ndarray] = {}
        self._sizes: dict[str, int] = defaultdict(int)

    def wants(self, name: str) -> bool:
        wanted = self.vocabulary.wants(name)
        if not wanted:
            self.others[name] = None
        return wanted

    def add(self, name: str, times: np.ndarray, points: np.ndarray, values: np.ndarray) -> None:
        """`values` has the shape (times, points, components). A time must come once for each name."""
        if not np.isfinite(points).all() or not np.isfinite(times).all():
            raise InputError(f"a time or a position of {name[:40]!a} is not finite")
        if (count := values.shape[2]) > 3:  # a tensor
            self.others[name] = None
        if count > 3 or not values.size:
            return
        self._sizes[name] += values[..., 0].size
        if self._sizes[name] > schema.MAX_SAMPLES:
            raise InputError(f"{name[:40]!a} exceeds the limit of {schema.MAX_SAMPLES:,} times x sensors: write fewer")
        if (key := points.tobytes()) not in self._known:
            # Two patches may both have a vertex, each with its own value.
            places = np.column_stack([points, grid.occurrence(list(points.T))]).tolist()
            self._known[key] = np.array([self._sensors.setdefault(tuple(at), len(self._sensors)) for at in places])
        for index in range(count):
            label = component_label(name, index) if count > 1 else name
            self._pieces[label].append((times, self._known[key], values[..., index]))

    def source(self) -> Source:
        labels = list(self._pieces)
        chosen = self.vocabulary.select(labels + list(self.others))
        readings = quantities_in(chosen := {n: c for n, c in chosen.items() if c.position < len(labels)})
        chosen = {name: column for name, column in chosen.items() if column.quantity in readings}
        used = {column.label for column in chosen.values()}
        source = Source({}, ignored=[name for name in (*labels, *self.others) if name not in used], may_be_flat=True)
        source.describe(chosen)
        if not chosen:
            return source
        pieces = [piece for label in used for piece in self._pieces[label]]
        times = np.unique(np.concatenate([piece[0] for piece in pieces]))
        sensors = np.unique(np.concatenate(list({id(piece[1]): piece[1] for piece in pieces}.values())))
        grid.check_density(sum(piece[2].size for piece in pieces), len(times), len(sensors))
        points = np.array(list(self._sensors))[sensors, :3]
        columns = dict(zip(AXES, self._converted("points", points).T, strict=True))
        for name, column in chosen.items():
            table = np.full((len(times), len(sensors)), np.nan)
            for when, where, values in self._pieces[column.label]:
                table[np.ix_(np.searchsorted(times, when), np.searchsorted(sensors, where))] = values
            columns[name] = column.unit.convert(table) if column.unit else table
        vectors = [name for name in ("points", *readings) if TABLE[name].vector]
        if missing := [column for name in vectors for column in columns_of(name, "xy") if column not in columns]:
            raise InputError(f"there is no array for {', '.join(missing)}; there are {schema.listed(labels)}")
        axes, source.fields["plane"] = dimension_of(columns, vectors)
        source.fields |= {name: stacked(columns, name, axes) for name in ("points", *readings)}
        source.fields["times"] = self._converted("times", times)
        return source

    def _converted(self, quantity: str, values: np.ndarray) -> np.ndarray:
        stated = self.vocabulary.stated.get(quantity)
        return required(stated, TABLE[quantity].units, quantity).convert(values) if stated else values
