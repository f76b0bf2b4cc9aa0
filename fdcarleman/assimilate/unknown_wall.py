"""The controls on a wall of unknown velocity, such as the edge of a camera's view.

The velocity is a sum of the wall's smooth shapes. In time it goes as an unknown inflow does: each window adds its own
accelerations, and the last states hand the velocity and its slope on to the next.
"""

from __future__ import annotations

import numpy as np

from fdcarleman.assimilate.controls import UNKNOWN_SHARE, Control, Hyperparameter
from fdcarleman.assimilate.model import Model
from fdcarleman.assimilate.unknown_inflow import STEPS_A_WAVE
from fdcarleman.flow.variations import Variations

# The shapes' deviations are raised to a power, which is the less the rougher the flow is.
SMOOTHNESS = Hyperparameter(0.8, 0.3, 0.2, 1.5)
# A window has so many products of a shape and a course in time for each of its steps, but no more than the last.
PRODUCTS_A_STEP, MOST_PRODUCTS = 16, 500


class UnknownWall(Control):
    """This is the wall's velocity at the start, or in a steady flow, with the Stokes flow that it drives."""

    name, lasts = "unknown wall", False

    def __init__(self, model: Model, speed: float) -> None:
        shapes, self._spectrum = model.walls.shapes
        self.variations = Variations(shapes.shape[2], model.stokes.driven_by_wall(shapes), wall=lambda _: shapes)
        self.hyperprior = Hyperparameter(np.log(speed), 2.0), SMOOTHNESS

    def log_deviations(self, hyperparameters: np.ndarray) -> np.ndarray:
        return hyperparameters[0] + np.log(self.shape) + hyperparameters[1] * np.log(self._spectrum)


class WallChanges(UnknownWall):
    """These are the likeliest changes of that velocity in a window of so many time steps.

    A ramp is among them, since the few directions that a window carries cannot hold the slopes of all the shapes.
    """

    name = "change of the unknown wall"

    def __init__(self, model: Model, begin: float, end: float, steps: int, speed: float) -> None:
        (shapes, spectrum), span, waves = model.walls.shapes, end - begin, np.pi * np.arange(1 + steps // STEPS_A_WAVE)
        sizes = np.outer(spectrum**SMOOTHNESS.mean, 1 / np.r_[1, 2 + waves**2])
        order = np.argsort(-sizes, axis=None, kind="stable")[: min(PRODUCTS_A_STEP * steps, MOST_PRODUCTS)]
        in_space, in_time = np.unravel_index(order, sizes.shape)
        shapes, self._spectrum = shapes[..., in_space], spectrum[in_space]

        def wall(t: float) -> np.ndarray:
            s = (t - begin) / span
            # After the ramp come the (1 − cos ks) / k², which start at rest and have the accelerations cos ks.
            return shapes * np.r_[s / 2, s**2 / 2 * np.sinc(waves * s / (2 * np.pi)) ** 2][in_time]

        self.variations, self.shape = Variations(len(order), wall=wall), span**1.5
        self.hyperprior = Hyperparameter(np.log(UNKNOWN_SHARE * speed / span**1.5), 2.0), SMOOTHNESS
