"""Panels in rows, placed by their sizes in inches. Matplotlib's own layout takes longer than all the drawing."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

DPI = 110
# Inches around a panel for its labels and title: left, below, right and above.
MARGINS = (0.85, 0.55, 0.2, 0.45)
# Inches for the figure's title at its head, and for the mark of a doubtful result at its foot.
STRIP = 0.32


def panel_grid(
    title: str, sizes: Sequence[tuple[float, float]], columns: int, beside: float = 0.0, right: float = 0.0
) -> tuple[Figure, list[Axes]]:
    """Axes of these widths and heights, row after row, with more room `beside` each and on the `right` of all."""
    left, below, gap, above = MARGINS
    columns = min(columns, len(sizes))
    cells = np.pad(sizes, ((0, -len(sizes) % columns), (0, 0))).reshape(-1, columns, 2)
    lefts = np.cumsum([0, *(cells[..., 0].max(axis=0) + left + gap + beside)])
    tops = STRIP + np.cumsum([0, *(cells[..., 1].max(axis=1) + below + above)])
    whole = np.array([lefts[-1] + right, tops[-1] + STRIP])
    figure = Figure(figsize=tuple(whole), dpi=DPI)
    figure.set_layout_engine("none")  # whatever the user's style asks for
    figure.suptitle(title, y=1 - 0.1 / whole[1], wrap=True)
    made = []
    for index, (width, height) in enumerate(sizes):
        row, column = divmod(index, columns)
        corner = lefts[column] + left, whole[1] - tops[row] - above - height
        made.append(figure.add_axes(tuple(np.r_[corner / whole, (width, height) / whole])))
    return figure, made


def label(axes: Axes, title: str, x: str, y: str, pad: float = 15) -> None:
    """The title's place is fixed, which spares a search for room. The default clears a chart's power of ten."""
    axes.set_title(title, fontsize=11, y=1, pad=pad)
    axes.set(xlabel=x, ylabel=y)
    axes.tick_params(labelsize=9, length=2)
    axes.ticklabel_format(scilimits=(-3, 4), useMathText=True)
    for axis in (axes.xaxis, axes.yaxis):
        axis.offsetText.set_fontsize(8)
