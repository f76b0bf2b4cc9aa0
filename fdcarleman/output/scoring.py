"""The errors of a result against a known initial state."""

from __future__ import annotations

from typing import Any

import numpy as np

from fdcarleman.fields.truth import Truth, as_truth
from fdcarleman.inverse.result import Reconstruction, checked_result
from fdcarleman.runtime.entry import entry_point


def scored(result: Reconstruction, truth: Any) -> tuple[Truth | None, dict[str, Any]]:
    """The true initial state, if it is known, and the summary's entries on the errors."""
    initial = None if truth is None else as_truth(truth, result.mesh)
    return initial, {"errors": None if initial is None else errors(result, initial)}


@entry_point
def errors(result: Reconstruction, truth: Any) -> dict[str, float]:
    """Relative L² errors of the initial state.

    The pressures are compared as they stand: the result keeps the readings' gauge, and so must the truth.

    Args:
        result: The reconstruction.
        truth: A Simulation; a (velocity, pressure) pair; a mapping with `points`, `u0`, `p0` and perhaps `weights`;
            or the path of a file of those samples, or of a checkpoint.

    Returns:
        Percent, under velocity_x, velocity_y, velocity_z in 3D, velocity and pressure; NaN where the truth is zero.

    Raises:
        InputError: The truth cannot be read, or does not cover the mesh.
    """
    truth = as_truth(truth, checked_result(result).mesh)
    *components, pressure = truth.squares(result.initial_velocity, result.initial_pressure)
    squares = {f"velocity_{axis}": pair for axis, pair in zip("xyz", components, strict=False)}
    squares |= {"velocity": sum(components), "pressure": pressure}
    return {name: float(100 * np.sqrt(error / size)) if size else np.nan for name, (error, size) in squares.items()}
