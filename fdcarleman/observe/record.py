"""Several sets of readings are joined into one record on a common time axis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import firedrake as fd
import numpy as np

from fdcarleman.checks import time_tolerance
from fdcarleman.data import BoundaryData, Probes
from fdcarleman.data.fitting import fit_to_mesh
from fdcarleman.data.labels.terms import Labels
from fdcarleman.data.plane import with_time_axis
from fdcarleman.data.schema import check_sample_count
from fdcarleman.errors import InputError
from fdcarleman.mesh.extent import bounding_box
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.mesh.working.points import Points
from fdcarleman.observe.averaging import channel_means
from fdcarleman.observe.readings import CLOCK_ROUNDING

# Sets that lie this many times their own durations apart are on different clocks.
CLOCKS_APART = 10.0
SERIES = ("du_dn", "p", "dp_dn", "u")

Sets = BoundaryData | Probes | Sequence[BoundaryData | Probes]


@dataclass(frozen=True, eq=False, repr=False)
class Record(BoundaryData):
    """A record holds the wall readings of all its `sets`, with gaps, at times that also span those of any probes.

    With probes alone it has one dummy sensor on the wall, which has no readings. A record of steady sets has the one
    time 0, and so its arrays have a time axis.
    """

    sets: tuple[BoundaryData | Probes, ...] = ()

    def __post_init__(self) -> None:
        """Skip the checks of BoundaryData, which each set has passed already."""

    @property
    def steady(self) -> bool:
        return self.sets[0].steady


def probes_of(data: BoundaryData) -> list[Probes]:
    """Return the sets of probes, each with a time axis."""
    return [_timed(one) for one in sets_of(data) if isinstance(one, Probes)]


def sets_of(data: Any) -> list[Any]:
    given = data if isinstance(data, list | tuple) else [data]
    return [part for one in given for part in (one.sets if isinstance(one, Record) else [one])]


def joined(data: Sets, mesh: fd.MeshGeometry, at_all_times: bool = False) -> BoundaryData:
    """Join sets of readings into one record of the mesh's dimension. A lone wall record stays as it is.

    With `at_all_times`, the record also has every time at which a probe read.
    """
    if isinstance(data, Record) and not at_all_times:
        return data
    box = bounding_box(mesh)
    sets = [fit_to_mesh(one, *box) for one in _checked(data)]
    if len({one.steady for one in sets}) > 1:
        raise InputError(
            "some readings are steady and others have times: give steady=True (--steady) to average the records, "
            "or give the others their times, as by instant= (--instant)"
        )
    timed = [_timed(one) for one in sets]
    walls = [one for one in timed if isinstance(one, BoundaryData)]
    if len(sets) == len(walls) == 1 and not sets[0].steady:
        return walls[0]
    for one in sets:
        if isinstance(one, Probes):
            Points(mesh, one.points)  # refuses those outside
    times = _times(timed, timed if at_all_times else walls)
    fields: dict[str, Any] = _stations(walls, times) if walls else {"points": _first_place(mesh)}
    for name in ("viscosity", "density"):
        stated = [value for one in sets if (value := getattr(one, name)) is not None]
        fields[name] = stated[0] if stated and np.allclose(stated, stated[0], atol=0) else None
    fields["exact_viscosity"] = fields["viscosity"] is not None and any(one.exact_viscosity for one in sets)
    return Record(times, **fields, sets=tuple(sets))


def selected(data: Sets, settings: Mapping[str, Any]) -> Sets:
    """Return the readings between the settings `since` and `until`, and averaged if `steady` is set."""
    sets, limits = _checked(data), {name: settings[name] for name in ("since", "until") if name in settings}
    if limits and (records := [one for one in sets if not one.steady]):
        start, end = min(one.times[0] for one in records), max(one.times[-1] for one in records)
        slack = time_tolerance(start, end)
        first, last = limits.get("since", start) - slack, limits.get("until", end) + slack
        records = [part for one in records for part in part_of(one, (first <= one.times) & (one.times <= last))]
        if len({t for one in records for t in one.times[:2]}) < (1 if settings.get("steady") else 2):
            given = " with ".join(f"{name} = {time:.9g}" for name, time in limits.items())
            raise InputError(f"{given} leaves no window: the readings run from t = {start:.9g} to {end:.9g}")
        sets = records + [one for one in sets if one.steady]
    return averaged(sets) if settings.get("steady") else sets


def posed(data: Sets, settings: Mapping[str, Any]) -> Sets:
    """Return the readings for a problem to be posed with. They go on beyond `until`, for a forecast to be checked by.

    So sets that are to be averaged need not share a clock, and a case's walls may have changed before `since`.
    """
    if settings.get("steady"):
        return selected(data, settings)
    return selected(data, {"since": settings["since"]}) if "since" in settings else data


def averaged(data: Sets) -> list[Any]:
    """Return steady sets, which hold the mean of each channel, with that mean's standard error as its noise."""
    return [one if one.steady else _mean(one) for one in _checked(data)]


