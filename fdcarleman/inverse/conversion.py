"""From an estimate in viscous units to the result in the user's."""

from __future__ import annotations

from operator import attrgetter
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.fields.nodal import nodal_function
from fdcarleman.inference.parameters import VISCOSITY
from fdcarleman.inverse.estimate import Estimate
from fdcarleman.inverse.expansion import Expansion
from fdcarleman.inverse.experiment import Experiment
from fdcarleman.inverse.result import Deviations, FittedReadings, Reconstruction, Solution
from fdcarleman.inverse.settings import TABLE
from fdcarleman.observe.readings import Readings
from fdcarleman.observe.spans import COURSE_SPANS, span_means, spans
from fdcarleman.observe.steadiness import is_steady_after


@PETSc.Log.EventDecorator("fdc_result")
def in_users_units(estimate: Estimate, fit: dict[str, Any]) -> Reconstruction:
    experiment = estimate.experiment
    problem, scales, readings, degree = (
        experiment.problem,
        experiment.scales,
        experiment.readings,
        estimate.settings["degree"],
    )
    times, basis, make_posterior = problem.data.times, estimate.time.basis, estimate.posterior

    def function(name: str, values: np.ndarray) -> fd.Function:
        return nodal_function(problem.mesh, degree, values, name)

    def deviations() -> Deviations:
        assert make_posterior is not None
        posterior = make_posterior()
        velocity, pressure = (posterior.deviation(attrgetter(name)) for name in ("velocity", "pressure"))
        return function("velocity_std", scales.speed * velocity), function("pressure_std", scales.pressure * pressure)

    used = int(np.searchsorted(readings.times, basis.T, side="right"))
    whole_window = used == len(times) or is_steady_after(
        used, Readings.of(problem.data, scales, horizon=np.inf), readings, experiment.screening
    )
    x = scales.positions(experiment.nodal("x", fd.SpatialCoordinate(problem.mesh), degree))
    expansion = Expansion(
        function("velocity_coefficients", scales.speed * estimate.velocity),
        function(
            "pressure_coefficients", scales.pressure * (estimate.pressure + np.outer(x @ readings.gravity, basis.one))
        ),
        scales.pressure * readings.gauge,
        basis,
        estimate.time.vectors,
        float(times[0]),
        scales.time,
        float(times[-1] if whole_window else times[used - 1]),
    )
    units = {"length_scale": scales.length, "time_scale": scales.time, "force_known": problem.force is not None}
    solution = Solution(
        expansion,
        function("body_force", scales.force * (estimate.force + readings.gravity)),
        estimate.conditions or problem.conditions,
        deviations if make_posterior else None,
        _fitted_readings(estimate, experiment, used),
        record_end=float(times[-1]),
    )
    return Reconstruction(
        solution,
        problem.viscosity * estimate.factors.get(VISCOSITY, 1.0),
        estimate.fit is not None,
        estimate.history,
        dict.fromkeys([*TABLE, "residual_reason", "mode_degree"]) | estimate.settings | units,
        fit,
        estimate.warnings,
    )


def _fitted_readings(estimate: Estimate, experiment: Experiment, used: int) -> FittedReadings:
    readings, sensors, scales, time = experiment.readings, experiment.sensors, experiment.scales, estimate.time
    space = fd.FunctionSpace(sensors.wall.mesh, "CG", estimate.settings["degree"])
    starts = spans(readings.times[:used], COURSE_SPANS)
    functions = span_means(time.basis(readings.times[:used]), starts)
    shear = np.einsum(
        "tk,skd->tsd", functions @ time.vectors, sensors.normal_derivatives(space).read(estimate.velocity)
    )
    # The Newton stage fits the viscosity in the given one's units.
    stress = (estimate.factors.get(VISCOSITY, 1.0) / experiment.factors[VISCOSITY]) ** readings.from_stress
    series = {
        "du_dn": (readings.as_probed(shear) / scales.time, 1 / scales.time / stress),
        "p": (functions @ sensors.values(space).read(estimate.pressure).T * scales.pressure, scales.pressure),
    }
    kept = {
        name: np.array([unit * span_means(readings.quantities[name][:used], starts), fitted])
        for name, (fitted, unit) in series.items()
        if not np.isnan(readings.quantities[name][:used]).all()
    }
    suspects = experiment.problem.data.points[experiment.screening.figures["suspect_sensors"]]
    return FittedReadings(
        scales.time * span_means(readings.times[:used], starts),
        scales.centre + scales.length * sensors.points,
        suspects,
        **kept,
    )
