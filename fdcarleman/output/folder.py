"""A result as a folder of figures, VTK files, a checkpoint and a summary."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import ArrayLike

from fdcarleman.checks import as_path
from fdcarleman.errors import ConvergenceError, InputError
from fdcarleman.forecasting import Forecast
from fdcarleman.inverse.result import Reconstruction, checked_result, solution_of, with_solution
from fdcarleman.output.captions import Captions
from fdcarleman.output.caution import caution
from fdcarleman.output.charts import history_figure
from fdcarleman.output.checkpoint import initial_fields, save_result
from fdcarleman.output.curves import write_table
from fdcarleman.output.figures import Drawings, drawings, save_figures
from fdcarleman.output.movie import write_movie
from fdcarleman.output.paraview import write_flow, write_state
from fdcarleman.output.request import Request
from fdcarleman.output.samples import Samples, lines_figure, lines_table, points_figure, points_table
from fdcarleman.output.schedule import curve_times, frame_times, movie_times
from fdcarleman.output.scoring import scored
from fdcarleman.output.sections import cuts
from fdcarleman.output.staging import FAILED, check_folder, earlier_summary, staged, writing
from fdcarleman.output.summary import describe, write_summary
from fdcarleman.output.totals import totals_figure, totals_table, wall_totals
from fdcarleman.runtime.entry import entry_point
from fdcarleman.runtime.log import log
from fdcarleman.runtime.ranks import entered_on_first_rank, on_first_rank


@entry_point
def write_output(
    result: Reconstruction,
    folder: str | os.PathLike[str],
    *,
    truth: Any = None,
    forecast: Forecast | None = None,
    deviations: bool = True,
    times: int | ArrayLike | None = None,
    points: ArrayLike | None = None,
    lines: ArrayLike | None = None,
    movie: bool = False,
) -> dict[str, Any]:
    """Replace the output in a folder, all or nothing. Every rank must call this.

    Args:
        result: What to write.
        folder: Where. Files in it that no earlier run listed are left alone.
        truth: The true initial state, as for `fdcarleman.output.errors`; it adds the errors and their figure.
        forecast: What `forecast` returned for this result.
        deviations: Whether to compute and write the standard deviations, where the result has any.
        times: Those of flow.pvd and of the lines: a count of even times, or a list of times on the readings' clock.
            By default there are 41 for a long record, and else 11, closer at the start of a flow that dies away.
        points: Places in the fluid, of shape (points, d), at which to write the velocity and the pressure in time.
        lines: The ends of lines, of shape (lines, 2, d), along which to write them. Each has 101 even places, of which
            those outside the fluid are left out.
        movie: Whether to write flow.gif. It runs from the first to the last of a list of `times`, or over the window.

    Returns:
        The contents of summary.json.

    Raises:
        InputError: The truth, a time, a point or a line cannot be used, or the folder cannot be written.
    """
    mesh = checked_result(result).mesh
    if forecast is not None and not (isinstance(forecast, Forecast) and forecast.mesh is mesh):
        raise InputError("forecast must be what fdcarleman.forecast returned for this result")
    record = result.window[0], max(result.window[1], solution_of(result).record_end)
    request = Request.checked(mesh, record, times, points, lines, movie)
    return _write(result, as_path("folder", folder), truth, forecast, deviations, request, None)


def write_failure(error: ConvergenceError, folder: Path, comm: MPI.Comm, *, truth: Any = None) -> Path:
    """Save the history, the advice and the best iterate, and say where. Earlier good output stays."""
    on_first_rank(comm, lambda: check_folder(folder))
    earlier = on_first_rank(comm, lambda: earlier_summary(folder))
    if earlier and not earlier.get("failure"):
        folder = folder / FAILED
    if isinstance(error.best, Reconstruction):
        _write(error.best, folder, truth, None, False, Request(), str(error))
        return folder

    def write() -> None:
        with staged(folder) as stage:
            if error.history:
                save_figures(stage, {"history": partial(history_figure, error.history)}, caution(False, []))
            write_summary(stage, {"converged": False, "failure": str(error), "warnings": [], "history": error.history})

    on_first_rank(comm, write)
    return folder


@PETSc.Log.EventDecorator("fdc_output")
def _write(
    result: Reconstruction,
    folder: Path,
    truth: Any,
    forecast: Forecast | None,
    deviations: bool,
    request: Request,
    failure: str | None,
) -> dict[str, Any]:
    comm, times = result.mesh.comm, frame_times(result, request.times)
    truth, scores = scored(result, truth)
    result = result if deviations else with_solution(result, deviations=None)
    with _shared_stage(comm, folder) as stage:
        log(comm, f"output: {'the standard deviations and ' * (solution_of(result).deviations is not None)}result.h5")
        fields = initial_fields(result, deviations)
        if truth is not None:
            fields["true_velocity"], fields["true_pressure"] = truth.fields
        summary: dict[str, Any] = describe(result, forecast) | scores | {"failure": failure}
        save_result(result, stage / "result.h5", deviations=deviations)

        log(comm, "output: the files for ParaView, and the tables")
        write_state(stage / "initial.pvd", result.window[0], fields)
        write_flow(stage / "flow.pvd", result, times)
        if forecast is not None:
            write_flow(stage / "forecast.pvd", forecast, forecast.kept_times)
        charts = _write_tables(stage, result, request, times)

        log(comm, f"output: the figures{' and the movie' * request.movie}")
        planes, words = cuts(result.mesh), caution(result.converged, summary["warnings"])
        figures = drawings(result, planes, fields, summary, forecast)
        on_first_rank(comm, lambda: save_figures(stage, figures | charts, words))
        if request.movie and planes:
            write_movie(stage / "flow.gif", result, planes, movie_times(result, request.times), words)
        elif request.movie:
            log(comm, "there is no movie, since the planes through the mesh's middle miss it", logging.WARNING)
        on_first_rank(comm, lambda: write_summary(stage, summary))
    return on_first_rank(comm, lambda: earlier_summary(folder))


def _write_tables(stage: Path, result: Reconstruction, request: Request, frames: np.ndarray) -> Drawings:
    """And give their figures."""
    captions, times = Captions.of(result), curve_times(result)
    totals, made = wall_totals(result, times), Drawings()
    tables = {"flux_and_force": totals_table(totals)}
    if not all(total.is_zero for total in totals):
        made["flux_and_force"] = partial(totals_figure, totals, captions)
    if request.points:
        samples = Samples.of(result, request.points, times, "reading the flow at the points")
        tables["at_points"], made["at_points"] = points_table(samples), partial(points_figure, samples, captions)
    if request.lines:
        samples = Samples.of(result, request.lines, frames, "reading the flow along the lines")
        tables["along_lines"], made["along_lines"] = lines_table(samples), partial(lines_figure, samples, captions)
    for name, table in tables.items():
        on_first_rank(result.mesh.comm, partial(write_table, stage / f"{name}.csv", table))
    return made


@contextmanager
def _shared_stage(comm: MPI.Comm, folder: Path) -> Iterator[Path]:
    """`staged` for all ranks. Its errors name the user's folder, and not the hidden one."""
    with entered_on_first_rank(comm, staged(folder)) as stage, writing(folder):
        try:
            yield stage
        except InputError as error:
            raise InputError(str(error).replace(str(stage), str(folder))) from error
