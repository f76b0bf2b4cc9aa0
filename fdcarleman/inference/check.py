"""The check on a fit: its misfit against what the errors of the readings and of the model explain."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fdcarleman.observe.calibration import Calibration
from fdcarleman.runtime.arrays import share
from fdcarleman.runtime.log import percent

# A squared misfit of this many times what is expected marks a local minimum, or unsound data.
MISFIT_ALLOWED = 2.0
# From this many times on, it is no use to go on from such a fit.
GROSS_MISFIT = 10.0
# An iteration that is far from its end has stalled unless it brings what it measures down to this share.
LEAST_PROGRESS = 0.8
# An error matters from this share of a field on: it is worth Newton's stage, or a warning of its cause.
NOTABLE_ERROR = 0.1
# The user is warned if the readings leave this share of the initial velocity open.
UNCERTAINTY_ALLOWED = 0.3

# What it means that the largest error of each kind leaves the residual along its shape unexplained.
UNEXPLAINED = {
    "gain": "the size of {} is off from one sensor to the next",
    "place": "the pattern of {} is off along the wall",
    "offset": "the steady part of {} is off",
}


@dataclass(frozen=True)
class Fit:
    """Misfits are root mean squares, as shares of the signal's."""

    #: For each quantity, as a share of its readings.
    noise: dict[str, float]
    misfit: float
    from_noise: float
    #: What the noise and the model's error explain together.
    expected: float
    #: The part of that which convection leaves, where the equations are only approached.
    from_convection: float | None = None
    #: The share of the fitted flow that is not divergence-free, and how large it may be.
    divergence: float = 0.0
    divergence_allowed: float = 0.0
    #: The posterior's spread, as a share of the initial velocity.
    uncertainty: float | None = None
    #: For each observation, what its channels are allowed to be off by, and which of those errors do not suffice.
    calibration: dict[str, Calibration] = field(default_factory=dict)
    unexplained: dict[str, list[str]] = field(default_factory=dict)
    #: For each observation that `misfit` leaves out, its own misfit and what is expected of it.
    apart: dict[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def allowed(self) -> float:
        return float(np.sqrt(MISFIT_ALLOWED) * self.expected)

    @property
    def excess(self) -> float:
        """The squared misfit, over the expected one."""
        return float(share(self.misfit**2, self.expected**2))

    @property
    def contradictions(self) -> list[str]:
        """The signs that the data contradict the model."""
        signs = []
        parts = {"": (self.misfit, self.expected)} | {f" of {name}": pair for name, pair in self.apart.items()}
        for which, (misfit, expected) in parts.items():
            if misfit > (allowed := np.sqrt(MISFIT_ALLOWED) * expected):
                signs.append(
                    f"the misfit{which} is {percent(misfit)} of the signal, where {percent(allowed)} is allowed"
                )
        if self.divergence > self.divergence_allowed:
            signs.append(f"{percent(self.divergence)} of the fitted flow is not divergence-free")
        return signs + [UNEXPLAINED[kinds[0]].format(name) for name, kinds in self.unexplained.items() if kinds]

    @property
    def weaknesses(self) -> list[str]:
        """Why a fit without contradictions may still be wrong."""
        if (self.uncertainty or 0) > UNCERTAINTY_ALLOWED:
            return [
                f"the readings leave {percent(self.uncertainty or 0)} of the initial velocity open: "
                "use more sensors or more times, and see initial_velocity_std"
            ]
        if self.allowed > 1:
            return [
                f"the readings cannot confirm this result: their errors and the model's allow a misfit of "
                f"{percent(self.allowed, 0)} of the signal, which a fluid at rest would pass"
            ]
        return []

    def report(self) -> dict[str, Any]:
        figures = {
            "noise": self.noise,
            "misfit": self.misfit,
            "misfit_from_noise": self.from_noise,
            "misfit_from_convection": self.from_convection,
            "misfit_allowed": self.allowed,
        }
        figures |= {f"misfit_of_{name}": misfit for name, (misfit, _) in self.apart.items()}
        if self.uncertainty is not None:
            figures |= {name: getattr(self, name) for name in ("divergence", "divergence_allowed", "uncertainty")}
        return {name: value for name, value in figures.items() if value is not None}
