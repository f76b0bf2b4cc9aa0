"""The inverse solver, and the one call that builds and runs it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.data import BoundaryData
from fdcarleman.errors import ConvergenceError
from fdcarleman.fields.expressions import interpolated, vector_expression
from fdcarleman.fields.nodal import nodal_function
from fdcarleman.inverse.coefficients import WallCoefficients
from fdcarleman.inverse.fit import assess
from fdcarleman.inverse.iteration import Iteration
from fdcarleman.inverse.linear import SolverOptions
from fdcarleman.inverse.operators import Operators
from fdcarleman.inverse.picard import PicardMap
from fdcarleman.inverse.prior import Prior
from fdcarleman.inverse.problem import InverseProblem
from fdcarleman.inverse.readings import Readings, settled
from fdcarleman.inverse.result import Deviations, Expansion, Reconstruction
from fdcarleman.inverse.settings import checked
from fdcarleman.inverse.uncertainty import standard_deviations
from fdcarleman.runtime.log import log, warn


class InverseSolver:
    """Solves an `InverseProblem`, and then further data sets with the same factorisation and weights.

    The keywords beside the two for PETSc are the settings in docs/interface.md.
    """

    def __init__(
        self,
        problem: InverseProblem,
        *,
        solver_parameters: Mapping[str, Any] | None = None,
        options_prefix: str = "fdc_",
        **settings: Any,
    ) -> None:
        self.problem = problem
        self._settings = checked(settings)
        self._options = SolverOptions(options_prefix, solver_parameters)
        self._operators: Operators | None = None
        self._prior: Prior | None = None

    @PETSc.Log.EventDecorator("fdc_reconstruct")
    def solve(self, data: BoundaryData | None = None, *, initial_guess: Any = None) -> Reconstruction:
        """Reconstruct from `data`, or else from the problem's own.

        `initial_guess` is a velocity field, held for all time, or an earlier result. The default is rest.
        """
        problem = self.problem if data is None else self.problem.with_data(data)
        if initial_guess is not None and not isinstance(initial_guess, Reconstruction):
            initial_guess = vector_expression("initial_guess", initial_guess, problem.mesh)
        ops, readings, wall = self._prepare(problem)
        force = None if problem.force is None else self._nodal(ops, "force", problem.force) / ops.scales.force
        picard = PicardMap(ops, wall, force)
        iteration = Iteration(picard, picard.at(self._start(ops, initial_guess)), self._prior)
        converged = iteration.run()
        result = self._result(problem, readings, iteration, converged)
        if iteration.failure:
            raise ConvergenceError(iteration.failure, result.history, result)
        if converged:
            self._prior = iteration.prior
        return result

    def _prepare(self, problem: InverseProblem) -> tuple[Operators, Readings, WallCoefficients]:
        """The kept operators if they suit these data, or else new ones."""
        if (ops := self._operators) is not None:
            readings = Readings.of(problem.data, ops.scales).arranged_like(ops.readings)
            if readings is not None and problem.viscosity == ops.scales.viscosity:
                wall = ops.weighting.coefficients(readings)
                if ops.weighting.suits(wall):
                    return ops, readings, wall
            log(ops.comm, "these data differ from the last in their sensors, times or viscosity: factorising again")
            ops = self._operators = self._prior = None  # frees the old factorisation first
        self._operators = ops = Operators(problem, self._settings, self._options)
        return ops, ops.readings, ops.weighting.coefficients(ops.readings)

    def _nodal(self, ops: Operators, name: str, field: Any) -> np.ndarray:
        space = fd.VectorFunctionSpace(self.problem.mesh, "CG", ops.settings.degree)
        return np.array(interpolated(name, field, space).dat.data_ro)

    def _start(self, ops: Operators, guess: Any) -> np.ndarray:
        time = ops.time
        start = np.zeros((ops.spaces.size, time.size, ops.spaces.dimension))
        if isinstance(guess, Reconstruction):
            first, last = guess.window
            for t, weight in zip(*time.basis.quadrature(), strict=True):
                velocity = self._nodal(ops, "initial_guess", guess.velocity(min(first + t * ops.scales.time, last)))
                start += weight * time(t)[:, None] * velocity[:, None]
        elif guess is not None:
            start[:, 0] = np.linalg.norm(time.basis.one) * self._nodal(ops, "initial_guess", guess)
        return start / ops.scales.speed

    @PETSc.Log.EventDecorator("fdc_result")
    def _result(
        self, problem: InverseProblem, readings: Readings, iteration: Iteration, converged: bool
    ) -> Reconstruction:
        picard, iterate, prior = iteration.picard, iteration.best, iteration.prior
        ops, scales, times = picard.operators, picard.operators.scales, problem.data.times

        def function(name: str, values: np.ndarray) -> fd.Function:
            return nodal_function(problem.mesh, ops.settings.degree, values, name)

        def deviations() -> Deviations:
            assert prior is not None
            velocity, pressure = standard_deviations(picard, iterate, prior)
            velocity, pressure = scales.speed * velocity, scales.pressure * pressure
            return function("velocity_std", velocity), function("pressure_std", pressure)

        velocity = iterate.velocity
        if ops.modes is not None:
            velocity = ops.stokes.solenoidal(velocity.swapaxes(1, 2)).swapaxes(1, 2)
        whole_window = not readings.cut or settled(problem.data, len(readings.times))
        expansion = Expansion(
            function("velocity_coefficients", scales.speed * velocity),
            function("pressure_coefficients", scales.pressure * iterate.pressure),
            scales.pressure * readings.gauge,
            ops.time.basis,
            ops.time.vectors,
            float(times[0]),
            scales.time,
            float(times[-1] if whole_window else times[len(readings.times) - 1]),
        )
        force = function("body_force", scales.force * picard.body_force(iterate))
        fit: dict[str, Any] = {}
        warnings: list[str] = []
        if converged:
            fit, warnings = assess(picard, iterate, prior, velocity)
        if not converged and not iteration.failure:
            warnings.append(f"the iteration reached max_iterations with relU = {iteration.history[-1]['relU']:.1e}")
        warnings += ops.plan.warnings + [
            f"unused PETSc option: -{name}" for name in sorted(set(self._options.unused()))
        ]
        for message in warnings:
            warn(ops.comm, message)
        settings = _report(ops, prior) | {"force_known": problem.force is not None}
        spread = deviations if converged and prior is not None else None
        return Reconstruction(
            expansion, force, problem.viscosity, converged, iteration.history, settings, fit, warnings, spread
        )


def _report(ops: Operators, prior: Prior | None) -> dict[str, Any]:
    """Every setting as it was used, in types that JSON holds, and what the choices rested on."""
    settings = asdict(ops.settings) | {
        "carleman_centre": list(ops.settings.carleman_centre),
        "time_vectors": ops.time.size,
        "residual_reason": ops.plan.reason,
        "mode_degree": ops.plan.mode_degree if ops.modes else None,
        "memory_estimate_gb": round(ops.memory / 1e9, 2),
        "length_scale": ops.scales.length,
        "time_scale": ops.scales.time,
    }
    if prior is not None:
        settings |= {"epsilon": prior.epsilon, "prior_order": prior.order, "prior_rate": prior.rate}
    return settings


def reconstruct(
    mesh: fd.MeshGeometry,
    data: BoundaryData,
    *,
    viscosity: float | None = None,
    force: Any = None,
    initial_guess: Any = None,
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str = "fdc_",
    **settings: Any,
) -> Reconstruction:
    """Recover the velocity and pressure at the first reading, and through the window, from readings on the wall.

    No setting is needed. `method` is "force-prior" or "paper", `residual` is "auto", "interior-penalty" or
    "projected", and `degree` is the elements'. docs/interface.md lists the rest. `force` is given when known.
    """
    problem = InverseProblem(mesh, data, viscosity=viscosity, force=force)
    solver = InverseSolver(problem, solver_parameters=solver_parameters, options_prefix=options_prefix, **settings)
    return solver.solve(initial_guess=initial_guess)
