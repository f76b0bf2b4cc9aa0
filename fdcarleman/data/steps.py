"""A series with a file for each step: a .pvd or .series list, or files that are numbered."""

from __future__ import annotations

import json
import math
import re
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fdcarleman.data import schema, timeline
from fdcarleman.data.labels.names import Vocabulary
from fdcarleman.data.labels.quantities import READINGS
from fdcarleman.data.solvers import reruns, surfaces
from fdcarleman.data.solvers.series import Series
from fdcarleman.data.source import Source
from fdcarleman.data.tables import long_form, rows
from fdcarleman.errors import InputError

_SURFACES = (*surfaces.SUFFIXES, *surfaces.LISTS)
# A file's name: its stem, its number and its suffix. Fluent gives a table no suffix unless it is told to.
_NUMBERED = re.compile(r"(.*?)(\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)(\.[A-Za-z]+)?")


class Step(NamedTuple):
    time: float  # or its number
    file: Path
    part: str = ""


def read_pvd(path: Path, vocabulary: Vocabulary) -> Source:
    entries = [entry.attrib for entry in surfaces.xml_of(path).iter("DataSet")]
    parts = (repr([entry.get(key) for key in ("group", "part", "name")]) for entry in entries)
    steps = [_step(path, entry, "timestep", "file", part) for entry, part in zip(entries, parts, strict=True)]
    return _read_list(steps, vocabulary)


def read_json(path: Path, vocabulary: Vocabulary) -> Source:
    contents = surfaces.contents_of(path, surfaces.MAX_LIST_BYTES)
    try:
        entries = list(map(dict, json.loads(contents)["files"]))
    except json.JSONDecodeError as error:
        raise InputError(f"it is cut short, or is not JSON at line {error.lineno}") from error
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError('it needs a list such as {"files": [{"name": "wall_0.vtp", "time": 0}]}') from error
    return _read_list([_step(path, entry, "time", "name") for entry in entries], vocabulary)


def numbered(paths: list[Path]) -> dict[str, list[Step]]:
    """The tables and surfaces with a number at the end of their names, under the pattern that finds each series."""
    found = defaultdict(list)
    for path in paths:
        if (match := _NUMBERED.fullmatch(path.name)) and path.is_file() and not path.name.startswith((".", "~")):
            stem, number, suffix = match.groups("")
            if suffix.lower() in (*rows.SUFFIXES, *_SURFACES) or (stem and not suffix):
                found[f"{stem}*{suffix}"].append(Step(float(number), path))
    return {pattern: sorted(steps) for pattern, steps in found.items()}


def read_numbered(series: dict[str, list[Step]], vocabulary: Vocabulary) -> Source:
    if len(series) > 1:
        raise InputError(f"it holds several series: choose one by ending the path in {schema.listed(list(series))}")
    (steps,) = series.values()
    source, has_times = _read(steps, vocabulary)
    if not (has_times or vocabulary.time_step or "times" in source.units):
        if all(step.time.is_integer() for step in steps):
            raise InputError(f"the files are numbered, but have no times: give {timeline.HOW_TO_STEP}")
        source.notes.append("the numbers in the files' names are taken as their times")
    source.notes += reruns.age_notes([step.file for step in steps]) + reruns.jump_notes(source.fields)
    return source


def _step(listing: Path, entry: dict[str, Any], time_key: str, file_key: str, part: str = "") -> Step:
    try:
        time = float(entry[time_key])
    except (KeyError, TypeError, ValueError, OverflowError):
        time = math.nan
    if not math.isfinite(time) or not entry.get(file_key):
        raise InputError(f"each entry needs a {file_key}, and a {time_key} that is a number")
    return Step(time, surfaces.beside(listing, str(entry[file_key])), part)


def _read_list(steps: list[Step], vocabulary: Vocabulary) -> Source:
    if not steps:
        raise InputError("it lists no files")
    steps = list({step[:2]: step for step in steps}.values())
    parts = np.unique([step.part for step in steps], return_inverse=True)[1]
    names = np.array([step.file.name for step in steps])
    notes = timeline.check_order(np.array([step.time for step in steps]), parts, "at", names)
    source, _ = _read(sorted(steps, key=lambda step: step.time), vocabulary)
    times = source.fields.get("times", ())
    is_count = len(times) > 2 and times[0] in (0, 1) and (np.diff(times) == 1).all()
    if is_count and not vocabulary.time_step and "times" not in source.units:
        notes.append(f"the times go up by 1, and count as seconds: if they number steps, give {timeline.HOW_TO_STEP}")
    source.notes += notes
    return source


def _read(steps: list[Step], vocabulary: Vocabulary) -> tuple[Source, bool]:
    """The readings, and whether the files hold their own times."""
    if (suffix := steps[0].file.suffix.lower()) in rows.SUFFIXES or not suffix[1:].isalpha():
        return _read_tables(steps, vocabulary)
    series, by_time = Series(vocabulary), defaultdict(list)
    for step in steps:
        by_time[step.time].append(step)
    for time, same in by_time.items():
        patches, seen = [], dict[tuple, Path]()
        for step in same:
            for name, (points, _) in (own := surfaces.patches_of(step.file, series)):
                if (twin := seen.setdefault((step.part, name, points.tobytes()), step.file)) != step.file:
                    raise _same_time(twin, step.file, time)
            patches += own
        series.add_step(time, patches)
    return series.source(), False


def _read_tables(steps: list[Step], vocabulary: Vocabulary) -> tuple[Source, bool]:
    sources: list[Source] = []
    times: list[float] = []
    for index, step in enumerate(steps):
        try:
            sources.append(source := long_form.read(step.file, vocabulary, is_one_step=True))
        except InputError as error:
            raise InputError(f"{step.file.name}: {error}") from error
        first, pair = sources[0], f"{steps[0].file.name} and {step.file.name}"
        if source.units != first.units or source.fields.keys() != first.fields.keys():
            raise InputError(f"{pair} differ in their columns or units, so they are not of one run")
        for name in source.fields.keys() - {"times", *READINGS}:
            if not np.array_equal(source.fields[name], first.fields[name], equal_nan=name == "directions"):
                raise InputError(f"{pair} differ in their {name}, so the wall moves or they are not of one run")
        times.append(source.fields["times"][0] if "times" in source.fields else step.time)
        if index and times[-1] == times[-2]:
            raise _same_time(steps[index - 1].file, step.file, times[-1])
        if index and times[-1] < times[-2]:
            raise InputError(f"the time steps back at {step.file.name}, as in a second run: keep the files of one")
        schema.check_sample_count(len(times), len(source.fields["points"]))
    first, has_times = sources[0], "times" in sources[0].fields
    for name in READINGS.keys() & first.fields.keys():
        first.fields[name] = np.concatenate([source.fields[name] for source in sources])
    first.fields["times"] = np.array(times) if has_times else vocabulary.in_si("times", np.array(times))
    if "times" in vocabulary.stated:
        first.units["times"] = "s"
    return first, has_times


def _same_time(one: Path, other: Path, time: float) -> InputError:
    return InputError(
        f"{one.name} and {other.name} both have the time {time:g}: keep the files of one run, or, if the times were "
        f"rounded, write more digits or give the files' folder with {timeline.HOW_TO_STEP}"
    )
