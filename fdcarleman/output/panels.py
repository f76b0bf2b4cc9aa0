"""A grid of coloured panels. It uses no pyplot, so it leaves its state and backend alone."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from fdcarleman.output.captions import Captions
from fdcarleman.output.layout import label, panel_grid
from fdcarleman.output.views import Raster, View

# Inches for a colour bar and its labels.
BAR_ROOM = 0.75
# The vorticity peaks in thin layers on the wall, which would leave the rest pale. Its colours saturate on this share of
# the area where it is above its mean size.
SATURATED_SHARE = 0.1
# Samples of the velocity in an inch, for the streamlines.
STREAM_SAMPLES = 30
# Streamlines in an inch, at their closest.
STREAMLINES = 7


@dataclass(frozen=True)
class Panel:
    title: str
    view: View
    values: np.ndarray
    kind: Literal["signed", "size", "peaked"] = "signed"
    #: Where panels share a colour scale, the values of them all, along a first axis.
    scale: np.ndarray | None = None
    #: The velocity whose streamlines are drawn.
    stream: np.ndarray | None = None

    def colours(self) -> dict[str, Any]:
        scale = _finite(self.values[None] if self.scale is None else self.scale)[:, self.view.triangles]
        low, high = scale.min(), scale.max()
        if self.kind == "size":
            return {"cmap": "viridis", "vmin": 0, "vmax": high or 1}
        if self.kind == "peaked" and (low or high):
            corners, sizes = self.view.section.points[self.view.triangles], np.abs(scale).mean(axis=2)
            areas = np.broadcast_to(np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])), sizes.shape)
            weights = areas * (sizes >= min(np.average(sizes, weights=areas), sizes.max()))
            low, high = 0, np.quantile(sizes, 1 - SATURATED_SHARE, weights=weights, method="inverted_cdf")
        if low * high > 0 and high - low > 1e-9 * abs(high) and min(abs(low), abs(high)) > high - low:
            return {"cmap": "cividis", "vmin": low, "vmax": high}  # far from zero, as an absolute pressure is
        limit = max(-low, high) or 1
        return {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}


def panel_figure(title: str, panels: list[Panel], columns: int, captions: Captions) -> Figure:
    figure, all_axes = panel_grid(title, [panel.view.inches for panel in panels], columns, BAR_ROOM)
    for axes, panel in zip(all_axes, panels, strict=True):
        x, y = panel.view.section.points.T
        cells = Triangulation(x, y, panel.view.triangles)
        image = axes.tripcolor(cells, _finite(panel.values), shading="gouraud", **panel.colours())
        if panel.stream is not None:
            _streamlines(axes, panel.view, _finite(panel.stream))
        frame(axes, panel, image, captions)
    return figure


def frame(axes: Axes, panel: Panel, image: ScalarMappable, captions: Captions) -> None:
    """All that surrounds the colours: the wall, the axes, the title and the bar."""
    view, width = panel.view, panel.view.inches[0]
    axes.add_collection(LineCollection(list(view.section.outline), colors="0.15", linewidths=0.8, zorder=3))
    x, y = (captions(f"${'xyz'[axis]}$", "length") for axis in view.section.axes)
    label(axes, ", ".join([panel.title, *view.remarks]), x, y, pad=7)
    # A margin of a line's width keeps the wall from being cut in half.
    xlim, ylim = (view.box + np.outer([-1, 1], 0.01 * view.extent / view.inches)).T
    axes.set(xlim=xlim, ylim=ylim, frame_on=False)
    for axis, inches in zip((axes.xaxis, axes.yaxis), view.inches, strict=True):
        axis.set_major_locator(MaxNLocator(max(3, int(1.5 * inches)), steps=[1, 2, 5, 10]))
    bar = axes.inset_axes((1 + 0.1 / width, 0, 0.12 / width, 1))
    ticks = MaxNLocator(5 if view.inches[1] > 1.3 else 4, steps=[1, 2, 5, 10])
    axes.figure.colorbar(image, cax=bar, ticks=ticks, extend="both" if panel.kind == "peaked" else "neither")
    bar.ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True)
    bar.yaxis.set_offset_position("left")
    bar.yaxis.offsetText.set_fontsize(8)
    bar.tick_params(labelsize=9, length=2)


def _streamlines(axes: Axes, view: View, velocity: np.ndarray) -> None:
    """In 3D, those of the velocity's part in the plane."""
    if peak := np.abs(velocity).max():
        raster = Raster(view, STREAM_SAMPLES)
        u, v = (raster(velocity[:, axis] / peak) for axis in view.section.axes)
        density = STREAMLINES * np.array(view.inches) / 30  # Matplotlib's unit is 30 lines
        style: dict[str, Any] = {"color": "white", "linewidth": 0.6, "arrowsize": 0.6, "minlength": 0.2}
        if matplotlib.__version_info__ >= (3, 11):
            style["integration_max_error_scale"] = 0.1  # or a vortex's core is drawn as a spiral
        axes.streamplot(raster.x, raster.y, u, v, density=tuple(density), **style)


def _finite(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(values, posinf=0, neginf=0)
