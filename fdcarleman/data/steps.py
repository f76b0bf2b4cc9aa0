"""A series with a file for each step: a .pvd or .series list, or files that are numbered."""

from __future__ import annotations

import json
import re
from collections import defaultdict
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fdcarleman.data import schema, timeline, vtk_surfaces
from fdcarleman.data.contents import contents_of
from fdcarleman.data.labels.names import Vocabulary
from fdcarleman.data.labels.quantities import DEVIATIONS, READINGS
from fdcarleman.data.series import Series
from fdcarleman.data.source import Source, naming
from fdcarleman.data.tables import grid, long_form, rows
from fdcarleman.errors import InputError

_SUFFIXES = (*rows.SUFFIXES, *vtk_surfaces.SUFFIXES, *vtk_surfaces.LISTS)


class Step(NamedTuple):
    time: float  # or its number
    file: Path
    part: str = ""


def read_list(path: Path, vocabulary: Vocabulary) -> Source:
    """Read the files that ParaView's .pvd or .series lists."""
    is_xml = path.suffix.lower() == ".pvd"
    time, file = ("timestep", "file") if is_xml else ("time", "name")
    entries: Any = (
        vtk_surfaces.xml_of(path).iter("DataSet") if is_xml else contents_of(path, vtk_surfaces.MAX_LIST_BYTES)
    )
    try:
        steps = [
            Step(
                float(one.get(time)),
                vtk_surfaces.beside(path, one.get(file)),
                repr([*map(one.get, ("group", "part"))]) + one.get("name", "") * is_xml,
            )
            for one in (entries if is_xml else json.loads(entries)["files"])
        ]
        times = schema.checked_times(np.unique([step.time for step in steps]))
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"it needs a whole list of files, each with a {file} and a {time} that is a number") from error
    source = _read(sorted({step[:2]: step for step in steps}.values(), key=lambda step: step.time), vocabulary)
    parts, names = np.unique([s.part for s in steps], return_inverse=True)[1], np.array([s.file.name for s in steps])
    source.notes += timeline.check_order(np.array([step.time for step in steps]), parts, "at", names)
    is_count = len(times) > 2 and times[0] in (0, 1) and (np.diff(times) == 1).all()
    if is_count and np.array_equal(source.fields.get("times", ()), times) and not vocabulary.time_step:
        source.notes.append(f"the times go up by 1, and count as seconds: for steps, give {timeline.HOW_TO_STEP}")
    return source


def numbered(paths: list[Path], are_whole: bool) -> dict[str, list[Step]]:
    """Group tables and surfaces by the pattern that finds each series. Its * is the last number that varies."""
    # Among whole steps, the 5.000001 of Export.a5.000001.csv is two numbers.
    number = re.compile(rf"({'(?<![A-Za-z0-9])' * are_whole}\d+(?:\.\d+)?(?:[eE][-+]?\d+)?|\d+)")
    alike, found = defaultdict(list), defaultdict(list)
    for path in paths:
        has_suffix = path.suffix[1:].isalpha()  # Fluent gives a table none unless it is told to
        is_step = path.suffix.lower() in _SUFFIXES if has_suffix else not path.name[0].isdigit()
        if is_step and path.is_file() and not path.name.startswith((".", "~")):
            parts = number.split(path.name)
            alike[tuple(parts[::2])].append((parts, path))
    for texts, files in alike.items():
        varying = [at for at in range(1, 2 * len(texts) - 1, 2) if len({parts[at] for parts, _ in files}) > 1]
        if varying or (len(texts) > 1 and re.fullmatch(r"(\.[A-Za-z]+)?", texts[-1])):
            at = varying[-1] if varying else 2 * len(texts) - 3
            for parts, path in files:
                found["".join([*parts[:at], "*", *parts[at + 1 :]])].append(Step(float(parts[at]), path))
    return {pattern: sorted(steps) for pattern, steps in found.items()}


