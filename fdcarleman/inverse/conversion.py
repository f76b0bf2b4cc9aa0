"""From an estimate in viscous units to the result in the user's."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.fields.nodal import nodal_function
from fdcarleman.inference.parameters import VISCOSITY, with_gain
from fdcarleman.inference.posterior import Posterior
from fdcarleman.inverse.estimate import Estimate
from fdcarleman.inverse.expansion import Expansion
from fdcarleman.inverse.fitted_readings import fitted_readings
from fdcarleman.inverse.frames import Frames, LaterDeviations
from fdcarleman.inverse.result import Reconstruction
from fdcarleman.inverse.settings import TABLE
from fdcarleman.inverse.solution import Deviations, Solution
from fdcarleman.inverse.spread import Spread, joined
from fdcarleman.mesh.wall.integrals import WallIntegrals, all_tags


@PETSc.Log.EventDecorator("fdc_result")
def in_users_units(estimate: Estimate, fit: dict[str, Any]) -> Reconstruction:
    """This takes the fields of the rest of the record out of the estimate."""
    experiment, units, shown = estimate.experiment, _Units(estimate), fitted_readings(estimate)
    problem, scales, readings, basis = experiment.problem, experiment.scales, experiment.readings, estimate.time.basis
    x = scales.positions(experiment.nodal("x", fd.SpatialCoordinate(problem.mesh), units.degree))
    hydrostatic, times = x @ readings.gravity, problem.data.times
    expansion = Expansion(
        units.function("velocity_coefficients", scales.speed * estimate.velocity),
        units.function(
            "pressure_coefficients", scales.pressure * (estimate.pressure + np.outer(hydrostatic, basis.one))
        ),
        scales.pressure * readings.gauge,
        basis,
        estimate.time.vectors,
        float(times[0]),
        scales.time,
        estimate.last_time,
    )
    force = units.function("body_force", scales.force * (estimate.force + readings.gravity))
    solution = Solution(expansion, force, estimate.conditions or problem.conditions, None, shown, None, times[-1])
    if rest := estimate.rest:
        for fields in rest.fields:
            fields[:, -1] += hydrostatic + readings.gauge
        solution.rest = units.frames(rest.times, rest.fields)
    if estimate.posterior:
        made = _Deviations(estimate, estimate.posterior, units)
        solution.deviations, solution.later_deviations = made.initial, made.later
    scale = {"length_scale": scales.length, "time_scale": scales.time, "force_known": problem.force is not None}
    unused = dict.fromkeys(experiment.idle_settings)
    return Reconstruction(
        solution,
        problem.viscosity * estimate.factors.get(VISCOSITY, 1.0),
        estimate.fit is not None,
        estimate.history,
        dict.fromkeys([*TABLE, "residual_reason", "mode_degree"]) | estimate.settings | unused | scale,
        fit,
        estimate.warnings,
    )


class _Units:
    def __init__(self, estimate: Estimate) -> None:
        problem, scales = estimate.experiment.problem, estimate.experiment.scales
        self._mesh, self.degree, d = problem.mesh, estimate.settings["degree"], problem.mesh.geometric_dimension
        self._start, self._time = problem.data.times[0], scales.time
        self.of_fields = np.r_[[scales.speed] * d, scales.pressure]
        self.of_integrals = np.r_[scales.speed, [scales.pressure] * d] * scales.length ** (d - 1)

    def function(self, name: str, values: np.ndarray) -> fd.Function:
        return nodal_function(self._mesh, self.degree, values, name)

    def frames(self, times: np.ndarray, fields: list[np.ndarray]) -> Frames:
        for values in fields:
            values *= self.of_fields
        return Frames.taking(self._mesh, self.degree, self._start + self._time * times, fields)


class _Deviations:
    """Those of the first instant cost least, so the later ones wait until they are asked for."""

    def __init__(
        self, estimate: Estimate, make: Callable[[], Iterator[tuple[float, Posterior]]], units: _Units
    ) -> None:
        self._make: Callable[[], Iterator[tuple[float, Posterior]]] | None = make
        self._units, self._mesh = units, estimate.experiment.sensors.wall.mesh
        self._of_rest = estimate.rest.spreads if estimate.rest else []
        self._model_error = with_gain(estimate.model_error, estimate.factors)
        self._viscosity = estimate.factors.get(VISCOSITY, 1.0) / estimate.experiment.factors[VISCOSITY]
        self._later: LaterDeviations | None = None

    def initial(self) -> Deviations:
        if self._make:
            self._posteriors = self._make()
            self._make, self._first = None, next(self._posteriors)[1]  # lets go of the solver and its factorisation
            self._initial = self._units.of_fields * self._first.deviation(joined)
        velocity, pressure = self._initial[:, :-1], self._initial[:, -1]
        return self._units.function("velocity_std", velocity), self._units.function("pressure_std", pressure)

    def later(self) -> LaterDeviations:
        if self._later is None:
            self.initial()
            integrals = WallIntegrals(self._mesh, self._units.degree, self._viscosity, all_tags(self._mesh))
            spreads = [Spread.of(0.0, self._first, integrals, self._model_error)]
            spreads += [Spread.of(*pair, integrals, self._model_error) for pair in self._posteriors]
            times, fields, on_wall = zip(*spreads, *self._of_rest, strict=True)
            frames = self._units.frames(np.array(times), list(fields))
            self._later, self._of_rest = LaterDeviations(frames, self._units.of_integrals * np.array(on_wall)), []
            del self._first
        return self._later
