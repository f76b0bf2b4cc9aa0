"""The readings beside the fitted ones, and each sensor's misfit on the wall."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from fdcarleman.inverse.result import FittedReadings
from fdcarleman.observe.spans import mean_of_present
from fdcarleman.runtime.arrays import columns, share

TITLES = {"du_dn": r"wall shear $\partial_n u$", "p": "pressure, less its level and steady slope"}
SHOWN_SENSORS = 4


def fit_figure(readings: FittedReadings, outline: np.ndarray | None) -> Figure:
    """A row for each quantity. `outline` is a 2D wall's, as polylines."""
    pairs = {name: pair for name in TITLES if (pair := getattr(readings, name)) is not None}
    figure = Figure(figsize=(11.5, 0.4 + 3.6 * len(pairs)), layout="constrained")
    figure.suptitle("The readings (dots, means over spans of time) and the fitted flow's (lines)")
    grid = figure.add_gridspec(len(pairs), 2)
    for row, (name, (measured, fitted)) in enumerate(pairs.items()):
        if name == "p":
            level = mean_of_present(measured, axis=1)
            measured, fitted = measured - level, fitted - level
        by_sensor = columns(((measured - fitted) ** 2).swapaxes(0, 1))
        misfits = np.sqrt(share(mean_of_present(by_sensor, axis=1)[:, 0], float(np.nanmean(measured**2))))
        shown = _series(figure.add_subplot(grid[row, 0]), readings.times, measured, fitted, misfits, TITLES[name])
        axes = figure.add_subplot(grid[row, 1], projection="3d" if readings.points.shape[1] == 3 else None)
        _on_the_wall(axes, readings, 100 * misfits, shown, outline)
    return figure


def _series(
    axes: Axes, times: np.ndarray, measured: np.ndarray, fitted: np.ndarray, misfits: np.ndarray, title: str
) -> list[int]:
    """The sensor that fits worst, and others from the highest mean to the lowest, each by its largest component."""
    measured, fitted = (values.reshape(*values.shape[:2], -1) for values in (measured, fitted))
    sensors, largest = np.arange(len(misfits)), np.nansum(measured**2, axis=0).argmax(axis=1)
    measured, fitted = measured[:, sensors, largest], fitted[:, sensors, largest]
    alive = sensors[~np.isnan(misfits)]
    order = alive[np.argsort(np.nansum(measured[:, alive], axis=0))]
    spaced = order[np.linspace(0, len(order) - 1, SHOWN_SENSORS).astype(int)]
    shown = list(dict.fromkeys(map(int, [np.nanargmax(misfits), *spaced])))
    for place, sensor in enumerate(shown):
        component = f", {'xyz'[largest[sensor]]}" if largest.any() else ""
        (line,) = axes.plot(
            times, fitted[:, sensor], linewidth=1.2, label=f"{chr(65 + place)}{component}{'' if place else ' (worst)'}"
        )
        axes.plot(times, measured[:, sensor], ".", color=line.get_color(), markersize=4)
    axes.set(title=title, xlabel="time since the start")
    axes.grid(alpha=0.3)
    axes.legend(fontsize=8)
    return shown


def _on_the_wall(
    axes: Axes, readings: FittedReadings, misfits: np.ndarray, shown: list[int], outline: np.ndarray | None
) -> None:
    alive = ~np.isnan(misfits)
    if outline is not None:
        axes.add_collection(LineCollection(list(outline), colors="0.6", linewidths=0.8, zorder=0))
    colours: dict[str, Any] = {"c": misfits[alive], "cmap": "viridis", "vmin": 0}
    dots = axes.scatter(*readings.points[alive].T, **colours)
    if len(readings.suspects):
        axes.scatter(*readings.suspects.T, color="red", marker="x", linewidths=2)
    for place, sensor in enumerate(shown):
        axes.text(*readings.points[sensor], f"  {chr(65 + place)}", fontsize=10, fontweight="bold")  # type: ignore[call-arg]
    axes.set_title("misfit of each sensor" + (" (×: has a channel set aside)" if len(readings.suspects) else ""))
    axes.set_aspect("equal")
    axes.locator_params(nbins=5)
    axes.figure.colorbar(dots, ax=axes, label="% of the readings' root mean square", shrink=0.85)
