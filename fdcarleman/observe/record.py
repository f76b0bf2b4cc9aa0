"""Several sets of readings are joined into one record on a common time axis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import firedrake as fd
import numpy as np

from fdcarleman.checks import time_tolerance
from fdcarleman.data import BoundaryData, Probes
from fdcarleman.data.fitting import fit_to_mesh
from fdcarleman.data.labels.terms import Labels
from fdcarleman.data.schema import check_sample_count
from fdcarleman.errors import InputError
from fdcarleman.mesh.extent import bounding_box
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.mesh.working.points import Points
from fdcarleman.observe.readings import CLOCK_ROUNDING

# Sets that lie this many times their own durations apart are on different clocks.
CLOCKS_APART = 10.0
SERIES = ("du_dn", "p", "dp_dn", "u")

Sets = BoundaryData | Probes | Sequence[BoundaryData | Probes]


@dataclass(frozen=True, eq=False, repr=False)
class Record(BoundaryData):
    """A record holds the wall readings of all its `sets`, with gaps, at times that also span those of any probes.

    With probes alone it has one dummy sensor on the wall, which has no readings.
    """

    sets: tuple[BoundaryData | Probes, ...] = ()

    def __post_init__(self) -> None:
        """Skip the checks of BoundaryData, which each set has passed already."""


def probes_of(data: BoundaryData) -> list[Probes]:
    return [one for one in sets_of(data) if isinstance(one, Probes)]


def sets_of(data: Any) -> list[Any]:
    given = data if isinstance(data, list | tuple) else [data]
    return [part for one in given for part in (one.sets if isinstance(one, Record) else [one])]


def joined(data: Sets, mesh: fd.MeshGeometry, at_all_times: bool = False) -> BoundaryData:
    """Join sets of readings into one record of the mesh's dimension. A single set of wall readings stays as it is.

    With `at_all_times`, the record also has every time at which a probe read.
    """
    if isinstance(data, Record) and not at_all_times:
        return data
    sets, box = sets_of(data), bounding_box(mesh)
    if foreign := [one for one in sets or [data] if not isinstance(one, BoundaryData | Probes)]:
        raise InputError(
            f"the data must be a BoundaryData, a Probes or a list of those, not {'a' if sets else 'an empty'} "
            f"{type(foreign[0]).__name__}; see BoundaryData.load"
        )
    sets = [fit_to_mesh(one, *box) for one in sets]
    walls = [one for one in sets if isinstance(one, BoundaryData)]
    if len(sets) == len(walls) == 1:
        return walls[0]
    for one in sets:
        if isinstance(one, Probes):
            Points(mesh, one.points)  # refuses those outside
    times = _times(sets, sets if at_all_times else walls)
    fields: dict[str, Any] = _stations(walls, times) if walls else {"points": _first_place(mesh)}
    stated = [one for one in sets if one.viscosity is not None]
    if stated and all(np.isclose(one.viscosity, stated[0].viscosity, atol=0) for one in stated):
        fields |= {"viscosity": stated[0].viscosity, "exact_viscosity": any(one.exact_viscosity for one in stated)}
    return Record(times, **fields, sets=tuple(sets))


def up_to(data: BoundaryData, last: float) -> Sets:
    """Return the sets of readings without anything after the time `last`."""
    end, kept = last + time_tolerance(data.times[0], data.times[-1]), []
    for one in sets_of(data):
        series = {name: y[one.times <= end] for name in SERIES if (y := getattr(one, name, None)) is not None}
        if not all(np.isnan(y).all() for y in series.values()):
            kept.append(replace(one, times=one.times[one.times <= end], **series))
    if len({t for one in kept for t in one.times[:2]}) < 2:
        span = f"from t = {data.times[0]:.9g} to {data.times[-1]:.9g}"
        raise InputError(f"until = {last:.9g} leaves no window: the readings run {span}")
    return kept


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
    moves = any(one.u is not None for one in walls)
    for one, places in zip(walls, np.split(stations, np.cumsum([len(one.points) for one in walls])), strict=False):
        series = {name: y for name in SERIES if (y := getattr(one, name)) is not None}
        if one.stress_viscosity:
            series["du_dn"] = series["du_dn"] * one.stress_viscosity / fields["stress_viscosity"]
        if moves:
            series.setdefault("u", np.zeros((len(one.times), *one.points.shape)))
        where = np.ix_(nearest_rows(times, one.times), places)
        for name, y in series.items():
            whole = fields.setdefault(name, np.full((len(times), len(kept), *y.shape[2:]), np.nan))
            whole[where] = np.where(np.isnan(whole[where]), y, whole[where])
    return fields


def _first_place(mesh: fd.MeshGeometry) -> np.ndarray:
    """Return the midpoint of one facet of the wall, the same on any number of ranks."""
    wall = Wall(mesh)
    middles = np.concatenate(mesh.comm.allgather(wall.positions(*wall.centres())))
    return middles[np.lexsort((middles / wall.length).round(9).T)[:1]]
