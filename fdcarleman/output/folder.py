"""A result is written as a folder of figures, tables, VTK files, a checkpoint and a summary."""

from __future__ import annotations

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
from fdcarleman.files import writing
from fdcarleman.forecasting import Forecast
from fdcarleman.inverse.result import Reconstruction, checked_result, solution_of, with_solution
from fdcarleman.output.along_wall import tables_along_wall
from fdcarleman.output.charts import history_figure
from fdcarleman.output.checkpoint import initial_fields, save_result
from fdcarleman.output.figures import Drawings, drawings
from fdcarleman.output.layout import save
from fdcarleman.output.movie import write_movie, write_snapshots
from fdcarleman.output.paraview import write_averages, write_flow, write_state
from fdcarleman.output.request import Request, curve_times, is_lasting, stored_steps
from fdcarleman.output.scoring import scored
from fdcarleman.output.staging import FAILED, UNFINISHED, check_folder, staged, summary_in
from fdcarleman.output.summary import describe, doubt, write_summary
from fdcarleman.output.tables import WallSeries, differences_table, lines_table, points_table, tag_label, tag_name
from fdcarleman.runtime.entry import entry_point
from fdcarleman.runtime.log import log
from fdcarleman.runtime.progress import with_progress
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
    differences: Any = None,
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
        differences: Pairs of places, as `result.pressure_difference` takes them, whose pressure differences to write.
            By default they are from the main inlet to each other opening.

    Returns:
        The contents of summary.json.

    Raises:
        InputError: The truth, a time, a point or a line cannot be used, or the folder cannot be written.
    """
    mesh = checked_result(result).mesh
    if forecast is not None and not (isinstance(forecast, Forecast) and forecast.mesh is mesh):
        raise InputError("forecast must be what fdcarleman.forecast returned for this result")
    record = result.window[0], max(result.window[1], solution_of(result).record_end)
    request = Request.checked(mesh, record, times, points, lines, movie, differences)
    return _write(result, as_path("folder", folder), truth, forecast, deviations, request, None)


def write_unfinished(result: Reconstruction, folder: Path, *, truth: Any, deviations: bool) -> Path:
    """Save an interrupted run, and say where. Earlier output stays if it is complete, or else if it got further."""
    comm = result.mesh.comm
    on_first_rank(comm, lambda: check_folder(folder))
    earlier = on_first_rank(comm, lambda: summary_in(folder))
    if earlier.get("window") and not earlier.get("failure"):
        is_further = (earlier["converged"], earlier["window"][1]) > (result.converged, result.window[1])
        folder = folder / UNFINISHED if is_further or not earlier.get("unfinished") else folder
    _write(result, folder, truth, None, deviations, Request(), None)
    return folder


def write_failure(error: ConvergenceError, folder: Path, comm: MPI.Comm, *, truth: Any = None) -> Path:
    """Save the history, the advice and the best iterate, and say where. Earlier good output stays."""
    on_first_rank(comm, lambda: check_folder(folder))
    earlier = on_first_rank(comm, lambda: summary_in(folder))
    if earlier and not earlier.get("failure"):
        folder = folder / FAILED
    if isinstance(error.best, Reconstruction):
        _write(error.best, folder, truth, None, False, Request(), str(error))
        return folder

    def write() -> None:
        with staged(folder) as stage:
            if error.history:
                save(history_figure(error.history), stage / "history.png", doubt(False, []))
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
    comm, times = result.mesh.comm, request.frame_times(result)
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
        if is_lasting(result):
            write_averages(stage / "wall_averages.pvd", result)
        series = WallSeries(result, curve_times(result))
        tables = {"flux_and_force": series.table(), **tables_along_wall(result, times, series.not_solid())}
        if pairs := request.differences or series.pressure_drops():
            tables["pressure_differences"] = differences_table(result, pairs, curve_times(result))
        if request.points:
            tables["at_points"] = points_table(result, request.points, curve_times(result))
        if request.lines:
            tables["along_lines"] = lines_table(result, request.lines, times)
        for tag in series.crossed if solution_of(result).is_steady else ():
            rate, deviation = (part[0, 0] for part in series.found[tag])
            log(
                comm,
                f"the flow rate out through {tag_label(tag_name(result.mesh, tag))} is {rate:.4g}"
                + f" ± {deviation:.2g}" * bool(deviation >= 0),
            )
        for name, table in tables.items():
            on_first_rank(comm, partial(table.write, stage / f"{name}.csv", result))

        log(comm, f"output: the figures{' and the movie' * request.movie}")
        figures = drawings(result, fields, summary, forecast)
        figures |= {name: table.draw for name, table in tables.items() if table.draw}
        words = doubt(result.converged, summary["warnings"])
        on_first_rank(comm, lambda: _save_figures(stage, figures, words))
        if stored_steps(result):  # fields.png has the start
            write_snapshots(stage / "snapshots.png", result, np.linspace(*result.window, 5)[1:], words)
        if request.movie:
            write_movie(stage / "flow.gif", result, request.movie_times(result), words)
        on_first_rank(comm, lambda: write_summary(stage, summary))
    return on_first_rank(comm, lambda: summary_in(folder))


def _save_figures(stage: Path, figures: Drawings, words: str) -> None:
    for name in with_progress(MPI.COMM_SELF, "drawing the figures", figures):
        save(figures[name](), stage / f"{name}.png", words)


@contextmanager
def _shared_stage(comm: MPI.Comm, folder: Path) -> Iterator[Path]:
    """Give all ranks the folder that `staged` makes. Errors name the user's folder, and not the hidden one."""
    with entered_on_first_rank(comm, staged(folder)) as stage, writing(f"in {folder}"):
        try:
            yield stage
        except InputError as error:
            raise InputError(str(error).replace(str(stage), str(folder))) from error
