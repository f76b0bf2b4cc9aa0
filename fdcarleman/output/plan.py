"""A rig's plan is written as the sensors' positions, the uncertainty after each, and a figure of both."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from matplotlib.ticker import MaxNLocator

from fdcarleman.files import atomic_write
from fdcarleman.output.captions import Captions
from fdcarleman.output.layout import label, panel_grid, save
from fdcarleman.output.sensor_figures import draw_map, surroundings, wireframe
from fdcarleman.output.views import panel_inches
from fdcarleman.planning.layout import Design
from fdcarleman.runtime.ranks import on_first_rank


def write_plan(
    plan: Design, mesh: fd.MeshGeometry, folder: Path, target: str | tuple[str, int | str], taken: int
) -> None:
    """Write positions.csv, uncertainty.csv and layout.png. The first `taken` sensors were there already."""
    loops, numbers = wireframe(mesh)[1], np.arange(1, len(plan.chosen) + 1)
    name = target if isinstance(target, str) else target[0]

    def write() -> None:
        axes = ",".join("xyz"[: plan.points.shape[1]])
        for file, header, columns in (
            ("positions.csv", f"sensor,{axes}", plan.points),
            ("uncertainty.csv", f"sensors,uncertainty,{name}_std", np.c_[plan.uncertainty, plan.deviation]),
        ):
            with atomic_write(folder / file) as temporary:
                np.savetxt(temporary, np.c_[numbers, columns], "%.12g", ",", header=header, comments="")

        box = surroundings(plan.points, loops)
        figure, (layout, curve) = panel_grid("", [tuple(1.8 * np.array(panel_inches(box))), (4.5, 2.4)], 1, right=0.4)
        drawn: Any = draw_map(
            layout, "The sensors, in order" + " (grey: taken)" * bool(taken), box, loops, 0.1, Captions()
        )
        for k, point in zip(numbers, plan.points.tolist(), strict=True):
            disc = {"boxstyle": "circle,pad=0.15", "color": "0.4" if k <= taken else "C3"}
            drawn.text(*point, str(k), color="white", fontsize=8, ha="center", va="center", bbox=disc)
        words = name.replace("_", " ") + ("" if isinstance(target, str) else f" on {target[1]}")
        label(curve, f"Standard deviation of the {words}", "number of sensors", "")
        curve.semilogy(numbers, plan.deviation, "o-")
        curve.xaxis.set_major_locator(MaxNLocator(integer=True))
        curve.grid(alpha=0.3, which="both")
        with atomic_write(folder / "layout.png") as temporary:
            save(figure, temporary, "in doubt: see the warning" * bool(plan.warnings))

    on_first_rank(mesh.comm, write)
