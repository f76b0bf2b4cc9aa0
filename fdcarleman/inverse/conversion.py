"""Between the user's units and the viscous ones that the solver works in."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.flow.frames import Frames
from fdcarleman.inverse.fitted_readings import fitted_readings
from fdcarleman.inverse.result import Reconstruction, solution_of
from fdcarleman.inverse.solution import Solution
from fdcarleman.mesh.functions import nodal_function
from fdcarleman.problem.estimate import VISCOSITY, Estimate, Spread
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
    experiment, frames = estimate.experiment, estimate.frames
    problem, scales, readings, d = (
        experiment.problem,
        experiment.scales,
        experiment.readings,
        frames.mesh.geometric_dimension,
    )
    units, times = np.r_[[scales.speed] * d, scales.pressure], experiment.clock(frames.times)
    times[-1] = (
        problem.data.times[np.abs(readings.times - frames.times[-1]).argmin()]
        if frames.times[-1] in readings.times
        else times[-1]
    )
    values, x = (
        frames.values * units,
        scales.positions(experiment.nodal("x", fd.SpatialCoordinate(problem.mesh), frames.degree)),
    )
    values[..., -1] += scales.pressure * (x @ readings.gravity + readings.gauge)
    solution = Solution(
        Frames(problem.mesh, frames.degree, times, values),
        nodal_function(problem.mesh, frames.degree, scales.force * (estimate.force + readings.gravity), "body_force"),
        estimate.conditions or problem.conditions,
        fitted_readings(estimate),
        _spread(experiment, estimate.deviations, times) if estimate.fit and estimate.deviations else None,
        record_end=problem.data.times[-1],
    )
    settings = dict.fromkeys([*TABLE, "residual_reason"]) | reported(
        Settings(**given), ["method", "since", "until", "max_iterations"]
    )
    settings |= {"length_scale": scales.length, "time_scale": scales.time, "force_known": problem.force is not None}
    settings["density"] = problem.data.density
    viscosity, converged = problem.viscosity * estimate.factors[VISCOSITY], estimate.fit is not None
    return Reconstruction(
        solution, viscosity, converged, estimate.history, settings | estimate.settings, fit, estimate.warnings
    )


def _spread(experiment: Experiment, spread: Spread, times: np.ndarray) -> Spread:
    """Return the smoother's deviations in the user's units. They stay in single precision."""
    scales, mesh, fields, root = experiment.scales, experiment.problem.mesh, spread.fields, spread.pressure_root
    assert root and spread.integrals is not None and spread.stresses is not None
    d, speed, pressure = mesh.geometric_dimension, scales.speed, np.float32(scales.pressure)
    area = scales.length ** (2 if experiment.problem.axis else d - 1)
    return Spread(
        Frames(mesh, fields.degree, times, fields.values * np.r_[[speed] * d, pressure].astype("f4")),
        spread.integrals * np.r_[speed, [pressure] * d] * area,
        scales.centre + scales.length * spread.wall_points,
        spread.stresses * pressure,
        Frames(mesh, root.degree, times, root.values * pressure),
    )
