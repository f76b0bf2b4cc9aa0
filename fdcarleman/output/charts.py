"""Charts show values with their deviations or readings, such as the convergence history and the errors in time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fdcarleman.data.labels.terms import Labels
from fdcarleman.forecasting.run import Forecast, compared_series
from fdcarleman.output.captions import Captions
from fdcarleman.output.layout import LEGEND_ROOM, label, panel_grid

# Each kind of reading's name, its symbol and the kind of its unit.
READINGS = {
    "du_dn": ("wall shear", r"$\partial_n u$", "rate"),
    "dp_dn": ("pressure gradient", r"$\partial_n p/ρ$", "acceleration"),
    "p": ("pressure", "$p/ρ$", "pressure"),
    "u": ("velocity", "$u$", "velocity"),
}


@dataclass(frozen=True)
class Curve:
    x: np.ndarray
    values: np.ndarray
    #: Standard deviations, drawn as a band. They are NaN where there are none.
    deviations: np.ndarray | float = np.nan
    name: str = ""
    #: Measured values, drawn as dots.
    readings: np.ndarray | None = None


@dataclass(frozen=True)
class Chart:
    title: str
    x: str
    y: str
    curves: list[Curve]

    def draw(self, axes: Axes, legend: bool) -> None:
        for curve in self.curves:
            values = np.where(np.abs(curve.values) < 1e100, curve.values, np.nan)  # a failed iterate may be vast
            (line,) = axes.plot(curve.x, values, linewidth=1.2, marker="_" * (len(values) == 1), label=curve.name)
            band = values - 2 * curve.deviations, values + 2 * curve.deviations
            axes.fill_between(curve.x, *band, color=line.get_color(), alpha=0.25, linewidth=0)
            if curve.readings is not None:
                size, alpha = (2.5, 0.5) if len(values) > 100 else (4, 1)  # a crowd of dots would hide the line
                axes.plot(curve.x, curve.readings, ".", color=line.get_color(), markersize=size, alpha=alpha)
        label(axes, self.title, self.x, self.y)
        axes.margins(x=0.01)
        axes.grid(alpha=0.3)
        if legend:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=9, frameon=False, handlelength=1)


def chart_figure(title: str, charts: list[Chart], columns: int, height: float = 1.9) -> Figure:
    """Lay charts out in rows. Named curves have a legend at the end of each row."""
    if any(np.isfinite(curve.deviations).any() for chart in charts for curve in chart.curves):
        title += ", with bands of two standard deviations"
    has_names = any(curve.name for curve in charts[0].curves)
    figure, panels = panel_grid(title, [(3.4, height)] * len(charts), columns, right=LEGEND_ROOM * has_names)
    for index, (axes, chart) in enumerate(zip(panels, charts, strict=True)):
        chart.draw(axes, legend=has_names and index % columns == columns - 1)
    return figure


def history_figure(history: Sequence[Mapping[str, Any]]) -> Figure:
    """Draw each measure of convergence at the steps that have it, with a dashed line where a stage begins."""
    measures = {"Relative change in a step": ("relU", "relP"), "Relative residual": ("ResU", "ResP", "misfit")}
    figure, panels = panel_grid("", [(3.7, 2.7)] * 2, 2, beside=0.2)
    steps, stages = np.arange(1, len(history) + 1), [record.get("stage", "") for record in history]
    starts = [index for index, stage in enumerate(stages) if index == 0 or stage != stages[index - 1]]
    for axes, (title, keys) in zip(panels, measures.items(), strict=True):
        label(axes, title, "iteration", "")
        for key, marker in zip(keys, "os^", strict=False):
            values = np.array([record.get(key) for record in history], dtype=float)
            if (shown := (values > 0) & (values < 1e100)).any():
                axes.semilogy(steps, np.where(shown, values, np.nan), marker=marker, markersize=4, label=key)
                axes.legend()
        for start in starts if len(starts) > 1 else ():
            axes.axvline(start + 0.5, color="0.6", linewidth=0.8, linestyle="--")
            place = axes.get_xaxis_transform()
            axes.text(start + 0.6, 0.02, stages[start], transform=place, rotation=90, fontsize=8, color="0.35")
        axes.set_xlim(0.4, len(history) + 0.6)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.grid(alpha=0.3)
    return figure


def errors_figure(errors: Mapping[str, Any], captions: Captions) -> Figure:
    """Draw the summary's `errors_in_time`."""
    curves = [Curve(errors["times"], np.array(errors[name], float), name=name) for name in ("velocity", "pressure")]
    chart = Chart("", captions("$t$", "time"), "relative error in $L^2$ [%]", curves)
    figure = chart_figure("The errors against the truth", [chart], 1, height=2.7)
    figure.axes[0].set_ylim(bottom=0)
    return figure


def forecast_figure(forecast: Forecast, captions: Captions) -> Figure:
    """Draw, for each kind of reading, the series with the lowest, the median and the highest mean."""
    elapsed, charts = forecast.data.times - forecast.kept_times[0], []
    for name, (predicted, measured) in compared_series(forecast).items():
        read = np.flatnonzero(~np.isnan(measured).all(axis=1))  # each set of readings has its own times
        rows = read[np.unique((np.linspace(0, 1, 400) ** 2 * (len(read) - 1)).astype(int))]  # closer at the start
        order = np.argsort(np.nan_to_num(measured[rows]).sum(axis=0))
        shown = order[[0, len(order) // 2, -1]]
        quantity = name.split()[0].removeprefix("probe_")
        words, symbol, kind = READINGS[quantity]
        symbol, factor = captions.reading(Labels(), quantity, symbol, kind)
        curves = [Curve(elapsed[rows], factor * predicted[rows, k], readings=factor * measured[rows, k]) for k in shown]
        words += " at the probes" * name.startswith("probe_") + f", {forecast.readings[name]['mismatch']:.1%} off"
        symbol += ", less its mean" * (quantity == "p")
        charts.append(Chart(words, captions("time since the start", "time"), symbol, curves))
    title = f"The forecast (lines) {'agrees' if forecast.agrees else 'DISAGREES'} with the readings (dots)"
    return chart_figure(title, charts, len(charts), height=2.7)
