"""Figures of fields: a grid of coloured panels. They use no pyplot, so they leave its state and backend alone."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from fdcarleman.output.sections import Section

PANEL_INCHES = 2.7


@dataclass(frozen=True)
class Panel:
    title: str
    section: Section
    values: np.ndarray
    #: The values that set the colour scale, where panels share one.
    scale: np.ndarray | None = None
    is_size: bool = False


def components(section: Section, velocity: str, pressure: str) -> Iterator[tuple[str, str, np.ndarray]]:
    """The key in `errors`, the symbol and the values of each velocity component, then of the pressure."""
    for axis, values in zip("xyz", section.values[velocity].T, strict=False):
        yield f"velocity_{axis}", f"$u_{axis}$", values
    yield "pressure", "$p$", section.values[pressure]


def state_figure(sections: list[Section], title: str, velocity: str, pressure: str, force: str = "") -> Figure:
    rows = [[Panel(symbol, s, values) for _, symbol, values in components(s, velocity, pressure)] for s in sections]
    if force:
        for section in sections:
            parts = section.values[force].T
            row = [Panel(f"force $f_{axis}$", section, part) for axis, part in zip("xyz", parts, strict=False)]
            rows.append(
                [*row, Panel("speed $|u|$", section, np.linalg.norm(section.values[velocity], axis=1), None, True)]
            )
    return _grid(title, rows)


def deviation_figure(sections: list[Section]) -> Figure:
    names = "initial_velocity_std", "initial_pressure_std"
    rows = [[Panel(symbol, s, values, is_size=True) for _, symbol, values in components(s, *names)] for s in sections]
    return _grid("Standard deviation of the initial state", rows)


def comparison_figure(sections: list[Section], errors: Mapping[str, float]) -> Figure:
    """True, recovered and error panels. In 3D they show the plane with the most flow."""
    section = max(sections, key=lambda s: np.mean(s.values["true_velocity"] ** 2))
    truths = components(section, "true_velocity", "true_pressure")
    results = components(section, "initial_velocity", "initial_pressure")
    rows = []
    for (key, symbol, true), (*_, found) in zip(truths, results, strict=True):
        both, size = np.r_[true, found], f", {errors[key]:.1f}% in $L^2$" if np.isfinite(errors[key]) else ""
        rows.append(
            [
                Panel(f"true {symbol}", section, true, both),
                Panel(f"recovered {symbol}", section, found, both),
                Panel(f"|error|{size}", section, np.abs(found - true), is_size=True),
            ]
        )
    return _grid("The initial state against the truth", rows)


def _grid(title: str, rows: list[list[Panel]]) -> Figure:
    width, height = np.ptp(rows[0][0].section.points, axis=0)
    aspect = float(np.clip(height / width, 1 / 6, 2))
    if aspect < 0.4 and len(rows) < len(rows[0]):  # long panels are better stacked
        rows = [list(column) for column in zip(*rows, strict=True)]
    across = PANEL_INCHES / np.sqrt(aspect)
    size = len(rows[0]) * (across + 1.3), len(rows) * (across * aspect + 0.65) + 0.4
    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(title)
    for axes, panel in zip(figure.subplots(len(rows), len(rows[0]), squeeze=False).flat, sum(rows, []), strict=True):
        _draw(axes, panel)
    return figure


def _draw(axes: Axes, panel: Panel) -> None:
    section, values = panel.section, np.nan_to_num(panel.values, posinf=0, neginf=0)
    scale = values if panel.scale is None else np.nan_to_num(panel.scale, posinf=0, neginf=0)
    low, high = scale.min(), scale.max()
    if panel.is_size:
        colours, low, high = "viridis", 0, high or 1
    elif low * high > 0 and high - low > 1e-9 * abs(high) and min(abs(low), abs(high)) > high - low:
        colours = "cividis"  # far from zero, as an absolute pressure is
    else:
        colours, high = "RdBu_r", max(-low, high) or 1
        low = -high
    triangulation = Triangulation(section.points[:, 0], section.points[:, 1], section.triangles)
    image = axes.tripcolor(triangulation, values, shading="gouraud", cmap=colours, vmin=low, vmax=high)
    axes.add_collection(LineCollection(list(section.outline), colors="0.15", linewidths=0.8, clip_on=False))
    axes.set_title(", ".join(filter(None, [panel.title, section.label])), fontsize=11)
    if section.label:
        axes.set(xlabel="xyz"[section.axes[0]], ylabel="xyz"[section.axes[1]])
    axes.set(aspect="equal", frame_on=False, xmargin=0.01, ymargin=0.01)
    axes.locator_params(nbins=4)
    bar_axes = axes.inset_axes((1.04, 0, 0.04, 1))
    axes.figure.colorbar(image, cax=bar_axes, ticks=MaxNLocator(5))
    bar_axes.ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True)
    bar_axes.yaxis.set_offset_position("left")
    bar_axes.yaxis.offsetText.set_fontsize(8)
    for each in (axes, bar_axes):
        each.tick_params(labelsize=8, length=2)
