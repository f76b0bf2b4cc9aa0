"""The units that a file may state, and their factors to SI."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from fdcarleman.errors import InputError

PASCAL = "Pa"
KINEMATIC = "m2/s2"
# Solvers and loggers write a number beyond this for "no value": -1e300, -3.4e38, 9.9e37.
PLACEHOLDER = 1e30

_LENGTHS = {"m": 1, "dm": 0.1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "inch": 0.0254, "ft": 0.3048}
_SECONDS = {"s": 1, "ms": 1e-3}
_PASCALS = {"Pa": 1, "uPa": 1e-6, "mPa": 1e-3, "hPa": 100, "kPa": 1e3, "MPa": 1e6, "bar": 1e5, "mbar": 100}


def _per(above: dict[str, float], below: dict[str, float], power: int = 1) -> dict[str, float]:
    """List every quotient of these units, spelt both as m/s2 and as ms-2."""
    return {
        spelling: top / bottom**power
        for first, top in above.items()
        for second, bottom in below.items()
        for spelling in (f"{first}/{second}{power if power > 1 else ''}", f"{first}{second}-{power}")
    }


_AREAS = {f"{name}2": length**2 for name, length in _LENGTHS.items()}
_STRESSES = (
    _PASCALS
    | {"psi": 6894.757293168, "atm": 101325, "Torr": 101325 / 760, "mmHg": 133.322387415, "kgm-1s-2": 1}
    | {"pascal": 1, "pascals": 1, "mmH2O": 9.80665, "cmH2O": 98.0665, "inH2O": 249.08891}
    | _per({"N": 1, "kN": 1e3, "dyn": 1e-5}, _LENGTHS, 2)
)
FACTORS: dict[str, dict[str, float]] = {
    "s": dict.fromkeys(("sec", "secs", "second", "seconds"), 1.0)
    | {"s": 1, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60, "h": 3600}
    | dict.fromkeys(("d", "day", "days"), 86_400.0)
    | {"milliseconds": 1e-3, "microseconds": 1e-6, "minutes": 60, "hours": 3600},
    "m": _LENGTHS,
    "1/s": _per({"1": 1, "": 1}, _SECONDS),
    "m/s": _per(_LENGTHS, {"s": 1}),
    "m/s2": _per(_LENGTHS, {"s": 1}, 2) | _per({"N": 1}, {"kg": 1}),
    KINEMATIC: _per(_AREAS, {"s": 1}, 2),
    PASCAL: _STRESSES,
    "Pa/m": _per(_PASCALS, _LENGTHS),
    "m2/s": _per(_AREAS, {"s": 1}) | {"St": 1e-4, "cSt": 1e-6},
    "Pa s": {"Pas": 1, "mPas": 1e-3, "uPas": 1e-6, "cP": 1e-3, "poise": 0.1}
    | dict.fromkeys(("Ns/m2", "kg/ms", "kg/m/s", "kgm-1s-1"), 1.0),
    "kg/m3": _per({"kg": 1, "g": 1e-3}, _LENGTHS, 3) | {"kg/l": 1e3, "g/ml": 1e3, "g/l": 1},
}


class Unit(NamedTuple):
    si: str
    factor: float = 1.0

    @property
    def text(self) -> str:
        """A unit is shown in the plainest of its spellings."""
        return self.si if self.factor == 1 else next(name for name, f in FACTORS[self.si].items() if f == self.factor)

    def convert(self, values: np.ndarray) -> np.ndarray:
        """Convert values to SI, and leave placeholders as they are."""
        if self.factor == 1:
            return values
        ordinary = np.abs(values) < PLACEHOLDER
        # 9 / 1000 is the number nearest to 0.009, and 9 * 0.001 is not.
        operation, operand = (np.divide, 1 / self.factor) if self.factor < 1 else (np.multiply, self.factor)
        return operation(values, operand, out=values.copy(), where=ordinary)


def plain(text: str) -> str:
    """Spell a unit as FACTORS does, and return nothing for a pure number."""
    text = (
        unicodedata.normalize("NFKC", text[:40])
        .replace("\N{GREEK SMALL LETTER MU}", "u")
        .replace("\N{MINUS SIGN}", "-")
    )
    text = re.sub(r"[\s^*·⋅.(){}\[\]]|-(?!\d)", "", text)
    return "" if text == "1" else text


def find(text: str, allowed: tuple[str, ...]) -> Unit | None:
    """Find a unit among the multiples of these SI units. Case counts only where it must, as in mPa and MPa."""
    spelling = plain(text)
    for same in (str, str.casefold):
        found = {
            Unit(si, factor) for si in allowed for name, factor in FACTORS[si].items() if same(name) == same(spelling)
        }
        if len(found) == 1:
            return found.pop()
    return None


def required(text: str, allowed: tuple[str, ...], owner: str) -> Unit:
    if (unit := find(text, allowed)) is None:
        raise InputError(
            f"the unit {text[:30]!a} of {owner} is unknown, ambiguous or of another quantity: "
            f"convert the values to {' or '.join(allowed)}, and state that unit"
        )
    return unit
