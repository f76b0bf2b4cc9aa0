"""Clock times, with or without a date, as seconds from the earliest."""

from __future__ import annotations

import datetime
import re
from contextlib import suppress

import numpy as np

from fdcarleman.errors import InputError

DAY = 86_400
_STAMP = re.compile(
    r"(?:(?P<date>\d{1,4}(?:[-/.]\d{1,2}[-/.]|[-/. ][A-Z]{3}[-/. ])\d{1,4})[T\s,_]+)?"
    r"(?P<clock>\d{1,4}:[0-5]?\d(?::[0-5]?\d)?)(?:[.,](?P<fraction>\d{1,18}))?\s*(?P<half>[AP]M)?\s*"
    r"(?P<zone>Z|UTC|GMT|(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?",
    re.ASCII | re.IGNORECASE,
)
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]


def seconds(stamps: list[str], lines: np.ndarray) -> np.ndarray:
    """`lines` are where the stamps first stand in their file."""
    whole, fractions = np.zeros(len(stamps), dtype=np.int64), np.zeros(len(stamps))
    dates, first_form = [], None
    for index, (stamp, line) in enumerate(zip(stamps, lines, strict=True)):
        if (match := _STAMP.fullmatch(stamp)) is None:
            raise InputError(f"line {line}: {stamp[:40]!a} is not a clock time such as 2026-03-04 10:00:00.5")
        form = (bool(match["date"]), bool(match["zone"]), bool(match["date"]) or match["clock"].count(":") == 2)
        if form != (first_form := first_form or form):
            raise InputError(f"line {line}: {stamp!a} is not written as {stamps[0]!a} on line {lines[0]} is")
        whole[index], fractions[index] = _whole_seconds(match, line), float(f"0.{match['fraction'] or 0}")
        dates.append(match["date"])
    if dates[0]:
        whole += DAY * _days(dates, lines)
    else:
        whole = _unwrapped(whole, DAY if stamps[0].count(":") > 1 else 3600, lines)
    first = np.lexsort((fractions, whole))[0]
    return np.round((whole - whole[first]) + (fractions - fractions[first]), 12)


def _whole_seconds(match: re.Match[str], line: int) -> int:
    parts = list(map(int, match["clock"].split(":")))
    if len(parts) == 2:
        if bool(match["fraction"]) == bool(match["date"]):
            raise InputError(
                f"line {line}: {match[0]!a} could be hours and minutes, or minutes and seconds: write all three"
            )
        parts = [0, *parts] if match["fraction"] else [*parts, 0]
    if match["half"]:
        parts[0] = parts[0] % 12 + 12 * (match["half"].upper() == "PM")
    ahead = 3600 * int(match["hours"] or 0) + 60 * int(match["minutes"] or 0)
    return 3600 * parts[0] + 60 * parts[1] + parts[2] + (ahead if match["sign"] == "-" else -ahead)


def _days(dates: list[str], lines: np.ndarray) -> np.ndarray:
    """Days from the first date. The order of day and month matters only if there are several."""
    distinct = list(dict.fromkeys(dates))
    if len(distinct) == 1:
        return np.zeros(len(dates), dtype=np.int64)
    readings = set()
    for order in ("ymd",) if distinct[0][:4].isdigit() else ("dmy",) if "." in distinct[0] else ("dmy", "mdy"):
        with suppress(ValueError):
            days = [_ordinal(date, order) for date in distinct]
            readings.add(tuple(day - days[0] for day in days))
    if len(readings) != 1:
        fault = "could have the day or the month first" if readings else "are not all dates in one order"
        raise InputError(
            f"line {lines[dates.index(distinct[1])]}: {distinct[0]!a}, {distinct[1]!a} and any later ones {fault}: "
            "write them as 2026-03-04"
        )
    day_of = dict(zip(distinct, readings.pop(), strict=True))
    return np.array([day_of[date] for date in dates])


def _ordinal(date: str, order: str) -> int:
    parts = dict(zip(order, re.split("[-/. ]", date.lower()), strict=True))
    month = _MONTHS.index(parts["m"]) + 1 if parts["m"].isalpha() else int(parts["m"])
    return datetime.date(int(parts["y"]) + 2000 * (len(parts["y"]) < 3), month, int(parts["d"])).toordinal()


def _unwrapped(whole: np.ndarray, period: int, lines: np.ndarray) -> np.ndarray:
    """A clock without a date starts again at midnight, which leaves a gap of most of its period."""
    ordered = np.sort(whole)
    gaps = np.diff(ordered, append=ordered[-1])
    if gaps.max() < 0.45 * period or ordered[-1] >= period:
        return whole
    early = whole <= ordered[gaps.argmax()]
    if gaps.max() < period / 2 or lines[early].min() < lines[~early].max():
        raise InputError(
            f"line {lines[early].min()}: the clock jumps by {gaps.max() / 3600:.1f} hours, and may have started "
            "again: add the date and use 24 hours, or give the time in seconds"
        )
    return whole + period * early
