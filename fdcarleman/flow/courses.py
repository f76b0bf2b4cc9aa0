"""A number that a user gives in time, such as an inlet's speed or an outlet's pressure."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from fdcarleman.checks import real_number, time_list, time_tolerance
from fdcarleman.errors import InputError

#: The value of an input that the readings are to give.
UNKNOWN = "unknown"


def is_unknown(given: Any) -> bool:
    return isinstance(given, str) and given == UNKNOWN


def checked_course(owner: str, noun: str, given: Any) -> float | tuple[np.ndarray, np.ndarray]:
    """Return a number or a pair (times, values), or refuse it. The words name it, as "an inflow" and "speed" do."""
    if not (isinstance(given, list | tuple) or np.ndim(given)):
        return real_number(f"{owner}'s {noun}, unless it is a pair (times, values) or unknown,", given)
    if len(given) != 2:
        raise InputError(f"{owner}'s {noun} in time must be a pair (times, values), and this has {len(given)} entries")
    times, values = time_list(f"{owner}'s times", given[0]), time_list(f"{owner}'s {noun}s", given[1])
    if len(times) != len(values):
        raise InputError(f"{owner} has {len(times)} times, but {len(values)} {noun}s")
    if len(times) < 2 or (np.diff(times) <= 0).any():
        raise InputError(f"{owner}'s times must be two or more strictly increasing numbers")
    return times, values


def require_window(name: str, course: Any, start: float, end: float) -> None:
    """Refuse a logged series that does not cover the window."""
    if isinstance(course, tuple):
        first, last = course[0][[0, -1]]
        if max(first - start, end - last) > time_tolerance(start, end):
            raise InputError(f"{name} from t = {first:.9g} to {last:.9g}, and needs them from {start:.9g} to {end:.9g}")


def in_time(course: Any) -> Callable[[float], float]:
    """Return it as a function of time, which is constant beyond the ends of a logged series.

    Monotone cubics do not overshoot, and have a continuous slope, which the pressure follows.
    """
    if callable(course):
        return lambda t: real_number(f"an outlet's pressure at t = {t:.9g}", course(t))
    if not isinstance(course, tuple):
        return lambda t: course
    times, curve = course[0], PchipInterpolator(*course)
    return lambda t: float(curve(np.clip(t, times[0], times[-1])))
