"""The error that the elements leave in each channel, from what a higher degree has changed there.

Such an error lasts as long as the flow does, so it cannot average away. It is largest at a corner or in a throat,
where it would pass for a misplaced sensor, or for another viscosity.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdcarleman.assimilate.model import Model
from fdcarleman.flow.frames import interpolation

# Errors of calibration are told apart only if their courses in time differ by this share.
LEAST_VARIATION = 0.1


@dataclass(frozen=True)
class RoughFit:
    """This is a flow on elements of a lower degree, with a state in each row."""

    model: Model
    times: np.ndarray
    states: np.ndarray

    def unresolved(self, model: Model, times: np.ndarray, states: np.ndarray) -> dict[str, np.ndarray]:
        """Return each observation's errors of calibration, as (channels, kinds), for this run of the same inputs."""
        error, found = self.model.element_error, {}
        # The further changes add up as a geometric series.
        before, after = error.at(self.model.degree), error.at(model.degree)
        left = after / (before - after) if before > after else 0.0
        # The first steps adjust the rough start to the finer elements.
        kept = (times > times[-1] / 4) & (times <= self.times[-1])
        for one in model.observations:
            fine = model.read(one, states[kept].T)
            change = fine - self.model.read(one, self.states.T) @ interpolation(self.times, times[kept]).T
            change -= np.median(change, axis=0) if one.is_pressure else 0
            shapes = np.dstack([fine, *(model.slopes(one, states[kept].T) or [0 * fine]), 1 + 0 * fine])
            sizes = np.linalg.norm(shapes, axis=1) + np.finfo(float).tiny
            amounts = np.linalg.pinv(shapes / sizes[:, None], LEAST_VARIATION) @ change[..., None]
            found[one.name] = left * amounts[..., 0] / sizes
        return found
