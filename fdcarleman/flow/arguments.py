"""Checks on what a forward solve is asked to record."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdcarleman.checks import real_number, time_list
from fdcarleman.data.labels.quantities import QUANTITIES
from fdcarleman.data.probes import checked_places
from fdcarleman.errors import InputError


def reading_times(given: ArrayLike) -> np.ndarray:
    times = time_list("times", given)
    if len(times) < 2 or (np.diff(times) <= 0).any():
        raise InputError("times must be two or more strictly increasing numbers")
    return times


def chosen_quantities(given: Any) -> list[str]:
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if any(name not in QUANTITIES for name in names) or not {"du_dn", "p"} & set(names):
        raise InputError(f"quantities must be among {', '.join(QUANTITIES)}, with du_dn or p, not {given!r:.80}")
    return [name for name in QUANTITIES if name in names]


def probe_points(given: ArrayLike) -> np.ndarray:
    try:
        return checked_places(given)
    except InputError as error:
        raise InputError(f"probes needs a row of coordinates for each: {error}") from error


def noise_level(given: float) -> float:
    level = real_number("noise", given)
    if not 0 <= level <= 1:
        raise InputError(f"noise is a fraction from 0 to 1, such as 0.1 for 10%, not {level:g}")
    return level
