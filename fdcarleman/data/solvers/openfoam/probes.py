"""The files of `probes` and `patchProbes`: one for each field and run, with a row for each time."""

from __future__ import annotations

import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fdcarleman.data.labels.units import PLACEHOLDER
from fdcarleman.data.solvers.openfoam.text import NUMBER, cells_of, data_lines, shown, table_of, text_of
from fdcarleman.data.solvers.series import Series
from fdcarleman.data.tables.grid import check_density
from fdcarleman.errors import InputError

_PROBE = re.compile(rf"#\s*Probe\s+\d+\s*\(\s*({NUMBER})\s+({NUMBER})\s+({NUMBER})\s*\)(.*)")
_COORDINATES = re.compile(rf"#\s*[xyz]((?:\s+{NUMBER})+)\s*")  # the header of older versions, a line an axis
# A run that finds a file of that name adds its starting time.
_FILE_NAME = re.compile(rf"(.+?)(?:_({NUMBER}))?(?:\.gz)?")
# A restart repeats the run before it to within this share of the readings' range.
AGREEMENT = 0.01


class Run(NamedTuple):
    file: Path
    times: np.ndarray
    points: np.ndarray
    values: np.ndarray


def is_probe_file(path: Path) -> bool:
    return bool(re.match(r"\s*#\s*(Probe\s+\d+\s*\(|x\s+[-+.\d])", text_of(path, 200)))


def add_probes(series: Series, runs: list[list[Path]]) -> list[str]:
    """Add the files of each run, in the order of their starts, and return any warnings."""
    by_field: dict[str, list[Path]] = defaultdict(list)
    for paths in runs:
        names = {path: match.groups() for path in paths if (match := _FILE_NAME.fullmatch(path.name))}
        for path in sorted(names, key=lambda one: float(names[one][1] or "-inf")):
            by_field[names[path][0]].append(path)
    notes: list[str] = []
    for name in filter(series.wants, by_field):
        found = [run for path in by_field[name] for run in _read(path, notes)]
        end = np.inf
        kept: list[Run] = []
        for run in reversed(found):  # a restart takes the place of all that follows its start
            count = np.searchsorted(run.times, end)
            if count and kept and (time := _first_disagreement(run, kept[-1])) is not None:
                notes.append(
                    f"{shown(kept[-1].file)} disagrees with {shown(run.file)} at the time {time:g}, and takes its "
                    "place: if it is not a restart of that run, remove the one that is left over"
                )
            if count:
                kept.append(run._replace(times=run.times[:count], values=run.values[:count]))
            end = min(end, run.times[0])
        if found and (last := max(run.times[-1] for run in found)) > found[-1].times[-1]:
            notes.append(
                f"the last restart of {name} ends at {found[-1].times[-1]:g}, "
                f"so an older run's rows up to {last:g} are left out"
            )
        for run in reversed(kept):
            series.add(name, run.times, run.points, run.values)
    return notes


def _first_disagreement(old: Run, new: Run) -> float | None:
    """Where two runs overlap, each new reading must lie between the old ones around its time."""
    index = {tuple(point): at for at, point in enumerate(old.points.tolist())}
    shared = [(index[tuple(point)], at) for at, point in enumerate(new.points.tolist()) if tuple(point) in index]
    times = new.times[new.times <= old.times[-1]]
    if not shared or not times.size or old.values.shape[2] != new.values.shape[2]:
        return None
    before, after = (
        np.ma.masked_outside(run.values[:, probes], -PLACEHOLDER, PLACEHOLDER)
        for run, probes in zip((old, new), np.transpose(shared), strict=True)
    )
    left, right = before[np.searchsorted(old.times, times, "right") - 1], before[np.searchsorted(old.times, times)]
    excess = np.abs(after[: len(times)] - (left + right) / 2) - np.abs(left - right) / 2
    differs = np.ma.filled(excess > AGREEMENT * after.ptp() + 1e-5 * np.abs(after).max(), False).any(axis=(1, 2))
    return float(times[differs.argmax()]) if differs.any() else None


def _read(path: Path, notes: list[str]) -> list[Run]:
    """One run, or several if the time goes back within the file."""
    text = text_of(path)
    lines = text.splitlines()
    rows = data_lines(lines)
    points, found = _header(path, lines[: min(rows, default=len(lines) + 1) - 1])
    if rows and not text.endswith("\n") and _is_cut_short(list(rows.values())[-2:], len(points)):
        notes.append(f"the last line of {shown(path)} is cut short, and is left out")
        rows.popitem()
    if not rows:
        return []
    table = table_of(path, rows)
    count = next(iter(rows.values())).count("(") or table.shape[1] - 1
    if count not in (len(points), found.sum()) or not count or (table.shape[1] - 1) % count:
        raise InputError(f"{shown(path)} lists {len(points)} probes, but its rows have values for {count}")
    times, written = table[:, 0], table[:, 1:].reshape(len(table), count, -1)
    check_density(len(table) * count, len(table), len(points))
    # Most versions write this for a probe that was not found, and some give it no column.
    values = np.full((len(table), len(points), written.shape[2]), -1e300)
    values[:, found] = written[:, found] if count == len(points) else written
    repeated = np.flatnonzero(np.diff(times) == 0)
    for row in repeated:
        if not np.array_equal(values[row], values[row + 1], equal_nan=True):
            raise InputError(
                f"{shown(path)}, line {list(rows)[row + 1]}: the time {times[row]:g} comes twice with other values: "
                "raise writePrecision in system/controlDict, and run again"
            )
    times, values = np.delete(times, repeated), np.delete(values, repeated, axis=0)
    starts = np.flatnonzero(np.diff(times) < 0) + 1
    parts = zip(np.split(times, starts), np.split(values, starts), strict=True)
    return [Run(path, when, points, what) for when, what in parts]


def _header(path: Path, lines: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The positions, and whether each was found."""
    if probes := [match for line in lines if (match := _PROBE.match(line.strip()))]:
        points = np.array([match.groups()[:3] for match in probes], dtype=float)
        return points, np.array(["not found" not in match[4].lower() for match in probes])
    axes = [match[1].split() for line in lines if (match := _COORDINATES.fullmatch(line.strip()))]
    if len(axes) != 3 or len(set(map(len, axes))) > 1:
        raise InputError(f"{shown(path)} does not begin with the probes' positions")
    return np.array(axes, dtype=float).T, np.ones(len(axes[0]), dtype=bool)


def _is_cut_short(last_lines: list[str], probe_count: int) -> bool:
    """As when the solver was stopped, or is still running."""
    before, last = last_lines[0], last_lines[-1]
    if "(" in before:
        return last.count(")") < (before.count(")") if len(last_lines) > 1 else probe_count)
    width = len(cells_of(before)) if len(last_lines) > 1 else probe_count + 1
    # OpenFOAM pads scalars to one width, which reveals a cut inside the last number.
    return len(cells_of(last)) < width or (before.startswith(" ") and len(last) < len(before))
