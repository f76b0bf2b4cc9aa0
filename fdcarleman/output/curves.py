"""Values with their deviations, as a CSV file and as curves with bands."""

from __future__ import annotations

import csv
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fdcarleman.output.layout import label, panel_grid

# The width and the height of a chart.
CHART_INCHES = (3.4, 1.9)
# Inches for a legend beside a chart.
LEGEND_ROOM = 1.6


@dataclass(frozen=True)
class Curve:
    x: np.ndarray
    values: np.ndarray
    #: NaN where there are none.
    deviations: np.ndarray
    name: str = ""


@dataclass(frozen=True)
class Chart:
    title: str
    x: str
    y: str
    curves: list[Curve]


def chart_figure(title: str, charts: list[Chart], columns: int) -> Figure:
    """Named curves have a legend at the end of their row."""
    if any(np.isfinite(curve.deviations).any() for chart in charts for curve in chart.curves):
        title += ", with bands of two standard deviations"
    has_names = any(curve.name for curve in charts[0].curves)
    sizes = [CHART_INCHES] * len(charts)
    figure, all_axes = panel_grid(title, sizes, columns, right=LEGEND_ROOM * has_names)
    for index, (axes, chart) in enumerate(zip(all_axes, charts, strict=True)):
        for curve in chart.curves:
            values = np.where(np.abs(curve.values) < 1e100, curve.values, np.nan)  # a failed iterate may be vast
            (line,) = axes.plot(curve.x, values, linewidth=1.2, marker="o" * (len(values) == 1), label=curve.name)
            band = values - 2 * curve.deviations, values + 2 * curve.deviations
            axes.fill_between(curve.x, *band, color=line.get_color(), alpha=0.25, linewidth=0)
        label(axes, chart.title, chart.x, chart.y)
        axes.margins(x=0)
        axes.grid(alpha=0.3)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        if has_names and index % columns == columns - 1:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=9, frameon=False)
    return figure


def write_table(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    """Every number keeps all its digits, and NaN is an empty cell."""
    with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        writer.writerows([cell if cell == cell else "" for cell in row] for row in rows)
