"""Two figures show the sensors: their readings and misfits, and their places on the given and the working mesh."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from fdcarleman.inverse.fitted_readings import FittedProbes, FittedReadings
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.observe.spans import mean_of_present
from fdcarleman.output.captions import Captions, verbatim
from fdcarleman.output.charts import READINGS, Chart, Curve
from fdcarleman.output.layout import LEGEND_ROOM, colour_bar, label, panel_grid
from fdcarleman.output.sections import sampler
from fdcarleman.output.views import panel_inches
from fdcarleman.runtime.arrays import columns, share
from fdcarleman.runtime.internals import geometry_element


@dataclass(frozen=True)
class _Row:
    """A row of readings.png charts one quantity at a few sensors, and maps the misfits of all."""

    chart: Chart
    points: np.ndarray
    #: The RMS misfit of each sensor, in percent of the RMS of all the readings. It is NaN for a dead one.
    misfits: np.ndarray
    #: The sensors that the chart shows, as A, B, and so on.
    shown: list[int]
    suspects: np.ndarray


def readings_figure(readings: FittedReadings, outline: np.ndarray, start: float, captions: Captions) -> Figure:
    """Draw a row for each quantity that was read. `outline` is the wall as polylines."""
    rows = []
    if readings.du_dn is not None:
        rows.append(_row("du_dn", "", readings, readings.du_dn, start, captions))
    if (pair := readings.p) is not None:
        # The level may swamp the rest. A single tap has nothing else.
        level = mean_of_present(pair[0], axis=1) if np.isfinite(pair[0]).any(axis=0).sum() > 1 else 0
        rows.append(_row("p", ", less its level and steady slope", readings, pair - level, start, captions))
    for name, one in readings.probes.items():
        rows.append(_row(name.split()[0], " at the probes", one, np.array([one.measured, one.fitted]), start, captions))

    width = 8 if max(len(row.chart.curves[0].x) for row in rows) > 100 else 4.6
    boxes = [surroundings(row.points, outline) for row in rows]
    sizes = [size for box in boxes for size in ((width, 2.7), panel_inches(box))]
    title = (
        f"The readings (dots{', means over spans of time' * (len(readings.times) > 1)}) and the fitted flow's (lines)"
    )
    figure, panels = panel_grid(title, sizes, 2, LEGEND_ROOM, right=(1.2 if boxes[0] is None else 0.8) - LEGEND_ROOM)
    for row, box, curves, places in zip(rows, boxes, panels[::2], panels[1::2], strict=True):
        row.chart.draw(curves, legend=bool(row.chart.curves[0].name))
        title = "misfit of each sensor" + " (×: has a channel set aside)" * bool(len(row.suspects))
        _draw_misfits(draw_map(places, title, box, outline, 0.15 if box is None else 0.8, captions), row)
    return figure


def wireframe(mesh: fd.MeshGeometry) -> tuple[int, np.ndarray]:
    """Count a mesh's cells, and gather their edges on rank 0 as closed polylines.

    In 3D, or where there are so many that they would only blacken the picture, the wall's facets stand for the cells.
    """
    cells, d = np.arange(mesh.cell_set.size), mesh.geometric_dimension
    count, corners = mesh.comm.allreduce(len(cells)), np.eye(d)[:, 1:]
    if shows_cells := d == 2 and count <= 200_000:
        corners = np.array(geometry_element(mesh).cell.get_vertices())
        corners = corners[[0, 1, 3, 2]] if len(corners) == 4 else corners
    pieces = 1 if mesh.coordinates.ufl_element().degree() == 1 else 6
    sides = np.linspace(corners, np.roll(corners, -1, axis=0), pieces, endpoint=False, axis=1)
    loop = np.vstack([*sides, corners[:1]])
    if shows_cells:
        loops = sampler(cells, loop[None])(mesh.coordinates)
    else:
        wall = Wall(mesh)
        loops = wall.positions(np.repeat(np.arange(len(wall)), len(loop)), np.tile(loop, (len(wall), 1)))
    return count, np.concatenate(mesh.comm.gather(loops) or [loops[:0]]).reshape(-1, len(loop), d)


def meshes_figure(frames: list[tuple[int, np.ndarray]], sensors: np.ndarray, captions: Captions) -> Figure:
    """Draw the wireframes of the given and the working mesh."""
    box = surroundings(sensors[:1], frames[0][1])
    width, height = 1.5 * np.array(panel_inches(box))
    title, right = f"The meshes, and the {len(sensors)} sensors", 0.6 * (box is None)
    figure, panels = panel_grid(title, [(width, height)] * 2, 1 if width > 2 * height else 2, right=right)
    for axes, (cells, loops), name in zip(panels, frames, ("given mesh", "working mesh"), strict=True):
        axes = draw_map(axes, f"{name}, {cells:,} cells", box, loops, np.clip(20 / np.sqrt(cells), 0.06, 0.6), captions)
        axes.plot(*sensors.T, "o", color="C3", markersize=2.5)
    return figure


def _row(
    name: str, remark: str, record: FittedReadings | FittedProbes, pair: np.ndarray, start: float, captions: Captions
) -> _Row:
    """Chart the sensor that fits worst and others from the lowest mean to the highest, each by its largest component.

    `pair` holds the measured and the fitted values. They are shown under the user's own names and units.
    """
    labels, (title, symbol, kind) = record.labels, READINGS[name]
    clock, time_factor = captions.reading(labels, "times", "$t$", "time")
    axis, factor = captions.reading(labels, name, symbol, kind)
    times, (measured, fitted) = time_factor * (start + record.times), factor * pair.reshape(*pair.shape[:3], -1)
    squares = mean_of_present(columns(((measured - fitted) ** 2).swapaxes(0, 1)), axis=1)[:, 0]
    misfits = 100 * np.sqrt(share(squares, float(np.nanmean(measured**2))))
    largest, alive = np.nansum(measured**2, axis=0).argmax(axis=1), np.flatnonzero(~np.isnan(misfits))
    suspects = record.suspects if isinstance(record, FittedReadings) else record.points[:0]
    if len(times) == 1:
        chart = _in_space(title + remark, axis, record.points, measured[0], fitted[0], captions)
        return _Row(chart, record.points, misfits, [], suspects)
    order = alive[np.argsort(np.nansum(measured[:, alive, largest[alive]], axis=0))]
    spaced = order[np.linspace(0, len(order) - 1, 2 if len(times) > 100 else 4).astype(int)]  # fewer in a crowd
    shown, curves = list(dict.fromkeys(map(int, [np.nanargmax(misfits), *spaced]))), list[Curve]()
    for letter, k in zip("ABCDE", shown, strict=False):
        parts = letter, labels.sensors and verbatim(labels.sensors[k]), "xyz"[largest[k]] * (pair.ndim == 4)
        words = ", ".join(part for part in parts if part) + " (worst)" * (letter == "A")
        curves.append(Curve(times, fitted[:, k, largest[k]], name=words, readings=measured[:, k, largest[k]]))
    return _Row(Chart(title + remark, clock, axis, curves), record.points, misfits, shown, suspects)


def _in_space(
    title: str, y: str, points: np.ndarray, measured: np.ndarray, fitted: np.ndarray, captions: Captions
) -> Chart:
    """Chart one instant's components against the coordinate along which the sensors lie, or else their numbers."""
    alive = np.flatnonzero(~np.isnan(measured).all(axis=1))
    k = np.ptp(points[alive], axis=0).argmax()
    x, name = points[:, k], captions(f"${'xyz'[k]}$", "length")
    if len(np.unique(x[alive])) < len(alive):
        x, name = 1.0 + np.arange(len(points)), "sensor"
    rows, names = alive[np.argsort(x[alive])], "xyz" if measured.shape[1] > 1 else [""]
    parts = zip(names, fitted[rows].T, measured[rows].T, strict=False)
    return Chart(title, name, y, [Curve(x[rows], line, name=part, readings=dots) for part, line, dots in parts])


