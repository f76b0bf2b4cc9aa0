"""The rules for time that every reader shares: the order of rows, gaps, dates as numbers, and leftover steps."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from fdcarleman.data.labels.names import how_to_state
from fdcarleman.data.schema import Fields
from fdcarleman.errors import InputError

HOW_TO_STEP = "time_step= (--time-step)"
CONTRAST = 10  # a step, a pause or a change stands out if it is this many times the others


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
    is_long = len(steps) >= 5 * count  # a shorter table that is shuffled too often looks like two runs
    if sorted_steps.max() > CONTRAST * forward.max() or (interleaved and is_long):
        raise InputError(
            f"{fault}, so the clock starts again, as in a second run or on a 12-hour clock: keep one run, use "
            "24 hours, or sort the rows if their times are right"
        )
    return [f"{fault}; the readings are sorted by time, which is wrong if the clock starts again there"]


def _direction(times: np.ndarray, sensors: np.ndarray) -> int:
    """Return 1 or -1 if three quarters of the rows run forwards or backwards in time, and 0 if they are shuffled."""
    steps, same, allowed = np.diff(times), np.diff(sensors) == 0, 1
    if 2 * same.sum() > len(same):
        steps, allowed = steps[same], len(np.unique(sensors))
    ahead, back = (steps > 0).sum(), (steps < 0).sum()
    return 0 if min(ahead, back) > max(allowed, (ahead + back) / 4) else 1 if ahead >= back else -1


def refuse_dates(times: np.ndarray) -> None:
    """Refuse times without a unit that could be dates from 2000 to 2100, though otherwise they count as seconds."""
    first, span = times[0], np.ptp(times)
    days = {"a spreadsheet's days": 36_526, "MATLAB's days": 730_486, "Julian days": 2_451_544}
    meanings = [(name, "d") for name, start in days.items() if 0 <= first - start <= 36_525 and span < 1]
    counts = {"ms": 1e3, "us": 1e6, "ns": 1e9}
    meanings += [(f"{unit} since 1970", unit) for unit, count in counts.items() if 1e9 <= first / count <= 4.1e9]
    if meanings and span:
        raise InputError(
            f"the first time, {first:.15g}, looks like a date in {meanings[0][0]}: give "
            f"{how_to_state('t', meanings[0][1])} if it is, and the unit s if it is in seconds"
        )


def gap_notes(times: np.ndarray) -> list[str]:
    """Warn if a few of the steps are gaps, each longer than the record without them."""
    steps = np.sort(np.diff(times))
    dwarfs = steps[1:] > np.maximum(CONTRAST * steps[:-1], np.cumsum(steps)[:-1])
    if not dwarfs[-max(1, len(steps) // 4) :].any():
        return []
    before = np.diff(times).argmax()
    return [
        f"the gap between the times {times[before]:.12g} and {times[before + 1]:.12g} is longer than the record "
        "around it: if the clock jumped there, or another run begins, keep the readings of one side"
    ]


def age_notes(steps: list[Path]) -> list[str]:
    """Warn of a step that was written over a minute before an earlier one. A copy in any order makes no such pause."""
    if len(steps) < 2:
        return []
    ages = np.array([max(path.stat().st_mtime for path in [*step.glob("[!.]*")] or [step]) for step in steps])
    pauses = np.diff(ages[order := np.argsort(ages)])
    older, newer = np.split(order, [pauses.argmax() + 1])
    if pauses.max() < max(60, CONTRAST * np.sort(np.r_[0, pauses])[len(pauses) // 2]) or older.max() < newer.min():
        return []
    return [f"{steps[older.max()].name} was written long before {steps[newer.min()].name}, so it may be an older run's"]


def jump_notes(fields: Fields) -> list[str]:
    """Warn if a solver's readings jump by a twentieth of their range, as where one run's give way to another's."""
    readings = next((fields[name] for name in ("p", "tau", "du_dn") if name in fields), None)
    if readings is None or len(times := fields["times"]) < 3:
        return []
    changes = np.fmax.reduce(np.abs(np.diff(readings.reshape(len(times), -1), axis=0)), axis=1)
    is_jump = 20 * changes > np.fmax.reduce(readings, axis=None) - np.fmin.reduce(readings, axis=None)
    stands_out = np.ones((2, len(changes)), dtype=bool)
    for size in (changes, changes / np.diff(times)):  # neither a long step nor a short one makes a jump
        padded = np.r_[np.inf, np.inf, size, 0, 0]
        # A single step of another run makes two jumps in a row, which stand out from the changes beyond them.
        beside = np.array([np.maximum(padded[1:-3], padded[3:-1]), np.maximum(padded[1:-3], padded[4:])])
        stands_out &= (size > CONTRAST * beside) & (beside > 0)
    is_jump &= stands_out.any(axis=0)
    return [
        f"the readings jump between the times {times[at]:g} and {times[at + 1]:g}: "
        "if the flow did not, the steps on one side are another run's"
        for at in np.flatnonzero(is_jump)[:1]
    ]
