"""When the data prefer another viscosity than the one given, and what is said of it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# The viscosity is moved only if that removes this share of the squared misfit. The model's own errors are
# correlated, so far less would pass a test that took them for noise.
CLEAR_GAIN = 0.05
# Shear probes that read a few percent high against the taps would pass for another viscosity, which harms the flow far
# more. So their calibration is fitted too, if that removes this share of what the viscosity alone would leave.
CLEAR_CALIBRATION = 0.2
# A change below the first share is not worth another solve. One above the second is past the linear model's reach.
SETTLED, LONGEST_STEP = 0.002, 0.35
MOST_STEPS = 7


@dataclass(frozen=True)
class Preference:
    """What one Gauss-Newton step in the viscosity would do, with the flow fitted afresh."""

    #: As a share of the viscosity.
    change: float
    #: The share of the squared misfit that it would remove.
    gain: float
    #: The standard deviation of the change, as if the misfit were noise.
    scatter: float
    #: The least change that would be clear. The model's errors may move a fitted viscosity as far.
    resolution: float

    @classmethod
    def of(cls, slope: float, curvature: float, misfit: float, count: int) -> Preference:
        """For a squared misfit of `count` data that is misfit − 2 slope · change + curvature · change²."""
        if not (curvature > 0 and misfit > 0):
            return cls(0.0, 0.0, 0.0, 0.0)
        reach = float(np.sqrt(misfit / curvature))
        change = float(slope / curvature)
        return cls(change, (change / reach) ** 2, reach / count**0.5, reach * CLEAR_GAIN**0.5)

    @classmethod
    def beside_calibration(cls, slopes: np.ndarray, curvatures: np.ndarray, misfit: float, count: int) -> Preference:
        """`of` for two unknowns: the viscosity, and then a factor on all the shear readings."""
        alone, ((first, across), (_, second)) = cls.of(slopes[0], curvatures[0, 0], misfit, count), curvatures
        if not (first > 0 and first * second > across**2):
            return alone
        further = (slopes[1] - across * slopes[0] / first) ** 2 / (second - across**2 / first)
        if further <= CLEAR_CALIBRATION * (1 - alone.gain) * misfit:
            return alone
        return cls.of(slopes[0] - across * slopes[1] / second, first - across**2 / second, misfit, count)

    @property
    def clear(self) -> bool:
        return self.gain > CLEAR_GAIN and abs(self.change) > SETTLED

    @property
    def factor(self) -> float:
        return float(np.exp(np.clip(self.change, -LONGEST_STEP, LONGEST_STEP)))

    def deviation(self, tolerance: float, fitted: bool) -> float:
        """What is left uncertain of a given or a `fitted` viscosity, the change that was not made included."""
        return min(float(np.hypot(self.change, self.resolution if fitted else self.scatter)), tolerance)


def within(ratio: float, tolerance: float) -> bool:
    """Whether the given and the likelier viscosity differ by no more than this share of either."""
    return 1 - min(ratio, 1 / ratio) <= tolerance


def beyond_tolerance(given: float, likelier: float, tolerance: float) -> str:
    return (
        f"poor fit: the data contradict the model at the given viscosity of {given:.4g}, so do not trust this result. "
        f"The likelier viscosity is {likelier:.4g}, beyond viscosity_tolerance = {tolerance:g}: check its value and "
        "the units, or raise the tolerance"
    )
