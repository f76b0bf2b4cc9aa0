"""Panels are placed in rows by their sizes in inches, since Matplotlib's own layout takes longer than the drawing.

Nothing uses pyplot, so the user's figures and backend are left alone.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

DPI = 110
# Inches for a legend beside a chart, and for a colour bar with its labels.
LEGEND_ROOM, BAR_ROOM = 1.6, 0.75


def panel_grid(
    title: str, sizes: Sequence[tuple[float, float]], columns: int, beside: float = 0.0, right: float = 0.0
) -> tuple[Figure, list[Axes]]:
    """Make axes of these widths and heights, row after row, with more room `beside` each and on the `right` of all."""
    left, below, gap, above = 0.85, 0.55, 0.2, 0.45  # around a panel, for its labels and title
    strip = 0.32  # for the figure's title at its head, and for the mark of a doubtful result at its foot
    columns = min(columns, len(sizes))
    cells = np.pad(sizes, ((0, -len(sizes) % columns), (0, 0))).reshape(-1, columns, 2)
    lefts = np.cumsum([0, *(cells[..., 0].max(axis=0) + left + gap + beside)])
    tops = strip + np.cumsum([0, *(cells[..., 1].max(axis=1) + below + above)])
    whole = np.array([lefts[-1] + right, tops[-1] + strip])
    figure = Figure(figsize=tuple(whole), dpi=DPI)
    figure.set_layout_engine("none")  # whatever the user's style asks for
    figure.suptitle(title, y=1 - 0.1 / whole[1], wrap=True)
    for index, (width, height) in enumerate(sizes):
        row, column = divmod(index, columns)
        corner = lefts[column] + left, whole[1] - tops[row] - above - height
        figure.add_axes(tuple(np.r_[corner / whole, (width, height) / whole]))
    return figure, figure.axes


def label(axes: Axes, title: str, x: str, y: str, pad: float = 15) -> None:
    """Fix the title's place, which spares a search for room. The default `pad` clears a chart's power of ten."""
    axes.set_title(title, fontsize=11, y=1, pad=pad)
    axes.set(xlabel=x, ylabel=y)
    axes.tick_params(labelsize=9, length=2)
    axes.ticklabel_format(scilimits=(-3, 4), useMathText=True)
    for axis, inches in zip((axes.xaxis, axes.yaxis), np.array(axes.bbox.size) / axes.figure.dpi, strict=True):
        axis.set_major_locator(MaxNLocator(int(np.clip(2.7 * inches, 3, 6)), steps=[1, 2, 5, 10]))
        axis.offsetText.set_fontsize(8)


def colour_bar(axes: Axes, colours: ScalarMappable, gap: float = 0.1, extend: str = "neither") -> Axes:
    width = axes.bbox.width / axes.figure.dpi
    bar = axes.inset_axes((1 + gap / width, 0, 0.12 / width, 1))
    axes.figure.colorbar(colours, cax=bar, ticks=MaxNLocator(5, steps=[1, 2, 5, 10]), extend=extend)
    bar.ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True)
    bar.yaxis.set_offset_position("left")
    bar.yaxis.offsetText.set_fontsize(8)
    bar.tick_params(labelsize=9, length=2)
    return bar


def mark(figure: Figure, doubt: str) -> None:
    """Write the words that mark a doubtful result in a strip of their own, so that they hide nothing."""
    if doubt:
        box = {"color": "firebrick", "pad": 3}
        figure.supxlabel(doubt, color="white", fontweight="bold", bbox=box, y=0.05 / figure.get_figheight())


def save(figure: Figure, path: Path, doubt: str) -> None:
    """Matplotlib's own font has no Chinese, Japanese or Korean, so such text falls back on the system's fonts."""
    mark(figure, doubt)
    for text in figure.findobj(Text):
        if max(text.get_text(), default="") >= "\u2e80":
            fonts = {font.name for font in fontManager.ttflist if re.search("CJK|Hei|PingFang|Fallback", font.name)}
            text.set_fontfamily([*text.get_fontfamily(), *sorted(fonts)])
    figure.savefig(path, dpi=DPI)
