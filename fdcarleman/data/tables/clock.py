"""Clock times, with or without a date, as seconds from the earliest."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np
from dateutil import parser

from fdcarleman.errors import InputError

# dateutil keeps only microseconds, and takes mm:ss.5 for hours and minutes. So the clock is taken apart first.
_STAMP = re.compile(
    r"(?:(?P<date>.*\w)[T\s,_]+)??(?P<clock>\d{1,4}:[0-5]?\d(?::[0-5]?\d)?)(?:[.,](?P<fraction>\d+))?"
    r"(?P<rest>\s*(?:[AP]M)?\s*(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?)",
    re.ASCII | re.IGNORECASE,
)


def seconds(stamps: list[str], lines: np.ndarray) -> np.ndarray:
    """Count the seconds from the earliest stamp to each. `lines` are where the stamps first stand in their file."""
    matches, forms = [], set()
    for stamp, line in zip(stamps, lines, strict=True):
        if not (match := _STAMP.fullmatch(stamp[:80])):
            raise InputError(f"line {line}: {stamp[:40]!a} is not a clock time such as 2026-03-04 10:00:00.5")
        if (is_short := match["clock"].count(":") == 1) and bool(match["fraction"]) == bool(match["date"]):
            raise InputError(f"line {line}: {stamp!a} could be hours and minutes, or minutes and seconds: write all")
        forms.add((bool(match["date"]), bool(match["zone"]), is_short and not match["date"]))
        if len(forms) > 1:
            raise InputError(f"line {line}: {stamp!a} is not written as {stamps[0]!a} on line {lines[0]} is")
        matches.append(match)
    has_date, _, has_no_hours = forms.pop()
    if has_date or matches[0]["rest"]:
        whole = _by_calendar([(match["date"] or "", match["clock"] + match["rest"]) for match in matches], lines[0])
    else:  # a stopwatch's hours may pass 24
        whole = np.array([np.polyval(list(map(int, match["clock"].split(":"))), 60) for match in matches])
    whole = whole if has_date else _unwrapped(whole, 3600 if has_no_hours else 86_400, lines)
    fractions = np.array([float(f"0.{match['fraction'] or 0}") for match in matches])
    first = np.lexsort((fractions, whole))[0]
    return np.round((whole - whole[first]) + (fractions - fractions[first]), 12)


def _by_calendar(stamps: list[tuple[str, str]], line: int) -> np.ndarray:
    """Count whole seconds between dates with times. Either order of day and month must give the same, if both fit."""
    distinct, readings, first_date = list(dict.fromkeys(stamps)), set(), stamps[0][0]
    has_order = re.match(r"\d\d?\W\d", first_date)  # and neither a year first nor a month's name
    for day_first in (False,) if not has_order else (True,) if "." in first_date else (True, False):
        with suppress(ValueError, OverflowError):
            found = [parser.parse(" ".join(one), dayfirst=day_first, default=datetime(1970, 1, 1)) for one in distinct]
            # dateutil turns to the other order in silence for a date that does not fit.
            leads = (
                (date, when.day if day_first else when.month) for (date, _), when in zip(distinct, found, strict=True)
            )
            if not has_order or all(re.match(rf"0?{lead}\D", date) for date, lead in leads):
                counts = [when.replace(tzinfo=when.tzinfo or UTC).timestamp() for when in found]
                readings.add(tuple(count - counts[0] * bool(first_date) for count in counts))
    if len(readings) != 1:
        fault = "could have the day or the month first" if readings else "are not all dates in one order"
        raise InputError(f"line {line}: {' '.join(stamps[0])!a} and the later times {fault}: write them as 2026-03-04")
    count_of = dict(zip(distinct, readings.pop(), strict=True))
    return np.array([count_of[stamp] for stamp in stamps])


def _unwrapped(whole: np.ndarray, period: int, lines: np.ndarray) -> np.ndarray:
    """Mend a clock without a date that starts again at midnight, which leaves a gap of most of its period."""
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
