"""A result as a folder of figures, VTK files, a checkpoint and a summary."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from matplotlib.figure import Figure
from mpi4py import MPI

from fdcarleman.checks import as_path
from fdcarleman.errors import ConvergenceError, InputError
from fdcarleman.fields.truth import as_truth
from fdcarleman.forecasting import Forecast
from fdcarleman.inverse.result import Reconstruction, checked_result, solution_of
from fdcarleman.output.caution import caution, mark
from fdcarleman.output.charts import history_figure, readings_figure
from fdcarleman.output.checkpoint import initial_fields, save_result
from fdcarleman.output.fit_figure import fit_figure
from fdcarleman.output.meshes import meshes_figure, wireframe
from fdcarleman.output.panels import comparison_figure, deviation_figure, state_figure
from fdcarleman.output.scoring import errors
from fdcarleman.output.sections import sections
from fdcarleman.output.staging import FAILED, check_folder, earlier_summary, staged, writing
from fdcarleman.output.summary import describe, write_summary
from fdcarleman.runtime.entry import entry_point
from fdcarleman.runtime.ranks import entered_on_first_rank, on_every_rank, on_first_rank

# Shares of the window at which the flow goes to ParaView: closer at the start, where it changes fastest.
FRAMES = np.linspace(0, 1, 11) ** 2
DPI = 110


@entry_point
def write_output(
    result: Reconstruction,
    folder: str | os.PathLike[str],
    *,
    truth: Any = None,
    forecast: Forecast | None = None,
    deviations: bool = True,
) -> dict[str, Any]:
    """Replace the output in a folder, all or nothing. Every rank must call this.

    Args:
        result: What to write.
        folder: Where. Files in it that no earlier run listed are left alone.
        truth: The true initial state, as for `fdcarleman.output.errors`; it adds the errors and their figure.
        forecast: What `forecast` returned for this result.
        deviations: Whether to compute and write the standard deviations, where the result has any.

    Returns:
        The contents of summary.json.

    Raises:
        InputError: The truth cannot be used, or the folder cannot be written.
    """
    mesh = checked_result(result).mesh
    if forecast is not None and not (isinstance(forecast, Forecast) and forecast.mesh is mesh):
        raise InputError("forecast must be what fdcarleman.forecast returned for this result")
    return _write(result, as_path("folder", folder), truth, forecast, deviations, None)


def write_failure(error: ConvergenceError, folder: Path, comm: MPI.Comm, *, truth: Any = None) -> Path:
    """Save the history, the advice and the best iterate, and say where. Earlier good output stays."""
    on_first_rank(comm, lambda: check_folder(folder))
    earlier = on_first_rank(comm, lambda: earlier_summary(folder))
    if earlier and not earlier.get("failure"):
        folder = folder / FAILED
    if isinstance(error.best, Reconstruction):
        _write(error.best, folder, truth, None, False, str(error))
        return folder

    def write() -> None:
        with staged(folder) as stage:
            _save(stage, {"history": history_figure(error.history)} if error.history else {}, caution(False, []))
            write_summary(stage, {"converged": False, "failure": str(error), "warnings": [], "history": error.history})

    on_first_rank(comm, write)
    return folder


@PETSc.Log.EventDecorator("fdc_output")
def _write(
    result: Reconstruction, folder: Path, truth: Any, forecast: Forecast | None, deviations: bool, failure: str | None
) -> dict[str, Any]:
    comm = result.mesh.comm
    truth = None if truth is None else as_truth(truth, result.mesh)
    with _shared_stage(comm, folder) as stage:
        fields = initial_fields(result, deviations)
        if truth is not None:
            fields["true_velocity"], fields["true_pressure"] = truth.fields
        summary = describe(result, None if truth is None else errors(result, truth), forecast) | {"failure": failure}

        save_result(result, stage / "result.h5", deviations=deviations)
        start, end = result.window
        named = [fd.Function(field.function_space(), val=field.dat, name=name) for name, field in fields.items()]
        _write_vtk(stage / "initial.pvd", comm, [(start, named)])
        _write_series(stage / "flow.pvd", result, start + (end - start) * FRAMES)
        if forecast is not None:
            _write_series(stage / "forecast.pvd", forecast, forecast.kept_times)
        _draw(stage, result, fields, summary, forecast)
        on_first_rank(comm, lambda: write_summary(stage, summary))
    return on_first_rank(comm, lambda: earlier_summary(folder))


@contextmanager
def _shared_stage(comm: MPI.Comm, folder: Path) -> Iterator[Path]:
    """`staged` for all ranks. Its errors name the user's folder, and not the hidden one."""
    with entered_on_first_rank(comm, staged(folder)) as stage, writing(folder):
        try:
            yield stage
        except InputError as error:
            raise InputError(str(error).replace(str(stage), str(folder))) from error


def _write_series(path: Path, flow: Reconstruction | Forecast, times: Iterable[float]) -> None:
    _write_vtk(path, flow.mesh.comm, ((t, (flow.velocity(t), flow.pressure(t))) for t in times))


def _write_vtk(path: Path, comm: MPI.Comm, frames: Iterable[tuple[float, Sequence[fd.Function]]]) -> None:
    # VTKFile would make this folder on one rank while the others wait. Its other writing follows all its messages.
    on_first_rank(comm, path.with_suffix("").mkdir)
    file = on_every_rank(comm, lambda: fd.VTKFile(str(path), comm=comm))
    for t, functions in frames:
        on_every_rank(comm, partial(file.write, *functions, time=float(t)))


def _draw(
    stage: Path,
    result: Reconstruction,
    fields: dict[str, fd.Function],
    summary: dict[str, Any],
    forecast: Forecast | None,
) -> None:
    if forecast is not None:
        fields = fields | {"final_velocity": forecast.final_velocity, "final_pressure": forecast.final_pressure}
    views, solution = sections(result.mesh, fields), solution_of(result)
    frames = [wireframe(mesh) for mesh in (result.mesh, result.working_mesh) if solution.display]

    def draw() -> None:
        figures = {"history": history_figure(result.history)}
        if views:  # the middle planes can miss a 3D domain in several pieces
            title = f"Recovered state at t = {result.window[0]:.9g}"
            figures["fields"] = state_figure(views, title, "initial_velocity", "initial_pressure", "body_force")
        if solution.readings is not None:
            figures["readings"] = fit_figure(
                solution.readings, views[0].outline if result.mesh.geometric_dimension == 2 else None
            )
        if views and "initial_velocity_std" in fields:
            figures["deviations"] = deviation_figure(views)
        if views and summary["errors"] is not None:
            figures["comparison"] = comparison_figure(views, summary["errors"])
        if views and forecast is not None:
            title = f"Forecast at t = {forecast.kept_times[-1]:.9g}"
            figures["forecast"] = state_figure(views, title, "final_velocity", "final_pressure")
        if forecast is not None:
            figures["forecast_readings"] = readings_figure(forecast)
        if frames and solution.readings:
            figures["meshes"] = meshes_figure(frames[0], frames[1], solution.readings.points)
        _save(stage, figures, caution(result.converged, summary["warnings"]))

    on_first_rank(result.mesh.comm, draw)


def _save(stage: Path, figures: dict[str, Figure], words: str) -> None:
    for name, figure in figures.items():
        mark(figure, words)
        figure.savefig(stage / f"{name}.png", dpi=DPI)
