"""What stands on a figure's axes. The package has no units, so a figure has them only if the readings did."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fdcarleman.inverse.result import Reconstruction, solution_of

SI_UNITS = {
    "length": "m",
    "time": "s",
    "velocity": "m/s",
    "pressure": "m²/s²",
    "rate": "1/s",
    "acceleration": "m/s²",
    "flux in 2D": "m²/s",
    "flux in 3D": "m³/s",
    "force in 2D": "m³/s²",
    "force in 3D": "m⁴/s²",
}
PRESSURE_SYMBOL = "$p/ρ$"
# The characters of a user's name that a figure has room for.
NAME_LENGTH = 30


@dataclass(frozen=True)
class Labels:
    #: `FittedReadings.labels`.
    given: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, result: Reconstruction) -> Labels:
        return cls(getattr(solution_of(result).readings, "labels", {}))

    @property
    def is_si(self) -> bool:
        """A reader converts what has a unit to SI, and all else must then be in SI already."""
        return any(isinstance(entry, Mapping) and entry.get("unit") for entry in self.given.values())

    def __call__(self, symbol: str, kind: str) -> str:
        return f"{symbol} [{SI_UNITS[kind]}]" if self.is_si else symbol

    def coordinates(self, d: int) -> dict[str, str]:
        """As keywords of `Axes.set`."""
        return {f"{axis}label": self(f"${axis}$", "length") for axis in "xyz"[:d]}

    def instant(self, t: float) -> str:
        return f"t = {t:.12g}{' s' * self.is_si}"

    def instants(self, times: np.ndarray) -> list[str]:
        """With the decimals that tell these rising times apart."""
        if len(times) == 1:
            return [self.instant(times[0])]
        decimals = max(0, 1 - int(np.floor(np.log10(np.diff(times).min()))))
        return [f"t = {t:.{decimals}f}{' s' * self.is_si}" for t in times]

    def reading(self, quantity: str, symbol: str, kind: str) -> tuple[str, float]:
        """The label of a quantity as the user gave it, and the factor from our values to theirs."""
        if not (entry := self.given.get(quantity)):
            return self(symbol, kind), 1.0
        name, factor = verbatim(entry.get("name") or quantity), entry.get("factor", 1.0)
        if entry.get("unit"):
            return f"{name} [{verbatim(entry['unit'])}]", factor
        return self(name, kind) if factor == 1 else name, factor

    def sensor(self, index: int) -> str:
        return verbatim(self.given["sensors"][index]) if self.given.get("sensors") else ""


def verbatim(text: str) -> str:
    """A user's text, which Matplotlib must not take for mathematics."""
    text = "".join(letter if letter.isprintable() else " " for letter in text).strip()
    return (text if len(text) <= NAME_LENGTH else text[: NAME_LENGTH - 1] + "…").replace("$", r"\$")
