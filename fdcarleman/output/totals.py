"""The flow rate through each tag of the wall and the force on it, in time."""

from __future__ import annotations

from dataclasses import dataclass

import firedrake as fd
import numpy as np
from matplotlib.figure import Figure

from fdcarleman.errors import InputError
from fdcarleman.inverse.result import Reconstruction, solution_of
from fdcarleman.inverse.wall_series import wall_series
from fdcarleman.mesh.extent import bounding_box
from fdcarleman.mesh.tags import WHOLE_WALL, tag_names
from fdcarleman.output.captions import Captions, verbatim
from fdcarleman.output.curves import Chart, Curve, chart_figure
from fdcarleman.output.schedule import with_progress
from fdcarleman.runtime.log import log
from fdcarleman.wall.geometry import Wall

# The charts that a figure has room for. The table has all.
SHOWN_TOTALS = 24
# A curve below this share of the flow's own size is rounding error.
NEGLIGIBLE_TOTAL = 1e-9


@dataclass(frozen=True)
class Total:
    #: The tag's name, or else its number.
    tag: str
    #: The component of the force; empty for the flow rate.
    axis: str
    curve: Curve
    is_zero: bool


def wall_totals(result: Reconstruction, times: np.ndarray) -> list[Total]:
    """Every rank must call this."""
    mesh, solution, tags, found = result.mesh, solution_of(result), _tags(result.mesh), {}
    for tag in with_progress(mesh.comm, "integrating over the wall", tags):
        try:
            found[tag] = wall_series(result, solution, tag, times)
        except InputError:  # which must not cost the user the result
            log(mesh.comm, f"tag {tag} is not the same on the working mesh, so its flow rate and force are left out")
    if not found:
        tags, found = {WHOLE_WALL: "wall"}, {WHOLE_WALL: wall_series(result, solution, WHOLE_WALL, times)}
    # A force is a speed squared times an area, and a flow rate is the speed times the area.
    force_size = max(np.abs(values[:, 1:]).max() for values, _ in found.values())
    rate_size = np.sqrt(force_size * np.ptp(bounding_box(mesh), axis=0).max() ** (mesh.geometric_dimension - 1))
    totals = []
    for tag, (all_values, all_deviations) in found.items():
        for axis, values, deviations in zip(["", *"xyz"], all_values.T, all_deviations.T, strict=False):
            is_zero = np.abs(values).max() <= NEGLIGIBLE_TOTAL * (force_size if axis else rate_size)
            # A slip wall is closed only weakly, and so lets through the elements' error.
            is_closed = not axis and tag in solution.conditions.slip
            totals.append(Total(tags[tag], axis, Curve(times, values, deviations), is_zero or is_closed))
    return totals


def totals_table(totals: list[Total]) -> dict[str, np.ndarray]:
    """A heading starts with our own word, so that no spreadsheet takes a tag's name for a formula."""
    columns = {"t": totals[0].curve.x}
    for total in totals:
        name = f"force_{total.axis}" if total.axis else "flow_rate"
        columns |= {f"{name}:{total.tag}": total.curve.values, f"{name}_std:{total.tag}": total.curve.deviations}
    return columns


def totals_figure(totals: list[Total], captions: Captions) -> Figure:
    """The flow rates come first. There must be a total that is not zero."""
    d, charts = len({total.axis for total in totals}) - 1, []
    for total in sorted((total for total in totals if not total.is_zero), key=lambda total: bool(total.axis)):
        tag = f"tag {total.tag}" if total.tag.isdecimal() else verbatim(total.tag)
        if total.axis:
            title, symbol = f"force on {tag}", captions(f"$F_{total.axis}/ρ$", f"force in {d}D")
        else:
            title, symbol = f"flow rate out through {tag}", captions("$Q$", f"flux in {d}D")
        charts.append(Chart(title, captions("$t$", "time"), symbol, [total.curve]))
    title = "Flow rates and forces" + " per unit depth" * (d == 2)
    if len(charts) > SHOWN_TOTALS:
        title += f" (the first {SHOWN_TOTALS} of {len(charts)})"
    return chart_figure(title, charts[:SHOWN_TOTALS], 2 if d == 2 and len(charts) <= 12 else 3)


def _tags(mesh: fd.MeshGeometry) -> dict[int | str, str]:
    """The names of the tags that have a share of the wall."""
    wall, names = Wall(mesh), {tag: name for name, tag in tag_names(mesh).items() if not name.isdecimal()}
    tags = sorted(map(int, mesh.exterior_facets.unique_markers))
    return {tag: names.get(tag, str(tag)) for tag in tags if mesh.comm.allreduce(len(wall.tagged([tag])))}
