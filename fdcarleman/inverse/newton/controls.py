"""The unknowns: amplitudes of Stokes modes in the initial state and in the force, and the viscosity."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdcarleman.forward.implicit import Flow
from fdcarleman.forward.modes import StokesModes
from fdcarleman.forward.saddle import TaylorHood
from fdcarleman.inference.evidence import REFERENCE_RATE, Prior
from fdcarleman.runtime.arrays import total

# A force drives a steady flow that falls as 1/κ, so this share of the modes holds all that matters of it.
FORCE_SHARE = 0.25


@dataclass(frozen=True)
class Controls:
    """A point is the amplitudes of the initial state, then those of the force, and last the viscosity's excess."""

    #: The flow at the point zero, on which the prior is centred.
    background: Flow
    modes: StokesModes
    force_count: int

    @property
    def size(self) -> int:
        return len(self.modes.rates) + self.force_count + 1

    @property
    def forces(self) -> np.ndarray:
        return self.modes.velocities[..., : self.force_count]

    def flow(self, point: np.ndarray) -> Flow:
        initial, force, (excess,) = np.split(point, [len(self.modes.rates), -1])
        return Flow(
            self.background.initial_velocity + self.modes.velocities @ initial,
            self.background.force + self.forces @ force,
            self.background.viscosity + float(excess),
        )

    def nearest(self, velocity: np.ndarray, spaces: TaylorHood) -> np.ndarray:
        """The point whose initial state is nearest to this one, with the background's force and viscosity."""
        moments = spaces.mass(velocity - self.background.initial_velocity)
        return np.r_[
            total(spaces.mesh.comm, np.tensordot(moments, self.modes.velocities, 2)), np.zeros(self.force_count + 1)
        ]

    def driven(self, point: np.ndarray, time: float) -> float:
        """The L² norm of the Stokes flow that a point's unknown force builds up in this time."""
        rates = self.modes.rates[: self.force_count]
        return float(np.linalg.norm(point[len(self.modes.rates) : -1] * np.expm1(-rates * time) / rates))

    def weights(self, shape: tuple[float, float], force_weight: float) -> np.ndarray:
        """The prior's weights at ε = 1. The force's are those of a smooth field, whose steady flow has this weight."""
        rates = self.modes.rates
        smooth = force_weight * (1 + rates[: self.force_count] / rates[0]) ** 2 / REFERENCE_RATE**2
        return np.r_[Prior(1.0, *shape).weights(rates), smooth]
