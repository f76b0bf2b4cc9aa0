"""LabVIEW's measurement files as plain tables, in which each channel has its own start and rate."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from fdcarleman.data.labels.names import Vocabulary, with_unit
from fdcarleman.data.tables import clock
from fdcarleman.data.tables.header import COUNTED_FROM, Line
from fdcarleman.errors import InputError

SIGNATURE = re.compile(r"\s*LabVIEW Measurement *([\t,;]?)")  # with the file's separator
_TIME = "X_Value"


@dataclass
class Channel:
    position: int
    label: str
    clock: int | None  # the column of its times, if one has its rate
    shift: float  # from that column's times to the table's
    start: float
    step: float
    count: int = 0


def lines(original: Iterable[Line], separator: str, vocabulary: Vocabulary) -> Iterator[Line]:
    """Yield each segment's header, and a line for each time in each of its rows."""
    tags: dict[str, list[str]] = {}
    channels: list[Channel] = []
    first_stamp, is_special, is_timed = "", False, True
    for number, line in original:
        cells = [cell.replace(",", ".").strip() for cell in line.split(separator)]
        is_special = line.startswith("***Start_Special") or (is_special and not line.startswith("***End_Special"))
        if is_special or not any(cells):
            continue
        try:
            if cells[0] == _TIME:
                if not channels and (first_stamp := _stamp(tags, 1)):
                    yield number, COUNTED_FROM + first_stamp
                channels = _channels(cells, tags, first_stamp)
                is_timed = _tag(tags, "X_Columns", 1) != "No" or not vocabulary.time_step
                time_label = (_TIME if "times" in vocabulary.fields else "time") * is_timed
                yield number, "\t".join([time_label, *(channel.label for channel in channels)])
            elif not channels or re.match(r"[A-Za-z*]", line):
                tags[cells[0]] = cells
            else:
                yield from ((number, row) for row in _rows(dict(enumerate(cells)), channels, is_timed))
        except ValueError as error:
            raise InputError(f"line {number}: {str(error):.150}") from error


def _tag(tags: dict[str, list[str]], name: str, position: int) -> str:
    """Return what a line of the header says of a column, or else of the first."""
    cells = dict(enumerate(tags.get(name, [])))
    return cells.get(position) or cells.get(1, "")


def _stamp(tags: dict[str, list[str]], position: int) -> str:
    """Return the clock time of a channel's start. Times that do not begin at zero go on from an earlier segment's."""
    date, time, start = (_tag(tags, name, position) for name in ("Date", "Time", "X0"))
    return f"{date} {time}" if date and time and not float(start or 0) else ""


def _channels(labels: list[str], tags: dict[str, list[str]], first_stamp: str) -> list[Channel]:
    channels: list[Channel] = []
    for at in (at for at, label in enumerate(labels) if label not in (_TIME, "Comment", "")):
        start, step, stamp = float(_tag(tags, "X0", at) or 0), float(_tag(tags, "Delta_X", at) or 1), _stamp(tags, at)
        delay = np.diff(clock.seconds([first_stamp, stamp], np.zeros(2, int)))[0] if stamp and first_stamp else 0.0
        label = with_unit(labels[at], dict(enumerate(tags.get("Y_Unit_Label", []))).get(at))
        channel = Channel(at, label, at - 1, delay, start + delay, step)
        if channels and abs(channel.start - channels[0].start) < step / 2:  # they were sampled in turn, as one row
            channel.start, channel.shift = channels[0].start, channels[0].shift
        if channels and labels[at - 1] != _TIME:
            channel.clock = 0 if step == channels[0].step else None
            channel.shift = channels[0].shift + channel.start - channels[0].start
        channels.append(channel)
    return channels


def _rows(cells: dict[int, str], channels: list[Channel], is_timed: bool) -> Iterator[str]:
    by_time: dict[str, list[str]] = defaultdict(lambda: [""] * len(channels))
    for index, channel in enumerate(channels):
        value, time = cells.get(channel.position, ""), "" if channel.clock is None else cells.get(channel.clock, "")
        if not is_timed and (channel.clock is None or channel.start != channels[0].start):
            raise InputError("the channels have different rates or starts, so they cannot take one time step")
        if value and is_timed and not time and channel.step == 1 == channels[0].step:  # also written for "unknown"
            raise InputError("it has no time, and Delta_X does not settle it: give time_step= (--time-step)")
        if value:
            seconds = float(time) + channel.shift if time else channel.start + channel.count * channel.step
            by_time[repr(round(float(seconds), 12)) * is_timed][index] = value
        channel.count += bool(value) or channel.clock is not None  # a slower channel leaves its other cells empty
    return ("\t".join([time, *values]) for time, values in by_time.items())
