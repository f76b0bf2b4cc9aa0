"""The readings beside the fitted ones, and each sensor's misfit at its place."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from fdcarleman.inverse.fitted_readings import FittedProbes, FittedReadings
from fdcarleman.observe.spans import mean_of_present
from fdcarleman.output.captions import PRESSURE_SYMBOL, Captions, verbatim
from fdcarleman.output.curves import LEGEND_ROOM
from fdcarleman.output.layout import label, panel_grid
from fdcarleman.output.views import PANEL_SHAPES
from fdcarleman.runtime.arrays import columns, share

# Each quantity's title, its symbol and the kind of its unit.
QUANTITY_LABELS = {
    "du_dn": ("wall shear", r"$\partial_n u$", "rate"),
    "p": ("pressure", PRESSURE_SYMBOL, "pressure"),
    "u": ("velocity", "$u$", "velocity"),
}
# Beside the one that fits worst.
SHOWN_SENSORS = 4
# A record of more times than this gets a wide panel, with half as many sensors.
CROWDED_TIMES = 100


@dataclass(frozen=True)
class _Row:
    #: The title, and the labels of the two axes.
    words: tuple[str, str, str]
    times: np.ndarray
    points: np.ndarray
    #: In the user's units.
    measured: np.ndarray
    fitted: np.ndarray
    names: list[str]
    suspects: np.ndarray


def fit_figure(readings: FittedReadings, outline: np.ndarray | None, start: float, captions: Captions) -> Figure:
    """A row for each quantity. `outline` is a 2D wall's, as polylines."""
    rows = list(_rows(readings, start, captions))
    width = 8 if max(len(row.times) for row in rows) > CROWDED_TIMES else 4.6
    boxes = [_box(row.points, outline) for row in rows]
    sizes = [size for box in boxes for size in ((width, 2.7), _map_inches(box))]
    title = "The readings (dots, means over spans of time) and the fitted flow's (lines)"
    figure, panels = panel_grid(title, sizes, 2, LEGEND_ROOM, right=(1.2 if outline is None else 0.8) - LEGEND_ROOM)
    for row, box, curves, places in zip(rows, boxes, panels[::2], panels[1::2], strict=True):
        by_sensor = columns(((row.measured - row.fitted) ** 2).swapaxes(0, 1))
        misfits = np.sqrt(share(mean_of_present(by_sensor, axis=1)[:, 0], float(np.nanmean(row.measured**2))))
        shown = _series(curves, row, misfits)
        label(curves, *row.words)
        if outline is None:
            places.remove()
            places = figure.add_axes(places.get_position().bounds, projection="3d")
        else:
            places.add_collection(LineCollection(list(outline), colors="0.6", linewidths=0.8, zorder=0))
        _map(places, row, 100 * misfits, shown, box, captions)
    return figure


def _rows(readings: FittedReadings, start: float, captions: Captions) -> Iterator[_Row]:
    def row(
        name: str, remark: str, record: FittedReadings | FittedProbes, pair: np.ndarray, suspects: np.ndarray
    ) -> _Row:
        labels, (title, symbol, kind) = record.labels, QUANTITY_LABELS[name]
        clock, pace = captions.reading(labels, "times", "$t$", "time")
        axis, factor = captions.reading(labels, name, symbol, kind)
        names = [verbatim(sensor) for sensor in labels.sensors] or [""] * len(record.points)
        times, (measured, fitted) = pace * (start + record.times), factor * pair
        return _Row((title + remark, clock, axis), times, record.points, measured, fitted, names, suspects)

    if readings.du_dn is not None:
        yield row("du_dn", "", readings, readings.du_dn, readings.suspects)
    if (pair := readings.p) is not None:
        # The level may swamp the rest. A single tap has nothing else.
        level = mean_of_present(pair[0], axis=1) if np.isfinite(pair[0]).any(axis=0).sum() > 1 else 0
        yield row("p", ", less its level and steady slope", readings, pair - level, readings.suspects)
    for name, probes in readings.probes.items():
        yield row(name.split()[0], " at the probes", probes, np.array([probes.measured, probes.fitted]), np.empty(0))


