"""Figures of curves: the convergence history, the errors in time, and the forecast's wall readings beside the data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fdcarleman.forecasting.run import Forecast, compared_series
from fdcarleman.output.captions import Captions
from fdcarleman.output.curves import Chart, Curve, chart_figure
from fdcarleman.output.layout import label, panel_grid

HISTORY_PANELS = {"Relative change in a step": ("relU", "relP"), "Relative residual": ("ResU", "ResP", "misfit")}
# Each quantity's symbol, and the kind of its unit.
SYMBOLS = {
    "du_dn": (r"$\partial_n u$", "rate"),
    "p": ("$p/ρ$, less its mean over the sensors", "pressure"),
    "dp_dn": (r"$\partial_n p/ρ$", "acceleration"),
    "probe_u": ("$u$ at the probes", "velocity"),
    "probe_p": ("$p/ρ$ at the probes, less its mean", "pressure"),
}
# The curves in a panel.
SHOWN_SERIES = 3
# The dots on a curve.
SHOWN_READINGS = 400


def history_figure(history: Sequence[Mapping[str, Any]]) -> Figure:
    figure, panels = panel_grid("", [(3.7, 2.7)] * 2, 2)
    steps, stages = np.arange(1, len(history) + 1), [record.get("stage", "") for record in history]
    starts = [index for index, stage in enumerate(stages) if index == 0 or stage != stages[index - 1]]
    for axes, (title, keys) in zip(panels, HISTORY_PANELS.items(), strict=True):
        label(axes, title, "iteration", "")
        for key, marker in zip(keys, "os^", strict=False):
            values = np.array([record.get(key) for record in history], dtype=float)
            shown = (values > 0) & (values < 1e100)
            if key == "misfit" and not shown.any():  # only Newton's steps have one
                continue
            axes.plot(steps, np.where(shown, values, np.nan), marker=marker, markersize=4, label=key)
            if shown.any():
                axes.set_yscale("log")
        for start in starts if len(starts) > 1 else ():
            axes.axvline(start + 0.5, color="0.6", linewidth=0.8, linestyle="--")
            place = axes.get_xaxis_transform()
            axes.text(start + 0.6, 0.02, stages[start], transform=place, rotation=90, fontsize=8, color="0.35")
        axes.set_xlim(0.4, len(history) + 0.6)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.grid(alpha=0.3)
        axes.legend()
    return figure


def errors_figure(errors: Mapping[str, Any], captions: Captions) -> Figure:
    """Of the summary's `errors_in_time`."""
    times, charts = np.array(errors["times"]), []
    for name in ("velocity", "pressure"):
        curve = Curve(times, np.array(errors[name], dtype=float), np.full(len(times), np.nan))
        charts.append(Chart(name, captions("$t$", "time"), "relative error in $L^2$ [%]", [curve]))
    figure = chart_figure("The errors against the truth", charts, 2)
    for axes in figure.axes:
        axes.set_ylim(bottom=0)
    return figure


def readings_figure(forecast: Forecast, captions: Captions) -> Figure:
    """For each quantity, the series with the highest, the lowest and a middling mean."""
    series = compared_series(forecast)
    title = f"The forecast (lines) {'agrees' if forecast.agrees else 'DISAGREES'} with the readings (dots)"
    figure, panels = panel_grid(title, [(4.2, 2.8)] * len(series), len(series))
    elapsed = forecast.data.times - forecast.kept_times[0]
    for axes, (name, (predicted, measured)) in zip(panels, series.items(), strict=True):
        read = np.flatnonzero(~np.isnan(measured).all(axis=1))  # each set of readings has its own times
        rows = read[np.unique((np.linspace(0, 1, SHOWN_READINGS) ** 2 * (len(read) - 1)).astype(int))]
        order = np.argsort(np.nan_to_num(measured[rows]).sum(axis=0))
        for column in order[np.linspace(0, len(order) - 1, SHOWN_SERIES).astype(int)]:
            (line,) = axes.plot(elapsed[rows], predicted[rows, column], "-" if len(rows) > 1 else "_", linewidth=1.2)
            axes.plot(elapsed[rows], measured[rows, column], ".", color=line.get_color(), markersize=2.5, alpha=0.4)
        mismatch = 100 * forecast.readings[name]["mismatch"]
        label(
            axes, f"{mismatch:.1f}% off", captions("time since the start", "time"), captions(*SYMBOLS[name.split()[0]])
        )
        axes.grid(alpha=0.3)
    return figure
