"""The iterates, as the user's callback sees them, and their errors against a known truth."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fdcarleman.assimilate.model import Model
from fdcarleman.assimilate.pressure import with_free_pressure
from fdcarleman.errors import InputError
from fdcarleman.fields.case_truth import initial_truth
from fdcarleman.fields.truth import percent_errors
from fdcarleman.flow.frames import Frames
from fdcarleman.inverse.conversion import in_users_units
from fdcarleman.inverse.result import Reconstruction
from fdcarleman.inverse.working_mesh import WorkingMesh
from fdcarleman.observe.response import in_between
from fdcarleman.problem.estimate import Estimate
from fdcarleman.problem.experiment import Experiment, Monitor
from fdcarleman.problem.inverse import InverseProblem
from fdcarleman.problem.options import SolverOptions

Callback = Callable[[Reconstruction], object]


def monitor(
    problem: InverseProblem,
    working: WorkingMesh,
    experiment: Experiment,
    given: Mapping[str, Any],
    options: SolverOptions,
    callback: Callback | None,
    truth: Any,
) -> Monitor | None:
    """Return the function that the iterations call after each step. It gives them nothing back."""
    if not (callback is None or callable(callback)):
        raise InputError(f"callback must be a function of the result so far, not {callback!r:.60}")
    truth, history = None if truth is None else initial_truth(truth, problem.mesh, problem.data.times[0]), []

    def watch(record: dict[str, Any], frames: Frames, force: np.ndarray, model: Model | None = None) -> None:
        if model:  # the smoother's states lack the first pressure, and the parts of it that move no fluid
            if len(frames.times) > 1:
                frames.values[0, :, -1] = in_between(frames.times[1:], np.zeros(1), frames.values[1:, :, -1])[0]
            frames, _, gradient = with_free_pressure(model, frames, options)
            force = force + gradient
        history.append(record)
        estimate = Estimate(experiment, frames, force, [*history], {"degree": frames.degree})
        result = working.returned(in_users_units(estimate, {}, given), problem)
        if truth:
            errors = percent_errors(truth.squares(result.initial_velocity, result.initial_pressure))
            record |= {f"{name}_error": errors[name] for name in ("velocity", "pressure")}
        if callback:
            callback(result)

    return watch if callback or truth else None
