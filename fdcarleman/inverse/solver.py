"""The inverse solver, and the one call that builds and runs it."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.data import BoundaryData
from fdcarleman.errors import ConvergenceError
from fdcarleman.fields.expressions import vector_expression
from fdcarleman.fields.nodal import nodal_function
from fdcarleman.inverse.estimate import Estimate
from fdcarleman.inverse.experiment import Experiment
from fdcarleman.inverse.methods.base import Method
from fdcarleman.inverse.methods.force_prior import ForcePriorMethod
from fdcarleman.inverse.methods.paper import PaperMethod
from fdcarleman.inverse.options import SolverOptions
from fdcarleman.inverse.prior.fit import contradictions, fit_warnings
from fdcarleman.inverse.problem import InverseProblem
from fdcarleman.inverse.readings.cauchy import CauchyData
from fdcarleman.inverse.readings.dimensionless import settled
from fdcarleman.inverse.result import Deviations, Expansion, Reconstruction
from fdcarleman.inverse.settings import TABLE, Settings, checked, described
from fdcarleman.runtime.entry import entry_point
from fdcarleman.runtime.log import log, warn
from fdcarleman.runtime.options import unused_messages

METHODS: dict[str, type[ForcePriorMethod | PaperMethod]] = {"force-prior": ForcePriorMethod, "paper": PaperMethod}


class InverseSolver:
    """Solves an `InverseProblem`, and then further data sets with the same factorisation and weights.

    Args:
        problem: The mesh, the first data set, and what is known of the fluid.
        solver_parameters: PETSc options, as for `reconstruct`.
        options_prefix: The start of those options' names on the command line.
        **settings: Any of those that `reconstruct` lists.

    Raises:
        InputError: A setting is unknown, or out of its range.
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
        self._method: Method | None = None

    @PETSc.Log.EventDecorator("fdc_reconstruct")
    @entry_point
    def solve(self, data: BoundaryData | None = None, *, initial_guess: Any = None) -> Reconstruction:
        """Reconstruct the flow.

        Args:
            data: The readings; by default the problem's own.
            initial_guess: A velocity field, held for all time, or an earlier result. The default is rest.

        Returns:
            The recovered flow.

        Raises:
            InputError: The data or the guess cannot be used, or the problem will not fit in memory.
            ConvergenceError: The iteration failed, or a linear solve did.
        """
        problem = self.problem if data is None else self.problem.with_data(data)
        if initial_guess is not None and not isinstance(initial_guess, Reconstruction):
            initial_guess = vector_expression("initial_guess", initial_guess, problem.mesh)
        method, experiment, cauchy = self._prepare(problem)
        estimate = method.solve(experiment, cauchy, initial_guess)
        if estimate.converged:
            estimate.fit["consistent"] = not contradictions(estimate.fit)
            estimate.warnings[:0] = fit_warnings(estimate.fit)
        estimate.warnings += unused_messages(self._options.unused())
        result = _in_users_units(estimate, experiment)
        for message in result.warnings:
            warn(problem.mesh.comm, message)
        if estimate.failure:
            raise ConvergenceError(estimate.failure, result.history, result)
        return result

    def _prepare(self, problem: InverseProblem) -> tuple[Method, Experiment, CauchyData]:
        """The kept method if its operators suit these data, or else a new one."""
        if self._method is not None:
            if (experiment := self._method.experiment.repeated(problem)) is not None:
                cauchy = self._method.weighting.coefficients(experiment.readings)
                if self._method.weighting.suits(cauchy):
                    return self._method, experiment, cauchy
            log(
                problem.mesh.comm,
                "these data differ from the last in their sensors, times or viscosity: factorising again",
            )
            self._method = None  # frees the old factorisation first
        experiment = Experiment.of(problem)
        self._method = METHODS[self._settings.get("method", Settings.method)](experiment, self._settings, self._options)
        return self._method, experiment, self._method.weighting.first


@PETSc.Log.EventDecorator("fdc_result")
def _in_users_units(estimate: Estimate, experiment: Experiment) -> Reconstruction:
    problem, scales, readings, times = (
        experiment.problem,
        experiment.scales,
        experiment.readings,
        experiment.problem.data.times,
    )

    def function(name: str, values: np.ndarray) -> fd.Function:
        return nodal_function(problem.mesh, estimate.settings["degree"], values, name)

    def deviations() -> Deviations:
        assert estimate.deviations is not None
        velocity, pressure = estimate.deviations()
        return function("velocity_std", scales.speed * velocity), function("pressure_std", scales.pressure * pressure)

    whole_window = not readings.cut or settled(problem.data, len(readings.times))
    expansion = Expansion(
        function("velocity_coefficients", scales.speed * estimate.velocity),
        function("pressure_coefficients", scales.pressure * estimate.pressure),
        scales.pressure * readings.gauge,
        estimate.time.basis,
        estimate.time.vectors,
        float(times[0]),
        scales.time,
        float(times[-1] if whole_window else times[len(readings.times) - 1]),
    )
    units = {"length_scale": scales.length, "time_scale": scales.time, "force_known": problem.force is not None}
    return Reconstruction(
        expansion,
        function("body_force", scales.force * estimate.force),
        scales.viscosity,
        estimate.converged,
        estimate.history,
        estimate.settings | units,
        estimate.fit,
        estimate.warnings,
        deviations if estimate.deviations else None,
    )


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

    No setting is needed. Under MPI, every rank makes the call with the same data.

    Args:
        mesh: The domain, from `load_mesh` or from Firedrake.
        data: The readings, in the mesh's units.
        viscosity: The kinematic viscosity, in place of the data's own.
        force: The steady force per unit mass, when it is known: UFL, a Function or a tuple.
        initial_guess: A velocity field, held for all time, or an earlier result. The default is rest.
        solver_parameters: PETSc options. A key that starts with a solver's name, such as "velocity_", goes to that
            solver, and any other to both least-squares steps.
        options_prefix: The start of those options' names on the command line.
        {settings}

    Returns:
        The recovered flow. Its `warnings`, which are also raised as ReconstructionWarning, say if it is in doubt.

    Raises:
        InputError: The mesh, the data or a setting cannot be used, or the problem will not fit in memory.
        ConvergenceError: The iteration failed, or a linear solve did.
    """
    problem = InverseProblem(mesh, data, viscosity=viscosity, force=force)
    solver = InverseSolver(problem, solver_parameters=solver_parameters, options_prefix=options_prefix, **settings)
    return solver.solve(initial_guess=initial_guess)


def _with_settings(docstring: str) -> str:
    before = docstring.partition("{settings}")[0]
    indent = before[before.rfind("\n") + 1 :]
    entries = (
        textwrap.fill(f"{name}: {described(name)}.", 116, initial_indent=indent, subsequent_indent=indent + "    ")
        for name in TABLE
    )
    return docstring.replace(indent + "{settings}", "\n".join(entries))


reconstruct.__doc__ = _with_settings(reconstruct.__doc__ or "")
