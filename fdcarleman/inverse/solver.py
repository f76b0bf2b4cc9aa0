"""The inverse solver, and the one call that builds and runs it."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import firedrake as fd
from firedrake.petsc import PETSc

from fdcarleman.assimilate.smoother import Keep, smooth
from fdcarleman.carleman.cauchy import Unsupported
from fdcarleman.carleman.methods import carleman_picard
from fdcarleman.errors import ConvergenceError, InputError, Interrupted
from fdcarleman.flow.frames import Frames
from fdcarleman.inverse.cables import with_cables_mended
from fdcarleman.inverse.conversion import in_users_units, in_viscous_units
from fdcarleman.inverse.monitor import Callback, monitor
from fdcarleman.inverse.result import Reconstruction
from fdcarleman.inverse.verdict import judge
from fdcarleman.inverse.working_mesh import WorkingMesh
from fdcarleman.observe.record import Sets, posed, selected, sets_of
from fdcarleman.problem.estimate import Estimate
from fdcarleman.problem.experiment import Experiment
from fdcarleman.problem.inverse import InverseProblem
from fdcarleman.problem.options import SolverOptions
from fdcarleman.problem.settings import TABLE, Settings, checked, described
from fdcarleman.runtime.entry import entry_point
from fdcarleman.runtime.interrupt import now_and_then
from fdcarleman.runtime.log import log, warn
from fdcarleman.runtime.memory import TooLarge
from fdcarleman.runtime.options import unused_messages
from fdcarleman.runtime.progress import stage


class InverseSolver:
    """This solves an `InverseProblem`, and then further data sets on the same working mesh.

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
        self._options = SolverOptions(options_prefix, solver_parameters)
        self._given = checked(settings)
        self._working: WorkingMesh | None = None

    @PETSc.Log.EventDecorator("fdc_reconstruct")
    @entry_point
    def solve(
        self,
        data: Sets | None = None,
        *,
        initial_guess: Any = None,
        callback: Callback | None = None,
        truth: Any = None,
        checkpoint: Callback | None = None,
    ) -> Reconstruction:
        """Reconstruct the flow.

        Args:
            data: The readings; by default the problem's own.
            initial_guess: A velocity field, held for all time, or an earlier result, in place of the Carleman start.
            callback: A function that is given the result so far, after each step of the `history`.
            truth: The true initial state, as for `write_output`. It only adds each step's errors to the `history`.
            checkpoint: A function that is given a long record's result so far, every few seconds, so as to save it.

        Returns:
            The recovered flow.

        Raises:
            InputError: The data or the guess cannot be used, or the problem will not fit in memory.
            ConvergenceError: The iteration failed, or a linear solve did.
        """
        problem = self.problem if data is None else self.problem.with_data(data)
        if self._given.keys() & {"since", "until", "steady"}:
            problem = problem.with_data(selected(problem.data, self._given))
        stage("preparing the mesh and the readings")
        working = self._working = self._working or WorkingMesh(problem, self._given)
        working.refinements = 0

        def judged(estimate: Estimate, is_last: bool = True) -> Reconstruction:
            fit = judge(estimate, Settings(**self._given), is_last)
            estimate.warnings += unused_messages(self._options.unused())
            return working.returned(in_users_units(estimate, fit, self._given), problem)

        keep = checkpoint and now_and_then(problem.mesh.comm, lambda so_far: checkpoint(judged(so_far(), False)))

        def estimated(experiment: Experiment) -> Estimate:
            watch = monitor(problem, working, experiment, self._given, self._options, callback, truth)
            guess = in_viscous_units(experiment, working.guess(initial_guess))
            return self._estimate(replace(experiment, monitor=watch), guess, working.degree, keep)

        def fitted(data: Sets) -> Estimate:
            return working.fitted(problem if data is problem.data else problem.with_data(data), estimated)

        estimate = with_cables_mended(fitted(problem.data), fitted)
        stage("checking the result")
        result = judged(estimate)
        for message in result.warnings:
            warn(problem.mesh.comm, message)
        if estimate.is_interrupted:
            raise Interrupted(result)
        if estimate.failure:
            raise ConvergenceError(estimate.failure, result.history, result)
        return result

    def _estimate(
        self, experiment: Experiment, guess: Frames | None, degree: int | None, keep: Keep | None
    ) -> Estimate:
        """Carleman-Picard gives the first trajectory, unless there is a guess, and the smoother finishes."""
        settings, options = Settings(**self._given), self._options
        stage("Carleman-Picard")
        data = experiment.problem.data
        if settings.method == "paper" or not settings.newton:
            if data.steady or any(one.lag is not None for one in sets_of(data)):
                raise InputError("steady readings and a lag need the default method, with newton left at 'auto'")
            try:
                return carleman_picard(experiment, self._given, options, guess)
            except Unsupported as error:
                raise InputError(f"{error}: use the default method, and leave newton at 'auto'") from None
        history, used = [], {}
        # The least-squares steps know nothing of the flow at an open wall.
        if guess is None and not experiment.is_open and not data.steady:
            try:
                start = carleman_picard(experiment, self._given, options, None)
                guess, history, used = None if start.failure else start.frames, start.history, start.settings
            except (Unsupported, TooLarge) as error:
                log(experiment.sensors.comm, f"starting from the flow that the walls drive, or from rest: {error}")
        stage("fitting the flow")
        estimate = smooth(
            experiment, replace(settings, degree=settings.degree or degree or 0), options, guess, history, keep
        )
        estimate.settings = used | estimate.settings
        return estimate


