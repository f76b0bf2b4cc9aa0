"""A solver's output, which comes in pieces for each field, surface and time, joined into one data set."""

from __future__ import annotations

from collections import Counter, defaultdict

import numpy as np

from fdcarleman.data import plane, schema
from fdcarleman.data.labels.names import Vocabulary, component_label
from fdcarleman.data.labels.quantities import AXES
from fdcarleman.data.source import Source, quantities_in
from fdcarleman.data.tables import grid
from fdcarleman.errors import InputError

Patch = tuple[np.ndarray, np.ndarray]  # positions (n, 3), and values (n, components)


class Series:
    """Collects named arrays. A sensor is known by its position, and sensors keep the order of their first mention."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        self.others: dict[str, None] = {}  # the names of the arrays that were passed over
        self.last_points: dict[str, np.ndarray] = {}  # where each array was at the step before
        self._pieces: dict[str, list[tuple[np.ndarray, np.ndarray, np.ndarray]]] = defaultdict(list)
        self._sensors: dict[tuple, int] = {}
        self._known: dict[bytes, np.ndarray] = {}
        self._sizes = Counter[str]()

    def wants(self, name: str) -> bool:
        """Say whether a scalar or a vector of this name could be used."""
        if not (wanted := any(map(self.vocabulary.match, (name, component_label(name, 0))))):
            self.others[name] = None
        return wanted

    def add_step(self, time: float, patches: list[tuple[str, Patch]]) -> None:
        """Add the named arrays of all the surfaces of one time."""
        for name in dict.fromkeys(name for name, _ in patches):
            parts, values = zip(*(patch for own, patch in patches if own == name), strict=True)
            if len({part.shape[1] for part in values}) > 1:
                raise InputError(f"at time {time:g}, {name[:40]!a} is a scalar on one surface and a vector on another")
            points = _fixed(self.last_points.get(name), np.concatenate(parts), f"at time {time:g}, {name[:40]!a}")
            self.add(name, np.array([time]), points, np.concatenate(values)[None])
            self.last_points[name] = points

    def add(self, name: str, times: np.ndarray, points: np.ndarray, values: np.ndarray) -> None:
        """Add values of the shape (times, points, components). A tensor is passed over."""
        if not np.isfinite(points).all() or not np.isfinite(times).all():
            raise InputError(f"a time or a position of {name[:40]!a} is not finite")
        if (count := values.shape[2]) > 3:
            self.others[name] = None
        if count > 3 or not values.size:
            return
        self._sizes[name] += len(times)
        schema.check_sample_count(self._sizes[name], len(points))
        if (key := points.tobytes()) not in self._known:
            # Two patches may both have a vertex, each with its own value.
            places = np.column_stack([points, grid.occurrence(list(points.T))]).tolist()
            self._known[key] = np.array([self._sensors.setdefault(tuple(at), len(self._sensors)) for at in places])
        for index in range(count):
            label = component_label(name, index) if count > 1 else name
            self._pieces[label].append((times, self._known[key], values[..., index]))

    def source(self) -> Source:
        labels = [*self._pieces, *self.others]
        chosen = {name: one for name, one in self.vocabulary.select(labels).items() if one.label in self._pieces}
        readings = quantities_in(chosen)
        chosen = {name: column for name, column in chosen.items() if column.quantity in readings}
        used = {column.label for column in chosen.values()}
        source = Source({}, ignored=[name for name in labels if name not in used], may_be_flat=True)
        source.describe(chosen)
        if not chosen:
            return source
        pieces = [piece for label in used for piece in self._pieces[label]]
        times = np.unique(np.concatenate([piece[0] for piece in pieces]))
        sensors = np.unique(np.concatenate(list({id(piece[1]): piece[1] for piece in pieces}.values())))
        grid.check_density(sum(piece[2].size for piece in pieces), len(times), len(sensors))
        points = self.vocabulary.in_si("points", np.array(list(self._sensors))[sensors, :3])
        columns = dict(zip(AXES, points.T, strict=True))
        for name, column in chosen.items():
            table = np.full((len(times), len(sensors)), np.nan)
            for when, where, values in self._pieces[column.label]:
                samples = np.ix_(np.searchsorted(times, when), np.searchsorted(sensors, where))
                if (np.abs(table[samples] - values) > 0).any():
                    raise InputError(f"{column.label[:40]!a} has two values at one time and position: give one run")
                table[samples] = values
            columns[name] = column.unit.convert(table) if column.unit else table
        source.stack(columns, ["points", *readings])
        source.take_times(times, self.vocabulary)
        return source


def _fixed(before: np.ndarray | None, after: np.ndarray, what: str) -> np.ndarray:
    """Refuse points that have moved. Surfaces may come and go, and a restart may round or order their points anew."""
    if before is None:
        return after
    if before.shape == after.shape and plane.is_negligible(after - before, np.ptp(before, axis=0)):
        return before
    old, new = (set(map(tuple, points.tolist())) for points in (before, after))
    if not (old <= new or new <= old):
        raise InputError(
            f"{what} is at other positions than before: the mesh moves, though the domain must stay fixed, "
            "or the files are from runs on two meshes"
        )
    return after
