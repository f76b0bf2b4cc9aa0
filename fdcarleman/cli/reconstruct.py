"""`fdcarleman reconstruct` recovers a flow from files of readings, and writes the output folder."""

from __future__ import annotations

import logging
from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np

from fdcarleman.checks import time_tolerance
from fdcarleman.cli.flags import SETTING_FLAGS
from fdcarleman.cli.follow import follow
from fdcarleman.cli.readings import given_readings
from fdcarleman.cli.walls import given_walls
from fdcarleman.data import BoundaryData
from fdcarleman.errors import ConvergenceError, InputError, Interrupted
from fdcarleman.fields.case_truth import CaseTruth, given_truth
from fdcarleman.fields.force import load_force
from fdcarleman.flow.courses import UNKNOWN
from fdcarleman.forecasting import Forecast, forecast
from fdcarleman.forecasting.run import checked_end
from fdcarleman.inverse.result import Reconstruction, solution_of
from fdcarleman.inverse.solver import InverseSolver
from fdcarleman.mesh.load import load_mesh
from fdcarleman.observe.continuation import differ
from fdcarleman.observe.record import posed, selected, sets_of
from fdcarleman.output.checkpoint import load_result, save_result
from fdcarleman.output.folder import write_failure, write_output, write_unfinished
from fdcarleman.output.request import Request
from fdcarleman.output.staging import CHECKPOINT, UNFINISHED, check_folder
from fdcarleman.output.summary import log_outcome
from fdcarleman.problem.inverse import InverseProblem
from fdcarleman.problem.settings import checked
from fdcarleman.runtime.log import log
from fdcarleman.runtime.options import report_unused, unused_options
from fdcarleman.runtime.ranks import on_first_rank


def run(arguments: Namespace) -> None:
    settings = checked_start(arguments)
    mesh = load_mesh(arguments.mesh, scale=arguments.mesh_scale)
    earlier = _earlier(arguments.out, mesh) if arguments.resume else None
    if arguments.follow is not None:

        def advance(given: Namespace, result: Reconstruction | None) -> tuple[Reconstruction, float]:
            problem = _problem(given, mesh, settings, is_piece=result is not None)
            if problem.data.steady:
                raise InputError("--follow needs readings in time, and these are steady")
            return _solved(problem, settings, result), problem.data.times[-1]

        return follow(arguments, mesh.comm, advance, earlier if earlier and earlier.converged else None)
    problem = _problem(arguments, mesh, settings)
    truth = arguments.truth and given_truth(arguments.truth, earlier.mesh if earlier and earlier.converged else mesh)
    if isinstance(truth, CaseTruth):
        truth.check_record(*problem.data.times[[0, -1]])
    guess = arguments.initial_guess and load_result(arguments.initial_guess)
    solve_and_write(arguments, problem, settings, truth, guess, earlier)


def _problem(
    arguments: Namespace, mesh: fd.MeshGeometry, settings: dict[str, Any], is_piece: bool = False
) -> InverseProblem:
    """A later piece of a growing file is read in silence, since it has a gap after the first lines."""
    logging.disable(logging.WARNING if is_piece else logging.NOTSET)
    try:
        sets = [replace(one, warnings=()) if is_piece else one for one in given_readings(arguments, mesh)]
    finally:
        logging.disable(logging.NOTSET)
    if all(one.viscosity is None for one in sets):
        files = " and ".join(map(str, [*arguments.data, *arguments.probes] or [arguments.mesh]))
        raise InputError(f"the viscosity is missing: there is none in {files}, so give --viscosity")
    data = posed(sets, settings)
    return InverseProblem(mesh, data, force=_force(arguments, mesh), **given_walls(arguments, mesh))


def _earlier(folder: Path, mesh: fd.MeshGeometry) -> Reconstruction | None:
    """Load the last run's checkpoint, or else what it wrote when it was interrupted or had finished."""
    paths = folder / CHECKPOINT, folder / UNFINISHED / "result.h5", folder / "result.h5"
    path = on_first_rank(mesh.comm, lambda: next(filter(Path.exists, paths), None))
    log(mesh.comm, f"resuming from {path}" if path else f"there is nothing to resume in {folder}: starting afresh")
    return load_result(path) if path else None


