"""Which figures a result gets, and their saving."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

from fdcarleman.forecasting import Forecast
from fdcarleman.inverse.result import Reconstruction, solution_of
from fdcarleman.output.captions import Captions
from fdcarleman.output.caution import mark
from fdcarleman.output.charts import errors_figure, history_figure, readings_figure
from fdcarleman.output.field_figures import comparison_figure, deviation_figure, snapshots_figure, state_figure
from fdcarleman.output.fit_figure import fit_figure
from fdcarleman.output.layout import DPI
from fdcarleman.output.meshes import meshes_figure, wireframe
from fdcarleman.output.schedule import stored_steps, with_progress
from fdcarleman.output.sections import Cut
from fdcarleman.output.views import best_view, views_of
from fdcarleman.output.vorticity import vorticity

# By a figure's name, the call that makes it.
Drawings = dict[str, Callable[[], Figure]]

# The shares of a long record at which its flow is drawn. fields.png has its start.
SNAPSHOTS = (0.25, 0.5, 0.75, 1.0)


def drawings(
    result: Reconstruction,
    cuts: list[Cut],
    fields: dict[str, fd.Function],
    summary: Mapping[str, Any],
    forecast: Forecast | None,
) -> Drawings:
    """Every rank must call this. Only the first gets any."""
    solution, captions, (start, end) = solution_of(result), Captions.of(result), result.window
    fields = fields | {"initial_vorticity": vorticity(result.initial_velocity)}
    if forecast is not None:
        final = forecast.final_velocity
        fields |= {"final_velocity": final, "final_pressure": forecast.final_pressure}
        fields["final_vorticity"] = vorticity(final)
    times = start + (end - start) * np.array(SNAPSHOTS if stored_steps(result) else ())
    for k, velocity in enumerate(map(result.velocity, times)):
        fields |= {f"velocity_{k}": velocity, f"vorticity_{k}": vorticity(velocity)}
    sections = [cut.section(fields) for cut in cuts]
    frames = [wireframe(mesh) for mesh in (result.mesh, result.working_mesh) if solution.display]
    if result.mesh.comm.rank:
        return {}

    made: Drawings = {"history": partial(history_figure, result.history)}
    if (readings := solution.readings) is not None:
        outline = sections[0].outline if result.mesh.geometric_dimension == 2 else None
        made["readings"] = partial(fit_figure, readings, outline, start, captions)
        if frames:
            made["meshes"] = partial(meshes_figure, frames[0], frames[1], readings.points, captions)
    if forecast is not None:
        made["forecast_readings"] = partial(readings_figure, forecast, captions)
    if summary.get("errors_in_time"):
        made["errors_in_time"] = partial(errors_figure, summary["errors_in_time"], captions)
    if not sections:  # the middle planes can miss a 3D domain in several pieces
        return made

    moving = "velocity_1" if len(times) else "initial_velocity"  # a long record may start from rest
    views, title = views_of(sections, moving), f"Recovered state at {captions.instant(start)}"
    made["fields"] = partial(state_figure, views, title, "initial", captions, force=True)
    if len(times):
        made["snapshots"] = partial(snapshots_figure, best_view(views, moving), captions.instants(times), captions)
    if "initial_velocity_std" in fields:
        made["deviations"] = partial(deviation_figure, views, captions)
    if summary["errors"] is not None:
        made["comparison"] = partial(comparison_figure, views, summary["errors"], captions)
    if forecast is not None:
        title = f"Forecast at {captions.instant(forecast.kept_times[-1])}"
        made["forecast"] = partial(state_figure, views, title, "final", captions)
    return made


def save_figures(stage: Path, made: Drawings, words: str) -> None:
    """On one rank, and one figure at a time. `words` mark a doubtful result."""
    for name in with_progress(MPI.COMM_SELF, "drawing the figures", made):
        figure = made[name]()
        mark(figure, words)
        figure.savefig(stage / f"{name}.png", dpi=DPI)