def _mean(one: Any) -> Any:
    means, noise = {}, {}
    for name, readings in _series(one).items():
        means[name], errors, counts = channel_means(readings, name == "p")
        if readings.ndim == 3:  # a probe with a direction reads one number, which its components share out
            is_aimed = one.directions is not None and ~np.isnan(one.directions[:, 0])
            errors = np.fmax(np.fmax.reduce(errors, axis=1), is_aimed * np.sqrt(np.nansum(errors**2, axis=1)))
            errors, counts = np.where(errors > 0, errors, np.nan), counts.max(axis=1)
        stated = one.noise.get(name, np.nan) / np.sqrt(np.maximum(counts, 1))
        noise[name] = np.where(np.isnan(stated), errors, stated)
    return replace(one, times=None, noise=noise, lag=None, **means)


def _checked(data: Sets) -> list[Any]:
    sets = sets_of(data)
    if foreign := [one for one in sets or [data] if not isinstance(one, BoundaryData | Probes)]:
        raise InputError(
            f"the data must be a BoundaryData, a Probes or a list of those, not {'a' if sets else 'an empty'} "
            f"{type(foreign[0]).__name__}; see BoundaryData.load"
        )
    return sets


def _series(one: Any) -> dict[str, Any]:
    return {name: y for name in SERIES if (y := getattr(one, name, None)) is not None}


def _timed(one: Any) -> Any:
    return type(one)(**with_time_axis(vars(one))) if one.steady else one


def part_of(one: Any, rows: np.ndarray) -> list[Any]:
    """Return a list of one set at some of its times, or an empty list if it read nothing then."""
    series = {name: y[rows] for name, y in _series(one).items()}
    return [] if all(np.isnan(y).all() for y in series.values()) else [replace(one, times=one.times[rows], **series)]


def nearest_rows(times: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Return for each of a set's `own` times the index of the nearest among a record's `times`."""
    return np.searchsorted((times[1:] + times[:-1]) / 2, own)


def _times(sets: list[Any], chosen: list[Any]) -> np.ndarray:
    """Return the times of the `chosen` sets, with those of the other sets that lie before or after them all."""
    first, last = min(one.times[0] for one in sets), max(one.times[-1] for one in sets)
    if 0 < CLOCKS_APART * sum(np.ptp(one.times) for one in sets) < last - first:
        spans = " and ".join(f"from t = {one.times[0]:.12g} to {one.times[-1]:.12g}" for one in sets[:4])
        raise InputError(f"the sets of readings run {spans}: their clocks must have the same zero and the same unit")
    own = np.concatenate([[], *(one.times for one in chosen)])
    every = np.concatenate([one.times for one in sets])
    times = np.unique(np.r_[own, every[(every < own.min(initial=np.inf)) | (every > own.max(initial=-np.inf))]])
    times = times[np.diff(times, prepend=-np.inf) > CLOCK_ROUNDING * (last - first) / len(times)]
    times[-1] = last
    return times


def _stations(walls: list[BoundaryData], times: np.ndarray) -> dict[str, Any]:
    """Merge the sets' wall readings, with one sensor for each place and direction. Of two at once, the first counts."""
    aims = [np.full_like(one.points, np.nan) if one.directions is None else one.directions for one in walls]
    points, directions = np.concatenate([one.points for one in walls]), np.concatenate(aims)
    _, firsts, inverse = np.unique(np.c_[points, np.nan_to_num(directions)], True, True, axis=0)
    kept, stations = np.sort(firsts), np.argsort(np.argsort(firsts))[inverse]
    check_sample_count(len(times), len(kept))
    stresses = [one.stress_viscosity for one in walls if one.du_dn is not None]
    if any(stresses) and not all(stresses):
        raise InputError("one set's shear is a measured stress and another's is du_dn: give both in the same way")
    fields: dict[str, Any] = {"points": points[kept], "stress_viscosity": stresses[0] if stresses else None}
    fields["directions"] = None if np.isnan(directions).all() else directions[kept]
    terms = {name: term for one in walls[::-1] for name, term in one.labels.terms.items()}
    names = [name for one in walls for name in one.labels.sensors]
    fields["labels"] = Labels(terms, tuple(names[k] for k in kept) if len(names) == len(points) else ())
    moves, stated = any(one.u is not None for one in walls), dict[str, np.ndarray]()
    for one, places in zip(walls, np.split(stations, np.cumsum([len(one.points) for one in walls])), strict=False):
        series, sizes = _series(one), one.noise | ({} if one.lag is None else {"lag": one.lag})
        for values in (series, sizes):
            if one.stress_viscosity and "du_dn" in values:
                values["du_dn"] = values["du_dn"] * one.stress_viscosity / fields["stress_viscosity"]
        for name, y in sizes.items():
            whole = stated.setdefault(name, np.full(len(kept), np.nan))
            whole[places] = np.where(np.isnan(whole[places]), y, whole[places])
        if moves:
            series.setdefault("u", np.zeros((len(one.times), *one.points.shape)))
        where = np.ix_(nearest_rows(times, one.times), places)
        for name, y in series.items():
            whole = fields.setdefault(name, np.full((len(times), len(kept), *y.shape[2:]), np.nan))
            whole[where] = np.where(np.isnan(whole[where]), y, whole[where])
    lag = np.nan_to_num(stated.pop("lag")) if "lag" in stated else None
    return fields | {"noise": stated, "lag": lag}


def _first_place(mesh: fd.MeshGeometry) -> np.ndarray:
    """Return the midpoint of one facet of the wall, the same on any number of ranks."""
    wall = Wall(mesh)
    middles = np.concatenate(mesh.comm.allgather(wall.positions(*wall.centres())))
    return middles[np.lexsort((middles / wall.length).round(9).T)[:1]]
