"""The flow rate through each tag of the wall and the force on it, in time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from fdcarleman.errors import InputError
from fdcarleman.inverse.result import Reconstruction, solution_of, wall_series
from fdcarleman.mesh.tags import WHOLE_WALL, tag_names
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.output.captions import Captions, verbatim
from fdcarleman.output.curves import Chart, Curve, chart_figure
from fdcarleman.output.schedule import with_progress
from fdcarleman.runtime.arrays import peak
from fdcarleman.runtime.log import log

# The charts that a figure has room for. The table has all.
SHOWN_TOTALS = 24
# A force below this share of the largest is rounding error.
NEGLIGIBLE_FORCE = 1e-9
# The least-squares stage closes a solid wall by a penalty. The mean speed through it is below this share of the peak.
LEAKAGE = 1e-4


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
    mesh, solution, wall = result.mesh, solution_of(result), Wall(result.mesh)
    tags, found = _tags(wall), {}
    for tag in with_progress(mesh.comm, "integrating over the wall", tags):
        try:
            found[tag] = wall_series(result, tag, times)
        except InputError:  # which must not cost the user the result
            log(mesh.comm, f"tag {tag} is not the same on the working mesh, so its flow rate and force are left out")
    if not found:
        tags, found = {WHOLE_WALL: "wall"}, {WHOLE_WALL: wall_series(result, WHOLE_WALL, times)}
    force_size = max(np.abs(values[:, 1:]).max() for values, _ in found.values())
    speed = max(peak(mesh.comm, solution.fields(t)[:, :-1]) for t in times[:: 1 + len(times) // 20])
    totals = []
    for tag, (all_values, all_deviations) in found.items():
        # A slip wall lets through the elements' error, however large that is.
        leak = np.inf if tag in solution.conditions.slip else LEAKAGE * speed * _area(wall, tag)
        for axis, values, deviations in zip(["", *"xyz"], all_values.T, all_deviations.T, strict=False):
            is_zero = np.abs(values).max() <= (NEGLIGIBLE_FORCE * force_size if axis else leak)
            totals.append(Total(tags[tag], axis, Curve(times, values, deviations), is_zero))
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


def _tags(wall: Wall) -> dict[int | str, str]:
    """The names of the tags that have a share of the wall."""
    names = {tag: name for name, tag in tag_names(wall.mesh).items() if not name.isdecimal()}
    tags = sorted(map(int, wall.mesh.exterior_facets.unique_markers))
    return {tag: names.get(tag, str(tag)) for tag in tags if _area(wall, tag)}


def _area(wall: Wall, tag: int | str) -> float:
    """Roughly, and with no kernel to compile for each tag."""
    sizes = wall.stretches(*wall.centres())
    return float(wall.mesh.comm.allreduce((sizes if isinstance(tag, str) else sizes[wall.tagged([tag])]).sum()))
