"""The figures that a result gets depend on what it has: readings, deviations, a truth, a forecast."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fdcarleman.flow import Inflow
from fdcarleman.forecasting import Forecast
from fdcarleman.inverse.result import Reconstruction, solution_of
from fdcarleman.output.captions import Captions
from fdcarleman.output.charts import errors_figure, forecast_figure, history_figure
from fdcarleman.output.field_figures import comparison_figure, deviation_figure, solid_figure, state_figure
from fdcarleman.output.paraview import vorticity
from fdcarleman.output.sections import Fields, section
from fdcarleman.output.sensor_figures import meshes_figure, readings_figure, wireframe
from fdcarleman.output.solid import solid_sections
from fdcarleman.output.views import views_of, whole_view

# By a figure's name, the call that makes it.
Drawings = dict[str, Callable[[], Figure]]


def drawings(result: Reconstruction, fields: Fields, summary: Mapping[str, Any], forecast: Forecast | None) -> Drawings:
    """Sample the initial `fields` on every rank, and return the drawings on the first."""
    solution, captions, start = solution_of(result), Captions.of(result), result.window[0]
    fields = fields | {"initial_vorticity": vorticity(result.initial_velocity)}
    fields["midway_velocity"] = result.velocity(sum(result.window) / 2)  # shows the drift of a flow that starts at rest
    if forecast is not None:
        fields |= {"final_velocity": forecast.final_velocity, "final_pressure": forecast.final_pressure}
        fields["final_vorticity"] = vorticity(forecast.final_velocity)
    conditions, readings, solids = solution.conditions, solution.readings, []
    plane = section(result.mesh, fields, conditions.axis)
    outline = plane.outline
    if result.mesh.geometric_dimension == 3:
        stresses = dict(
            zip(("initial_stress", "initial_stress_std"), result.wall_shear_stress(None, start), strict=True)
        )
        inlets = [int(tag) for tag, given in conditions.velocity.items() if isinstance(given, Inflow)]
        sensors = np.empty((0, 3)) if readings is None or readings.p is readings.du_dn else readings.points
        solids = solid_sections(result.mesh, plane, fields | stresses, [*inlets, *conditions.outflow], sensors)
        outline = wireframe(result.working_mesh)[1]
    frames = [wireframe(mesh) for mesh in (result.mesh, result.working_mesh) if solution.display]
    if result.mesh.comm.rank:
        return {}

    made: Drawings = {"history": partial(history_figure, result.history)}
    if readings is not None:
        made["readings"] = partial(readings_figure, readings, outline, start, captions)
        if frames:
            made["meshes"] = partial(meshes_figure, frames, readings.points, captions)
    if forecast is not None:
        made["forecast_readings"] = partial(forecast_figure, forecast, captions)
    if summary.get("errors_in_time"):
        made["errors_in_time"] = partial(errors_figure, summary["errors_in_time"], captions)
    if not len(plane.points):  # it can miss a 3D domain in several pieces
        return made

    views, title = views_of(plane, "midway_velocity"), f"Recovered state at {captions.instants([start])[0]}"
    state, title = ("steady flow", "Recovered steady flow") if solution.is_steady else ("initial state", title)
    draw = partial(solid_figure, views + list(map(whole_view, solids))) if solids else partial(state_figure, views)
    made["fields"] = partial(draw, title, "initial", captions)
    if "initial_velocity_std" in fields:
        of_solid = partial(draw, f"Standard deviation of the {state}", "initial", captions, "_std")
        made["deviations"] = of_solid if solids else partial(deviation_figure, views, state, captions)
    if summary["errors"] is not None:
        made["comparison"] = partial(comparison_figure, views, state, summary["errors"], captions)
    if forecast is not None:
        title = f"Forecast at {captions.instants(forecast.kept_times[-1:])[0]}"
        made["forecast"] = partial(draw, title, "final", captions)
    return made