def surroundings(points: np.ndarray, outline: np.ndarray) -> np.ndarray | None:
    """Return the corners of a 2D map: the domain's, or nearer ones if the sensors huddle on a small body."""
    if points.shape[1] == 3:
        return None
    lower, upper, spread = outline.min(axis=(0, 1)), outline.max(axis=(0, 1)), np.ptp(points, axis=0).max()
    if 0 < spread < (upper - lower).max() / 8:
        return np.array([points.min(axis=0) - spread / 2, points.max(axis=0) + spread / 2])
    return np.array([lower, upper]) + 0.06 * np.outer([-1, 1], upper - lower)


def draw_map(
    axes: Axes, title: str, box: np.ndarray | None, lines: np.ndarray | None, width: float, captions: Captions
) -> Axes:
    """Draw polylines in a 2D box. With no box, the axes are replaced by 3D ones."""
    if box is None:
        figure, bounds = axes.figure, axes.get_position().bounds
        axes.remove()
        axes = figure.add_axes(bounds, projection="3d", zlabel=captions("$z$", "length"))
    if lines is not None:
        line = np.pad(lines, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, lines.shape[2])
        for first in range(0, len(line), 20_000):  # Agg draws a line of limited length
            axes.plot(*line[first : first + 20_001].T, color="0.4", linewidth=width, zorder=0)
    label(axes, title, captions("$x$", "length"), captions("$y$", "length"))
    axes.set(**{"aspect": "equal"} if box is None else {"xlim": box[:, 0], "ylim": box[:, 1]})
    if box is None:  # a flat domain leaves its third axis little room
        axes.locator_params("z", nbins=1)  # type: ignore[arg-type]
    return axes


def _draw_misfits(axes: Axes, row: _Row) -> None:
    alive, is_solid = ~np.isnan(row.misfits), row.points.shape[1] == 3
    colours: dict[str, Any] = {"c": row.misfits[alive], "cmap": "viridis", "vmin": 0, "s": 22, "clip_on": False}
    dots = axes.scatter(*row.points[alive].T, **colours)
    axes.plot(*row.suspects.T, "rx", markeredgewidth=2)
    style: dict[str, Any] = {"fontweight": "bold", "path_effects": [withStroke(linewidth=3, foreground="white")]}
    for letter, sensor in zip("ABCDE", row.shown, strict=False):
        axes.text(*row.points[sensor], f" {letter}", **style)  # type: ignore[call-arg]
    if is_solid:  # 3D axes take their shape from the limits of the moment
        axes.set_aspect("equal")
        axes.locator_params("x", nbins=3)
        axes.locator_params("y", nbins=3)
    colour_bar(axes, dots, gap=0.6 if is_solid else 0.15).set_ylabel("% of the readings' RMS")