def read_numbered(series: dict[str, list[Step]], vocabulary: Vocabulary) -> Source:
    if len(series) > 1:
        raise InputError(f"it holds several series: choose one by ending the path in {schema.listed(list(series))}")
    (steps,) = series.values()
    source = _read(steps, vocabulary)
    if not ("times" in source.terms or "times" in source.units or vocabulary.time_step):
        if all(step.time.is_integer() for step in steps):
            raise InputError(f"the files are numbered, but have no times: give {timeline.HOW_TO_STEP}")
        source.notes.append("the numbers in the files' names are taken as their times")
    source.notes += timeline.age_notes([step.file for step in steps]) + timeline.jump_notes(source.fields)
    return source


def _read(steps: list[Step], vocabulary: Vocabulary) -> Source:
    if (suffix := steps[0].file.suffix.lower()) in rows.SUFFIXES or not suffix[1:].isalpha():
        return _read_tables(steps, vocabulary)
    series = Series(vocabulary)
    for time, same in groupby(steps, key=lambda step: step.time):
        patches, seen = [], dict[tuple, Path]()
        for step in same:
            for name, (points, _) in (own := vtk_surfaces.patches_of(step.file, series)):
                if (twin := seen.setdefault((step.part, name, points.tobytes()), step.file)) != step.file:
                    raise _same_time(twin, step.file, time)
            patches += own
        series.add_step(time, patches)
    return series.source()


def _read_tables(steps: list[Step], vocabulary: Vocabulary) -> Source:
    sources: list[Source] = []
    times: list[float] = []
    for index, step in enumerate(steps):
        with naming(step.file.name):
            sources.append(source := long_form.read(step.file, vocabulary, is_one_step=True))
        first, pair = sources[0], f"{steps[0].file.name} and {step.file.name}"
        if source.units != first.units or source.fields.keys() != first.fields.keys():
            raise InputError(f"{pair} differ in their columns or units, so they are not of one run")
        may_differ = vocabulary.inside and "directions" not in first.fields  # PIV may leave out its false vectors
        for name in source.fields.keys() - {"times", *READINGS, *DEVIATIONS, *["points"] * may_differ}:
            if not np.array_equal(source.fields[name], first.fields[name], equal_nan=name == "directions"):
                raise InputError(f"{pair} differ in their {name}, so the wall moves or they are not of one run")
        times.append(source.fields["times"][0] if "times" in source.fields else step.time)
        if index and times[-1] < times[-2]:
            raise InputError(f"the time steps back at {step.file.name}, as in a second run: keep the files of one")
        if index and times[-1] == times[-2]:
            raise _same_time(steps[index - 1].file, step.file, times[-2])
        schema.check_sample_count(len(times), len(source.fields["points"]))
    points, counts = first.fields["points"], [len(source.fields["points"]) for source in sources]
    sensors = np.concatenate([np.arange(count) for count in counts])
    if not all(np.array_equal(source.fields["points"], points) for source in sources):
        if len({source.fields["points"].shape[1] for source in sources}) > 1:
            raise InputError("its files differ in their columns, so they are not of one run")
        every = np.concatenate([source.fields["points"] for source in sources])
        members, sensors = grid.group(list(every.T))
        grid.check_density(len(every), len(times), len(points := every[members]))
    for name in {*READINGS, *DEVIATIONS} & first.fields.keys():
        values = np.concatenate([source.fields[name][0] for source in sources])
        first.fields[name] = np.full((len(times), len(points), *values.shape[1:]), np.nan)
        first.fields[name][np.repeat(np.arange(len(times)), counts), sensors] = values
    if points is not first.fields["points"]:
        first.order = None
    first.fields["points"], first.notes = points, list(dict.fromkeys(n for source in sources for n in source.notes))
    if "times" in first.fields:
        first.fields["times"] = np.array(times)
    else:
        first.take_times(np.array(times), vocabulary)
    return first


def _same_time(one: Path, other: Path, time: float) -> InputError:
    return InputError(
        f"{one.name} and {other.name} both have the time {time:g}: keep the files of one run, or, if "
        f"the times were rounded, write more digits or give the files' folder with {timeline.HOW_TO_STEP}"
    )
