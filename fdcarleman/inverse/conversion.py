"""Between the user's units and the viscous ones that the solver works in."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.flow.frames import Frames
from fdcarleman.inverse.result import Reconstruction, solution_of
from fdcarleman.inverse.solution import Solution
from fdcarleman.problem.estimate import VISCOSITY, Estimate
from fdcarleman.problem.experiment import Experiment
from fdcarleman.problem.resolution import smoother_degree
from fdcarleman.problem.settings import TABLE, Settings, reported


def in_viscous_units(experiment: Experiment, guess: Any) -> Frames | None:
    """Return an earlier result, or a velocity field, as a flow from time 0 on. Its pressure plays no part."""
    scales, mesh = experiment.scales, experiment.sensors.wall.mesh
    if isinstance(guess, Reconstruction):
        frames = solution_of(guess).frames
        return Frames(mesh, frames.degree, (frames.times - frames.times[0]) / scales.time, frames.values / scales.speed)
    if guess is None:
        return None
    degree = smoother_degree(experiment.sensors)
    velocity = experiment.nodal("initial_guess", guess, degree) / scales.speed
    return Frames(mesh, degree, np.zeros(1), np.pad(velocity, ((0, 0), (0, 1)))[None])


@PETSc.Log.EventDecorator("fdc_result")
def in_users_units(estimate: Estimate, fit: dict[str, Any], given: Mapping[str, Any]) -> Reconstruction:
    problem, scales, solution = estimate.experiment.problem, estimate.experiment.scales, Solution.of(estimate)
    settings = dict.fromkeys([*TABLE, "residual_reason"]) | reported(
        Settings(**given), ["method", "since", "until", "max_iterations"]
    )
    settings |= {"length_scale": scales.length, "time_scale": scales.time, "force_known": problem.force is not None}
    settings["density"] = problem.data.density
    viscosity, converged = problem.viscosity * estimate.factors[VISCOSITY], estimate.fit is not None
    return Reconstruction(
        solution, viscosity, converged, estimate.history, settings | estimate.settings, fit, estimate.warnings
    )
