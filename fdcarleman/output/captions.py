"""The package has no units, so a figure's axes have them only if the readings did."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from fdcarleman.data.labels.terms import Labels
from fdcarleman.data.labels.units import find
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
# The units of these kinds once they are multiplied by the density.
DYNAMIC_UNITS = {"pressure": "Pa", "force in 2D": "N/m", "force in 3D": "N"}


@dataclass(frozen=True)
class Captions:
    """This labels the axes. A reader converts what has a unit to SI, and all else must then be in SI already."""

    #: The kinds of quantity whose unit is known.
    known: Collection[str] = ()
    density: float | None = None

    @classmethod
    def of(cls, result: Reconstruction) -> Captions:
        if density := result.settings.get("density"):
            return cls(SI_UNITS, density)
        if (readings := solution_of(result).readings) is None:
            return cls()
        return cls.stated([readings.labels, *(probes.labels for probes in readings.probes.values())])

    @classmethod
    def stated(cls, labels: Iterable[Labels]) -> Captions:
        """Readings that state only seconds say nothing of the lengths."""
        units = [term.unit for each in labels for term in each.terms.values() if term.unit]
        return cls(SI_UNITS if any(not find(unit, ("s", "1/s")) for unit in units) else ("time", "rate") * bool(units))

    def __call__(self, symbol: str, kind: str) -> str:
        return f"{symbol} [{SI_UNITS[kind]}]" if kind in self.known else symbol

    def dynamic(self, symbol: str, kind: str) -> tuple[str, float]:
        """Return the label of a pressure or a force, and the factor on our values. Without a density they stay."""
        if self.density:
            return f"${symbol}$ [{DYNAMIC_UNITS[kind]}]", self.density
        return self(f"${symbol}/ρ$", kind), 1.0

    def instants(self, times: np.ndarray | list[float]) -> list[str]:
        """Write rising times with the decimals that tell them apart."""
        form = f".{max(0, 1 - int(np.floor(np.log10(np.diff(times).min()))))}f" if np.ptp(times) else ".12g"
        return [f"t = {t:{form}}{' s' * ('time' in self.known)}" for t in times]

    def reading(self, labels: Labels, quantity: str, symbol: str, kind: str) -> tuple[str, float]:
        """Return the label of a quantity as the user gave it, and the factor from our values to theirs."""
        name, unit, factor = labels.of(quantity)
        if kind == "pressure" and self.density and not unit and factor == 1:
            return self.dynamic("p", kind)
        name = symbol if (name, factor) == (quantity, 1) else verbatim(name)
        return f"{name} [{verbatim(unit)}]" if unit else self(name, kind) if factor == 1 else name, factor


def verbatim(text: str) -> str:
    """Cut a user's text to what a figure has room for, and keep Matplotlib from taking it for mathematics."""
    text = "".join(letter if letter.isprintable() else " " for letter in text).strip()
    return (text if len(text) <= 30 else text[:29] + "…").replace("$", r"\$")
