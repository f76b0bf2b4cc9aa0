"""The errors of a result against a known initial state."""

from __future__ import annotations

from typing import Any

import numpy as np

from fdcarleman.fields.truth import as_truth
from fdcarleman.inverse.result import Reconstruction, checked_result
from fdcarleman.runtime.entry import entry_point


@entry_point
def errors(result: Reconstruction, truth: Any) -> dict[str, float]:
    """Relative L² errors of the initial state, in percent: velocity_x, velocity_y, (velocity_z,) velocity, pressure.

    `truth` is a Simulation, a (velocity, pressure) pair, a mapping with `points`, `u0`, `p0` and perhaps `weights`,
    or the path of an .npz file of those or of a checkpoint. The pressures are compared as they stand, with no mean
    taken off: the result keeps the readings' gauge, and so must the truth. Where the truth is zero the error is NaN.
    """
    truth = as_truth(truth, checked_result(result).mesh)
    *components, pressure = truth.squares(result.initial_velocity, result.initial_pressure)
    squares = {f"velocity_{axis}": pair for axis, pair in zip("xyz", components, strict=False)}
    squares |= {"velocity": sum(components), "pressure": pressure}
    return {name: float(100 * np.sqrt(error / size)) if size else np.nan for name, (error, size) in squares.items()}