def reconstruct(
    mesh: fd.MeshGeometry,
    data: Sets,
    *,
    viscosity: float | None = None,
    force: Any = None,
    wall_velocity: Any = None,
    outflow: int | str | Iterable[int | str] = (),
    slip: int | str | Iterable[int | str] = (),
    axis: int | str | Iterable[int | str] = (),
    initial_guess: Any = None,
    callback: Callback | None = None,
    truth: Any = None,
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str = "fdc_",
    **settings: Any,
) -> Reconstruction:
    """Recover the velocity and pressure at the first reading, and through the window, from the readings.

    No setting is needed. Under MPI, every rank makes the call with the same data.

    Args:
        mesh: The domain, from `load_mesh` or from Firedrake.
        data: The readings, in the mesh's units: a BoundaryData, a Probes, or a list of those, each with its own times.
        viscosity: The kinematic viscosity, in place of the data's own. The data may correct it.
        force: The steady force per unit mass: UFL, a Function, a tuple or "unknown". That is the default in a closed
            vessel. With an inlet, an outlet or an OpenFOAM case, the default is no force beyond gravity.
        wall_velocity: The velocity of inlets and moving walls, as for `simulate`, in place of the data's `u`.
        outflow: The tags of open walls.
        slip: The tags of free-slip or symmetry walls.
        axis: The tag of the axis, if the 2D mesh is a meridian plane of an axisymmetric flow without swirl.
        initial_guess: A velocity field, held for all time, or an earlier result, in place of the Carleman start.
        callback: A function that is given the result so far, after each step of the `history`.
        truth: The true initial state, as for `write_output`. It only adds each step's errors to the `history`.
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
    data = posed(data, checked(settings))
    problem = InverseProblem(
        mesh, data, viscosity=viscosity, force=force, wall_velocity=wall_velocity, outflow=outflow, slip=slip, axis=axis
    )
    solver = InverseSolver(problem, solver_parameters=solver_parameters, options_prefix=options_prefix, **settings)
    return solver.solve(initial_guess=initial_guess, callback=callback, truth=truth)


def _with_settings(docstring: str) -> str:
    before = docstring.partition("{settings}")[0]
    indent = before[before.rfind("\n") + 1 :]
    entries = (
        textwrap.fill(f"{name}: {described(name)}.", 116, initial_indent=indent, subsequent_indent=indent + "    ")
        for name in TABLE
    )
    return docstring.replace(indent + "{settings}", "\n".join(entries))


reconstruct.__doc__ = _with_settings(reconstruct.__doc__ or "")
