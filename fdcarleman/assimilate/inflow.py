"""An inflow of unknown speed, whose acceleration is white noise: the prior of a cubic smoothing spline.

A state holds the speed, in its velocity on the inlet. So the last few states hand the speed and its slope on to the
next window, and every window adds its own accelerations.
"""

from __future__ import annotations

import numpy as np

from fdcarleman.assimilate.controls import UNKNOWN_SHARE, Control, Hyperparameter
from fdcarleman.assimilate.model import Model
from fdcarleman.flow.bdf import differences
from fdcarleman.flow.variations import Variations, WallVelocity
from fdcarleman.runtime.arrays import total

# The acceleration has a cosine for so many time steps.
STEPS_A_WAVE = 3


class Accelerations(Control):
    """These are the cosines that make up one inlet's acceleration in a window of so many time steps."""

    lasts = False

    def __init__(self, model: Model, inlet: int, begin: float, end: float, steps: int, speed: float) -> None:
        profile, span = model.walls.profiles[..., inlet], end - begin
        waves = np.pi * np.arange(1 + steps // STEPS_A_WAVE)

        def wall(t: float) -> np.ndarray:
            s = (t - begin) / span
            return profile[..., None] * (s**2 / 2 * np.sinc(waves * s / (2 * np.pi)) ** 2)  # (1 − cos ks) / k²

        self.name, self.variations = f"acceleration of inflow {inlet}", Variations(len(waves), wall=wall)
        # The size is the noise's intensity, which does not depend on the window's length.
        self.shape = span**1.5 * np.sqrt(2 - (waves == 0))
        self.hyperprior = (Hyperparameter(np.log(UNKNOWN_SHARE * speed / span**1.5), 2.0),)


def speeds(model: Model, velocities: np.ndarray) -> np.ndarray:
    """Return those of the unknown inflows, as (times, inlets, ...), from velocities of shape (times, nodes, d, ...)."""
    profiles = model.walls.profiles
    duals = profiles / total(model.comm, np.sum(profiles**2, axis=(0, 1)))
    return total(model.comm, np.einsum("ndi,tnd...->ti...", duals, velocities[:, model.walls.nodes]))


def slopes(model: Model, times: np.ndarray, velocities: np.ndarray) -> np.ndarray:
    """Return the derivative of `speeds` at the last of the times."""
    return np.tensordot(differences(times), speeds(model, velocities), 1)


def continued(model: Model, times: np.ndarray, velocities: np.ndarray, span: float) -> WallVelocity:
    """Return the inflows after these velocities. Their slope fades over a few spans, or a gap would send them off."""
    speed, slope = speeds(model, velocities[-1:])[0], slopes(model, times, velocities)
    return lambda t: model.walls.profiles @ (speed + slope * fading_ramp(t - times[-1], span))


def fading_ramp(t: float, span: float) -> float:
    return float(2 * span * np.tanh(t / (2 * span)))