def _series(axes: Axes, row: _Row, misfits: np.ndarray) -> list[int]:
    """The sensor that fits worst, and others from the highest mean to the lowest, each by its largest component."""
    measured, fitted = (values.reshape(*values.shape[:2], -1) for values in (row.measured, row.fitted))
    sensors, largest = np.arange(len(misfits)), np.nansum(measured**2, axis=0).argmax(axis=1)
    measured, fitted = measured[:, sensors, largest], fitted[:, sensors, largest]
    alive, is_crowded = sensors[~np.isnan(misfits)], len(row.times) > CROWDED_TIMES
    order = alive[np.argsort(np.nansum(measured[:, alive], axis=0))]
    spaced = order[np.linspace(0, len(order) - 1, SHOWN_SENSORS // (1 + is_crowded)).astype(int)]
    shown = list(dict.fromkeys(map(int, [np.nanargmax(misfits), *spaced])))
    stroke = "-" if len(row.times) > 1 else "_"  # probes may have read one instant
    for place, sensor in enumerate(shown):
        parts = chr(65 + place), row.names[sensor], "xyz"[largest[sensor]] * (row.measured.ndim == 3)
        name = ", ".join(filter(None, parts)) + " (worst)" * (place == 0)
        (line,) = axes.plot(row.times, fitted[:, sensor], stroke, linewidth=0.9 if is_crowded else 1.2, label=name)
        axes.plot(row.times, measured[:, sensor], ".", color=line.get_color(), markersize=2.5 if is_crowded else 4)
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=9, frameon=False, handlelength=1)
    return shown


def _box(points: np.ndarray, outline: np.ndarray | None) -> np.ndarray | None:
    """What a 2D map shows: the domain, or the sensors' surroundings where they huddle on a small body."""
    if outline is None:
        return None
    lower, upper, spread = outline.min(axis=(0, 1)), outline.max(axis=(0, 1)), np.ptp(points, axis=0).max()
    if 0 < spread < (upper - lower).max() / 8:
        return np.array([points.min(axis=0) - spread / 2, points.max(axis=0) + spread / 2])
    return np.array([lower, upper]) + 0.06 * np.outer([-1, 1], upper - lower)


def _map_inches(box: np.ndarray | None) -> tuple[float, float]:
    shape = 1 if box is None else float(np.clip((box[1, 1] - box[0, 1]) / (box[1, 0] - box[0, 0]), *PANEL_SHAPES))
    width = min(2.7 / shape, 6)
    return width, width * shape


def _map(
    axes: Axes, row: _Row, misfits: np.ndarray, shown: list[int], box: np.ndarray | None, captions: Captions
) -> None:
    alive, inches = ~np.isnan(misfits), _map_inches(box)
    colours: dict[str, Any] = {"c": misfits[alive], "cmap": "viridis", "vmin": 0, "s": 22, "clip_on": False}
    dots = axes.scatter(*row.points[alive].T, **colours)
    if len(row.suspects):
        axes.scatter(*row.suspects.T, color="red", marker="x", linewidths=2)
    style: dict[str, Any] = {"fontweight": "bold", "path_effects": [withStroke(linewidth=3, foreground="white")]}
    for place, sensor in enumerate(shown):
        axes.text(*row.points[sensor], f" {chr(65 + place)}", **style)  # type: ignore[call-arg]
    label(axes, "misfit of each sensor" + " (×: has a channel set aside)" * bool(len(row.suspects)), "", "")
    axes.set(**captions.coordinates(row.points.shape[1]))
    axes.set(**{"aspect": "equal"} if box is None else {"xlim": box[:, 0], "ylim": box[:, 1]})
    axes.locator_params(nbins=5 if box is not None else 3)
    bar = axes.inset_axes((1 + (0.6 if box is None else 0.15) / inches[0], 0, 0.12 / inches[0], 1))
    axes.figure.colorbar(dots, cax=bar, label="% of the readings' RMS")
    bar.tick_params(labelsize=9, length=2)