def _solved(
    problem: InverseProblem, settings: dict[str, Any], earlier: Reconstruction | None, **keywords: Any
) -> Reconstruction:
    """Carry an earlier result on through the problem's readings. One that had not converged is only a guess."""
    if earlier is None or not earlier.converged or problem.data.steady:
        keywords["initial_guess"] = earlier or keywords.get("initial_guess")
        return InverseSolver(problem, **settings).solve(**keywords)
    data, ending = selected(problem.data, settings), solution_of(earlier).ending
    if ending and differ(ending.state, data):
        raise InputError("the run to resume was made from other readings than these: leave out --resume")
    if ending and max(one.times[-1] for one in sets_of(data)) <= earlier.window[1] + time_tolerance(*earlier.window):
        return earlier
    return earlier.extended(data, wall_velocity=problem.conditions, checkpoint=keywords.get("checkpoint"))


def _force(arguments: Namespace, mesh: fd.MeshGeometry) -> Any:
    if arguments.force is None or str(arguments.force) == UNKNOWN:
        return arguments.force and UNKNOWN
    if str(arguments.force).lower() == "none":
        return np.zeros(mesh.geometric_dimension)
    return load_force(arguments.force, mesh)


def checked_start(arguments: Namespace) -> dict[str, Any]:
    """Check the solver's settings and the output folder before any long work, and return the settings."""
    given = {name: getattr(arguments, name) for name in SETTING_FLAGS}
    if isinstance(given["working_mesh"], Path):
        given["working_mesh"] = load_mesh(given["working_mesh"], scale=getattr(arguments, "mesh_scale", 1.0))
    settings = checked(given)
    on_first_rank(fd.COMM_WORLD, lambda: check_folder(arguments.out))
    return settings


def requested_output(arguments: Namespace, mesh: fd.MeshGeometry, record: tuple[float, float]) -> dict[str, Any]:
    """Return the keywords of `write_output`, checked against the mesh and the first and last times of the readings."""
    times = arguments.times if arguments.frames is None else arguments.frames
    options = {"times": times, "points": arguments.point, "lines": arguments.line, "movie": arguments.movie}
    options["differences"] = arguments.pressure_difference
    Request.checked(mesh, record, **options)
    return options


def solve_and_write(
    arguments: Namespace,
    problem: InverseProblem,
    settings: dict[str, Any],
    truth: Any,
    guess: Any = None,
    earlier: Reconstruction | None = None,
) -> None:
    comm, deviations, checkpoint = problem.mesh.comm, not arguments.no_deviations, arguments.out / CHECKPOINT
    if arguments.forecast is not False:
        checked_end(problem.data, arguments.forecast)
    options = requested_output(arguments, problem.mesh, (problem.data.times[0], problem.data.times[-1]))
    try:
        watched = None if isinstance(truth, CaseTruth) else truth  # a case is large, and may lack the first instant
        keep = partial(save_result, path=checkpoint)
        result = _solved(problem, settings, earlier, initial_guess=guess, truth=watched, checkpoint=keep)
    except ConvergenceError as error:
        folder = write_failure(error, arguments.out, comm, truth=truth)
        saved = "the history and the best iterate are" if error.best is not None else "the history is"
        raise ConvergenceError(f"{error} ({saved} in {folder})", error.history, error.best) from error
    except Interrupted as stop:
        folder = write_unfinished(stop.best, arguments.out, truth=truth, deviations=deviations)
        on_first_rank(comm, partial(checkpoint.unlink, missing_ok=True))
        log(comm, f"interrupted; the flow up to t = {stop.best.window[1]:.6g} is in {folder}, and --resume goes on")
        raise
    ahead = None if arguments.forecast is False else _forecast(arguments, result, problem.data)
    result.warnings += report_unused(comm, unused_options(), already=result.warnings)
    summary = write_output(result, arguments.out, truth=truth, forecast=ahead, deviations=deviations, **options)
    on_first_rank(comm, partial(checkpoint.unlink, missing_ok=True))
    done = f"{'converged' if result.converged else 'stopped'} after {len(result.history)} iterations"
    log_outcome(comm, summary, f"{done}; the output is in {arguments.out}")


def _forecast(arguments: Namespace, result: Reconstruction, data: BoundaryData) -> Forecast | None:
    """A forecast that cannot be made must not cost the user the result."""
    keep = np.linspace(data.times[0], checked_end(data, arguments.forecast), 11)
    try:
        return forecast(result, data, final_time=keep[-1], keep=keep)
    except (ConvergenceError, InputError) as error:
        result.warnings.append(f"the forecast failed: {error}")
        log(result.mesh.comm, result.warnings[-1], logging.WARNING)
        return None
