"""The files of `probes` and `patchProbes`: one for each field and run, with a row for each time."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fdcarleman.data import plane
from fdcarleman.data.contents import as_utf8, contents_of, shown
from fdcarleman.data.openfoam.syntax import NUMBER, lines_of, table_of
from fdcarleman.data.series import Series
from fdcarleman.errors import InputError

_PROBE = re.compile(rf"\s*#\s*Probe\s+\d+\s*\(\s*({NUMBER})\s+({NUMBER})\s+({NUMBER})\s*\)(.*)")
_AXIS = re.compile(rf"\s*#\s*[xyz]((?:[ \t]+{NUMBER})+)")  # older versions have a line for each coordinate
# A run that finds a file of its name adds its starting time.
_FILE_NAME = re.compile(rf"(.+?)(?:_({NUMBER}))?(?:\.gz)?")


class Run(NamedTuple):
    file: Path
    times: np.ndarray
    points: np.ndarray
    values: np.ndarray


def is_probe_file(path: Path) -> bool:
    with path.open("rb") as stream:
        start = contents_of(path)[:800] if path.suffix == ".gz" else stream.read(800)
    return any(header.match(as_utf8(start).decode(errors="replace")) for header in (_PROBE, _AXIS))


def add_probes(series: Series, runs: list[list[Path]], place: Callable[[np.ndarray], np.ndarray]) -> list[str]:
    """Add the files of each run, in the order of their starts, and return any warnings. `place` mends positions."""
    by_field: dict[str, list[Path]] = defaultdict(list)
    for paths in runs:
        names = {path: match.groups() for path in paths if (match := _FILE_NAME.fullmatch(path.name))}
        for path in sorted(names, key=lambda one: float(names[one][1] or "-inf")):
            by_field[names[path][0]].append(path)
    notes: list[str] = []
    for name in filter(series.wants, by_field):
        found = [run for path in by_field[name] for run in _read(path, notes)]
        for at, run in enumerate(found):  # a restart takes the place of all that follows its start
            kept = run.times < min((later.times[0] for later in found[at + 1 :]), default=np.inf)
            series.add(name, run.times[kept], place(run.points), run.values[kept])
        notes += [note for old, new in zip(found, found[1:], strict=False) for note in _restart_notes(old, new)]
    return notes


def _restart_notes(old: Run, new: Run) -> list[str]:
    """Warn of a run that stops short of the one that it replaces, or differs from it by 1% at a time of both."""
    notes = []
    if old.times[-1] > new.times[-1]:
        notes.append(f"{shown(new.file)} ends early, so an older run's rows up to {old.times[-1]:g} are left out")
    times, before, after = np.intersect1d(old.times, new.times, return_indices=True)
    if np.array_equal(old.points, new.points) and old.values.shape[1:] == new.values.shape[1:]:
        differs = np.abs(old.values[before] - new.values[after]) > 0.01 * plane.largest(new.values)
        if differs.any():
            notes.append(
                f"{shown(new.file)} disagrees with {shown(old.file)} at the time {times[differs.any(axis=(1, 2))][0]:g}"
                ", and takes its place: if it is not a restart of that run, remove the one that is left over"
            )
    return notes


def _read(path: Path, notes: list[str]) -> list[Run]:
    """Read one run, or several if the time goes back within the file."""
    *lines, unfinished = lines_of(path)
    if unfinished.strip():
        notes.append(f"the last line of {shown(path)} is cut short, and is left out")
    probes, (table, numbers) = list(filter(None, map(_PROBE.match, lines))), table_of(path, lines)
    if not numbers:
        return []
    points = np.array([probe.groups()[:3] for probe in probes], dtype=float)
    found = np.array(["not found" not in probe[4].lower() for probe in probes])
    if not probes:
        axes = [axis[1].split() for axis in map(_AXIS.match, lines[: numbers[0]]) if axis]
        if len(axes) != 3 or len(set(map(len, axes))) > 1:
            raise InputError(f"{shown(path)} does not begin with the probes' positions")
        points, found = np.array(axes, dtype=float).T, np.ones(len(axes[0]), dtype=bool)
    count = lines[numbers[0] - 1].count("(") or table.shape[1] - 1
    if count not in (len(points), found.sum()) or not count or (table.shape[1] - 1) % count:
        raise InputError(f"{shown(path)} lists {len(points)} probes, but its rows have values for {count}")
    times, values = table[:, 0], table[:, 1:].reshape(len(table), count, -1)
    if count == len(points):
        values[:, ~found] = -1e300  # most versions write this for a probe that was not found, and some no column
    else:
        notes.append(f"{shown(path)} has no column for {len(points) - count} probes that were not found")
        points = points[found]
    for row in np.flatnonzero(np.diff(times) == 0):
        if not np.array_equal(values[row], values[row + 1], equal_nan=True):
            raise InputError(
                f"{shown(path)}, line {numbers[row + 1]}: the time {times[row]:g} comes twice with other values: "
                "raise writePrecision in system/controlDict, and run again"
            )
    parts = np.split(np.arange(len(times)), np.flatnonzero(np.diff(times) < 0) + 1)
    return [Run(path, times[rows], points, values[rows]) for rows in parts]
