"""Signs that a series holds steps which an older run left behind."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from fdcarleman.data.schema import Fields

# Files that were written this many seconds apart may be of two runs.
PAUSE = 60
# A pause or a change stands out if it is this many times the others.
CONTRAST = 10
# A change below this share of the readings' range is no jump.
SMALL_CHANGE = 0.05


def age_notes(steps: list[Path]) -> list[str]:
    """A run writes its files or folders in the order of their times. A copy may not, but it makes no long pause."""
    if len(steps) < 2:
        return []
    ages = np.array([max(path.stat().st_mtime for path in [*step.glob("[!.]*")] or [step]) for step in steps])
    order = np.argsort(ages)
    pauses = np.diff(ages[order])
    older, newer = np.split(order, [pauses.argmax() + 1])
    if pauses.max() < max(PAUSE, CONTRAST * np.sort(np.r_[0, pauses])[len(pauses) // 2]) or older.max() < newer.min():
        return []
    return [f"{steps[older.max()].name} was written long before {steps[newer.min()].name}, so it may be an older run's"]


def jump_notes(fields: Fields) -> list[str]:
    """A solver's readings change smoothly, except at the start and where one run's give way to another's."""
    readings = next((fields[name] for name in ("p", "tau", "du_dn") if name in fields), None)
    if readings is None or len(times := fields["times"]) < 3:
        return []
    changes = np.fmax.reduce(np.abs(np.diff(readings.reshape(len(times), -1), axis=0)), axis=1)
    is_jump = changes > SMALL_CHANGE * (np.fmax.reduce(readings, axis=None) - np.fmin.reduce(readings, axis=None))
    for size in (changes, changes / np.diff(times)):  # neither a long step nor a short one makes a jump
        beside = np.maximum(np.r_[np.inf, size[:-1]], np.r_[size[1:], 0])
        is_jump &= (size > CONTRAST * beside) & (beside > 0)
    return [
        f"the readings jump between the times {times[at]:g} and {times[at + 1]:g}: "
        "if the flow did not, the steps on one side are another run's"
        for at in np.flatnonzero(is_jump)[:1]
    ]
