"""A panel colours a view by one field, with the wall, a colour bar and perhaps streamlines."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, TriMesh
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.tri import Triangulation

from fdcarleman.output.captions import Captions
from fdcarleman.output.layout import BAR_ROOM, colour_bar, label, panel_grid
from fdcarleman.output.sections import Section
from fdcarleman.output.views import View

# The vorticity peaks in thin layers on the wall, which would leave the rest pale. Its colours saturate on this share of
# the area where it is above its mean size.
SATURATED_SHARE = 0.1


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
        view = panel.view
        cells = Triangulation(view.section.points[:, 0], view.section.points[:, 1], view.triangles)
        image = axes.tripcolor(cells, _finite(panel.values), shading="gouraud", **panel.colours())
        _decorate(axes, view.section, cells)
        if panel.stream is not None:
            _streamlines(axes, view, _finite(panel.stream))
        axes.add_collection(LineCollection(list(view.section.outline), colors="0.15", linewidths=0.8, zorder=3))
        if view.section.axis is not None:
            axes.plot(*view.section.axis.T, color="0.15", linewidth=0.8, linestyle="-.", zorder=3)
        x, y = (captions(f"${name}$", "length") for name in view.section.names or "xy")
        label(axes, ", ".join([panel.title, *view.remarks]), x, y, pad=7)
        # A margin of a line's width keeps the wall from being cut in half.
        xlim, ylim = (view.box + np.outer([-1, 1], 0.01 * view.extent / view.inches)).T
        axes.set(xlim=xlim, ylim=ylim, frame_on=False)
        colour_bar(axes, image, extend="both" if panel.kind == "peaked" else "neither")
    return figure


def _decorate(axes: Axes, section: Section, cells: Triangulation) -> None:
    """Add a 3D picture's shading, its sensors, which are hollow behind the wall, and its sections' letters."""
    if not section.names:
        axes.set_axis_off()
    if section.shade is not None:
        image = axes.collections[0]
        lit = image.to_rgba(np.asarray(image.get_array())) * (1 - np.outer(section.shade, [0.55, 0.55, 0.55, 0]))
        image.set_visible(False)
        axes.add_collection(TriMesh(cells, facecolors=lit))
    for places, face in zip(section.sensors, ("white", "none"), strict=False):
        edge = "white" if face == "none" else "black"
        axes.plot(*places.T, "o", markersize=6 if len(places) < 40 else 2.5, mfc=face, mec=edge, zorder=4)
    for letter, place in section.letters.items():
        text = axes.annotate(letter, tuple(place), (0, 3), textcoords="offset points", ha="center", fontweight="bold")
        text.set(path_effects=[withStroke(linewidth=3, foreground="white")], zorder=5)


def _streamlines(axes: Axes, view: View, velocity: np.ndarray) -> None:
    """Draw the streamlines of the velocity's part in the plane, at most 7 to an inch."""
    if peak := np.abs(velocity).max():
        x, y, grid = view.on_grid(velocity @ view.section.frame[:2].T / peak, per_inch=30)
        density = 7 * np.array(view.inches) / 30  # Matplotlib's unit is 30 lines
        style: dict[str, Any] = {"color": "white", "linewidth": 0.6, "arrowsize": 0.6, "minlength": 0.2}
        if matplotlib.__version_info__ >= (3, 11):
            style["integration_max_error_scale"] = 0.1  # or a vortex's core is drawn as a spiral
        axes.streamplot(x, y, grid[..., 0], grid[..., 1], density=tuple(density), **style)


def _finite(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(values, posinf=0, neginf=0)
