"""The rules for time that every reader shares: the order of rows, gaps, numbered steps, and dates as numbers."""

from __future__ import annotations

import numpy as np

from fdcarleman.data.labels.names import how_to_state
from fdcarleman.data.source import Source
from fdcarleman.errors import InputError

HOW_TO_STEP = "time_step= (--time-step)"
# Rows are in order if at most this share of their steps goes back. In a shuffled table about half do.
BACK_SHARE = 0.25
# With fewer steps a sensor, a shuffled table too often looks like two runs.
FEWEST_STEPS = 5
# A step this many times as long as the others is a gap.
GAP = 20
# The years 2000 to 2100, as programs count days.
_DAYS = {"a spreadsheet's": (36_526, 73_051), "MATLAB's": (730_486, 767_011), "Julian": (2_451_544, 2_488_070)}
# The years 2001 to 2100, in seconds since 1970.
_UNIX_SECONDS = (1e9, 4.1e9)


def check_order(times: np.ndarray, sensors: np.ndarray, noun: str, places: np.ndarray) -> list[str]:
    """Refuse ordered rows that step back, or return a warning if sorting mends them. `places` name the rows."""
    if not (sign := _direction(times, sensors)):
        return []
    by_time = np.lexsort((times, sensors))
    is_new = np.r_[True, (np.diff(times[by_time]) != 0) | (np.diff(sensors[by_time]) != 0)]
    by_time = by_time[is_new]  # rows that repeat a time are for the caller to compare
    by_row = by_time[np.lexsort((by_time, sensors[by_time]))]
    own = np.diff(sensors[by_row]) == 0
    steps, sorted_steps = sign * np.diff(times[by_row])[own], np.diff(times[by_time])[own]
    if (steps > 0).all() or (steps < 0).all():
        return []
    rows, forward, count = by_row[1:][own], steps[steps > 0], np.count_nonzero(~own) + 1
    first = np.where(steps < 0, rows, len(times)).argmin()
    fault = f"{noun} {places[rows[first]]}: the time steps {'back' if sign > 0 else 'forward'} by {-steps[first]:g}"
    short = 0.75 * np.median(forward)
    interleaved = (sorted_steps < short).sum() - (forward < short).sum() >= 2 * count
    if sorted_steps.max() > GAP * forward.max() or (interleaved and len(steps) >= FEWEST_STEPS * count):
        raise InputError(
            f"{fault}, so the clock starts again, as in a second run or on a 12-hour clock: keep one run, use "
            "24 hours, or sort the rows if their times are right"
        )
    return [f"{fault}; the readings are sorted by time, which is wrong if the clock starts again there"]


def _direction(times: np.ndarray, sensors: np.ndarray) -> int:
    """1 or -1 for rows that mostly run forwards or backwards, a time or a sensor after another, and otherwise 0."""
    steps, same, allowed = np.diff(times), np.diff(sensors) == 0, 1
    if 2 * same.sum() > len(same):
        steps, allowed = steps[same], len(np.unique(sensors))
    ahead, back = (steps > 0).sum(), (steps < 0).sum()
    return 0 if min(ahead, back) > max(allowed, BACK_SHARE * (ahead + back)) else 1 if ahead >= back else -1


def apply_step(source: Source, time_step: float) -> None:
    """Turn the numbers of steps into times."""
    numbers = source.fields["times"]
    if "times" in source.units or (numbers != np.rint(numbers)).any():
        raise InputError(f"it has times of its own, and {HOW_TO_STEP} is only for steps that are numbered")
    source.fields["times"] = numbers * time_step
    if len(numbers) > 1 and (stride := np.diff(numbers).min()) > 1:
        source.notes.append(f"the steps are numbered {stride:g} apart, so they are {stride * time_step:g} s apart")


def refuse_dates(times: np.ndarray) -> None:
    """Times without a unit count as seconds, unless they could as well be dates."""
    first, span = times[0], np.ptp(times)
    meanings = [(f"{whose} days", "d") for whose, (low, high) in _DAYS.items() if low <= first <= high and span < 1]
    for unit, per_second in (("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if _UNIX_SECONDS[0] <= first / per_second <= _UNIX_SECONDS[1]:
            meanings.append((f"{unit} since 1970", unit))
    if meanings and span:
        meaning, unit = meanings[0]
        raise InputError(
            f"the first time, {first:.15g}, looks like a date in {meaning}: give {how_to_state('t', unit)} if it is, "
            "and the unit s if it is in seconds"
        )


def gap_notes(times: np.ndarray) -> list[str]:
    """A warning if a few of the steps are gaps, each longer than the record without them."""
    steps = np.sort(np.diff(times))
    dwarfs = steps[1:] > np.maximum(GAP * steps[:-1], np.cumsum(steps)[:-1])
    if not dwarfs[-max(1, len(steps) // 4) :].any():
        return []
    before = np.diff(times).argmax()
    return [
        f"the gap between the times {times[before]:.12g} and {times[before + 1]:.12g} is longer than the record "
        "around it: if the clock jumped there, or another run begins, keep the readings of one side"
    ]
