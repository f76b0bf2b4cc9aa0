"""Later readings are joined to the last of the earlier ones, beside which their noise and their faults show."""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import Any

import firedrake as fd
import numpy as np

from fdcarleman.checks import time_tolerance
from fdcarleman.data import BoundaryData, Probes
from fdcarleman.errors import InputError
from fdcarleman.observe.record import CLOCKS_APART, SERIES, Sets, joined, part_of, sets_of

# Of each set at least the first of these numbers of times is kept, and at most the second.
KEPT_TIMES = (200, 2000)
# A set of many channels keeps fewer times, with about this many numbers in all.
KEPT_NUMBERS = 10**6


def last_readings(data: Sets, begin: float, end: float) -> list[dict[str, Any]]:
    """Return the attributes of each set, at times up to `end` that reach back to `begin`. Crowded ones are thinned."""
    found = []
    for one in sets_of(data):
        last = np.searchsorted(one.times, end + time_tolerance(begin, end), side="right")
        fewest, most = np.minimum(KEPT_TIMES, max(KEPT_NUMBERS // one.points.size, 2))
        first = max(min(np.searchsorted(one.times, begin) - 1, last - fewest), 0)
        rows = np.linspace(first, last - 1, min(last - first, most)).round().astype(int)
        for part in (
            part_of(one, rows) if len(rows) and one.times[last - 1] > begin - CLOCKS_APART * (end - begin) else ()
        ):
            fields = {name: value for name, value in vars(part).items() if name not in ("labels", "warnings")}
            found.append({"is_inside": isinstance(one, Probes), **fields})
    return found


def continued(state: dict[str, Any], later: Sets, mesh: fd.MeshGeometry, start: float, end: float) -> list[Any]:
    """Return the `last_readings` of a result from `start` to `end`, and then those of `later` that come after it."""
    given = exchanged(joined(later, mesh), state.get("swapped", {}))
    if any(one.steady for one in given):
        raise InputError("steady readings have no times, so they cannot extend a result")
    sets = [part for one in given for part in part_of(one, one.times > end + time_tolerance(start, end))]
    first, last = min(one.times[0] for one in given), max(one.times[-1] for one in given)
    if not sets or first - end > CLOCKS_APART * (end - start + last - first):
        raise InputError(
            f"the result ends at t = {end:.12g}, and the readings run from {first:.12g} to {last:.12g}: "
            "they must carry on from its end, on the same clock"
        )
    for old in map(_as_set, state["readings"]):
        if (
            k := next((k for k, new in enumerate(sets) if _are_alike(old, new) and old.times[-1] < new.times[0]), None)
        ) is None:
            sets.append(old)
        else:
            both = {name: np.concatenate([y, getattr(sets[k], name)]) for name, y in _in_time(old).items()}
            sets[k] = replace(sets[k], **both)
    return sets


def exchanged(data: Sets, swapped: dict[str, np.ndarray]) -> list[Any]:
    """Return the sets with the readings exchanged between two places, for each quantity that has `swapped` ones."""
    sets = sets_of(data)
    for (k, one), (name, places) in product(enumerate(sets), swapped.items()):
        pair = np.nonzero((one.points == places[:, None]).all(axis=2))[1]
        if len(pair) == 2 and (y := getattr(one, name, None)) is not None:
            (y := y.copy())[:, pair] = y[:, pair[::-1]]
            sets[k] = replace(sets[k], **{name: y})
    return sets


def differ(state: dict[str, Any], later: Sets) -> bool:
    """Tell whether some sensors read something else in `later` than in the `last_readings`, at the same time."""
    for old, new in product(map(_as_set, state["readings"]), exchanged(later, state.get("swapped", {}))):
        _, first, second = np.intersect1d(old.times, new.times, return_indices=True)
        if len(first) and _are_alike(old, new):
            pairs = ((y[first], getattr(new, name)[second]) for name, y in _in_time(old).items())
            if not all(np.array_equal(*pair, equal_nan=True) for pair in pairs):
                return True
    return False


def _as_set(fields: dict[str, Any]) -> Any:
    return (Probes if fields["is_inside"] else BoundaryData)(**{k: y for k, y in fields.items() if k != "is_inside"})


def _are_alike(old: Any, new: Any) -> bool:
    """Tell whether the same sensors made two sets."""
    names = ("points", "directions", "stress_viscosity")
    pairs = ([np.array(getattr(one, name, None), dtype=float) for one in (old, new)] for name in names)
    is_same_kind = type(old) is type(new) and _in_time(old).keys() == _in_time(new).keys()
    return is_same_kind and all(np.array_equal(a, b, equal_nan=True) for a, b in pairs)


def _in_time(one: Any) -> dict[str, np.ndarray]:
    return {name: y for name in ("times", *SERIES) if (y := getattr(one, name, None)) is not None}
