"""Checks on the numbers and paths that a user gives."""

from __future__ import annotations

import os
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdcarleman.errors import InputError


def real_number(name: str, value: Any, above: float = -np.inf) -> float:
    try:
        number = np.nan if isinstance(value, str | bool) else float(value)
    except (TypeError, ValueError):
        number = np.nan
    if not above < number < np.inf:
        bound = f" above {above:.12g}" if np.isfinite(above) else ""
        raise InputError(f"{name} must be a finite number{bound}, not {value!r}")
    return number


def require_distinct(kind: str, names: list[str]) -> None:
    """Refuse a repeated name, since results are stored by name."""
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two {kind} are called {repeated[0]!r}: give each a name of its own")


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most}, not {value!r}")
    return int(value)


def time_list(name: str, values: ArrayLike) -> np.ndarray:
    try:
        times = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        times = np.array([np.nan])
    if times.ndim != 1 or not np.isfinite(times).all():
        raise InputError(f"{name} must be a list of finite numbers")
    return times


def time_tolerance(start: float, end: float) -> float:
    """Return the largest difference between two times in this window that counts as rounding error."""
    return float(1e-9 * (end - start) + 4 * np.spacing(max(abs(start), abs(end))))


def as_path(name: str, path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError(f"{name} must be a path, not {path!r:.60}")
    return Path(path)
