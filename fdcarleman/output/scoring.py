"""A result is compared with a known initial state, or with the flow that a case has stored."""

from __future__ import annotations

from typing import Any

from fdcarleman.fields.case_truth import CaseTruth, given_truth, initial_truth
from fdcarleman.fields.truth import Truth, percent_errors
from fdcarleman.inverse.result import Reconstruction, checked_result
from fdcarleman.runtime.entry import entry_point


def scored(result: Reconstruction, truth: Any) -> tuple[Truth | None, dict[str, Any]]:
    """Return the true initial state, if it is known, and the summary's entries on the errors."""
    truth = None if truth is None else given_truth(truth, result.mesh)
    series = {}
    if isinstance(truth, CaseTruth):
        series, truth = {"errors_in_time": _in_time(result, truth)}, truth.state_at(result.window[0])
    return truth, {"errors": None if truth is None else errors(result, truth)} | series


@entry_point
def errors(result: Reconstruction, truth: Any) -> dict[str, float]:
    """Compute the relative L² errors of the initial state.

    The pressures are compared as they stand: the result keeps the readings' gauge, and so must the truth.

    Args:
        result: The reconstruction.
        truth: A Simulation; a (velocity, pressure) pair; a mapping with `points`, `u0`, `p0` and perhaps `weights`;
            or the path of a file of those samples, of a checkpoint, or of an OpenFOAM case that stored that time.

    Returns:
        Percent, under velocity_x, velocity_y, velocity_z in 3D, velocity and pressure; NaN where the truth is zero.

    Raises:
        InputError: The truth cannot be read, or does not cover the mesh.
    """
    truth = initial_truth(truth, checked_result(result).mesh, result.window[0])
    return percent_errors(truth.squares(result.initial_velocity, result.initial_pressure))


def _in_time(result: Reconstruction, case: CaseTruth) -> dict[str, list[float]]:
    stored = case.within(*result.window)
    found = [percent_errors(case.squares(index, result.velocity(t), result.pressure(t))) for index, t in stored]
    return {"times": [t for _, t in stored]} | {name: [one[name] for one in found] for name in ("velocity", "pressure")}
