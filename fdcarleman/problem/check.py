"""The check on a fit: its misfit against what the errors of the readings and of the model explain."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fdcarleman.observe.model_error import Calibration
from fdcarleman.runtime.arrays import share
from fdcarleman.runtime.log import percent

# A reduced χ² above this marks a local minimum, or unsound data.
MISFIT_ALLOWED = 2.0
# The user is warned if the readings leave this share of the initial velocity open.
UNCERTAINTY_ALLOWED = 0.3

# This is what it means that the largest error of each kind leaves the residual along its shape unexplained.
UNEXPLAINED = {
    "gain": "the size of {} is off from one sensor to the next",
    "place": "the pattern of {} is off along the wall",
    "offset": "the steady part of {} is off",
}
PUMPED = (
    "a pressure drives fluid in through an outflow, and no inlet is named: give that wall an Inflow (--inflow), or "
    'wall_velocity="unknown" (--unknown-wall) if it is the edge of a view'
)


class Misfit(NamedTuple):
    """These are weighted sums of squares: of a residual, of what the noise and all errors explain, and of the data."""

    squares: float
    noise: float
    expected: float
    signal: float

    @classmethod
    def of(cls, parts: Iterable[Misfit]) -> Misfit:
        return cls(*map(float, np.sum([Misfit(0, 0, 0, 0), *parts], axis=0)))

    @property
    def share(self) -> float:
        return float(np.sqrt(share(self.squares, self.signal)))

    @property
    def allowed(self) -> float:
        """Few readings scatter widely about what they are expected to leave."""
        squares = max(MISFIT_ALLOWED * self.expected, (np.sqrt(self.expected) + MISFIT_ALLOWED) ** 2)
        return float(np.sqrt(share(squares, self.signal)))


@dataclass(frozen=True)
class Fit:
    """The dictionaries have an entry for each observation."""

    #: As a share of the readings.
    noise: dict[str, float]
    parts: dict[str, Misfit]
    #: The posterior's deviation, as a share of the initial velocity.
    uncertainty: float | None = None
    calibration: dict[str, Calibration] = field(default_factory=dict)
    #: The errors of calibration that are as large as they may be, and still too small for the residual.
    unexplained: dict[str, list[str]] = field(default_factory=dict)
    #: Whether the shear and the pressure fit each other with one of them reversed.
    is_reversed: bool = False
    #: The channels that fit worst, in words.
    worst: str = ""
    #: For Carleman-Picard alone, the share by which its initial velocity departs from that of this fit.
    departure: float | None = None
    #: Whether a pressure drives fluid in through a wall that was given as an outflow.
    is_pumped: bool = False
    #: Whether the taps' gains are found to scatter more than real ones do.
    has_scattered_taps: bool = False

    @property
    def is_poor(self) -> bool:
        return (self.departure or 0) > UNCERTAINTY_ALLOWED

    @property
    def whole(self) -> Misfit:
        """This leaves out dp_dn, which converges too slowly to judge a flow by."""
        return Misfit.of(part for name, part in self.parts.items() if name != "dp_dn")

    @property
    def contradictions(self) -> list[str]:
        """These are the signs that the data contradict the model."""
        signs = [
            UNEXPLAINED[kinds[0]].format(name) for name, kinds in self.unexplained.items() if kinds and name != "dp_dn"
        ]
        signs += ["the shear and the pressure oppose each other"] * self.is_reversed
        if (whole := self.whole).share > whole.allowed:
            signs.insert(
                0, f"the misfit is {percent(whole.share)} of the signal, where {percent(whole.allowed)} is allowed"
            )
        return signs + [f"it is worst in {self.worst}"] * bool(signs and self.worst) + [PUMPED] * self.is_pumped

    @property
    def weaknesses(self) -> list[str]:
        """These say why a fit without contradictions may still be wrong."""
        if self.has_scattered_taps:
            return [
                f"the taps fit only with gains that differ by {percent(self.calibration['p'].gain, 0)}: give "
                "gain_error if they do, or else check the clock, the units and the mesh's shape"
            ]
        if (self.uncertainty or 0) > UNCERTAINTY_ALLOWED:
            return [
                f"the readings leave {percent(self.uncertainty or 0)} of the initial velocity open: "
                "use more sensors or a longer record, and see initial_velocity_std"
            ]
        if self.whole.signal and self.whole.allowed > 1:
            return [
                f"the readings cannot confirm this result: their errors and the model's allow a misfit of "
                f"{percent(self.whole.allowed, 0)} of the signal, which a fluid at rest would pass"
            ]
        return []

    def report(self) -> dict[str, Any]:
        whole = self.whole
        figures = {"noise": self.noise, "misfit": whole.share, "misfit_allowed": whole.allowed}
        figures |= {"misfit_from_noise": whole._replace(squares=whole.noise).share}
        figures |= {f"misfit_of_{name}": part.share for name, part in self.parts.items()}
        if self.departure is not None:
            figures["departure"] = self.departure
        if self.uncertainty is not None:
            figures["uncertainty"] = float(np.hypot(self.uncertainty, self.departure or 0))
        return figures
