"""Pictures of a recovered plane flow's vorticity."""

from __future__ import annotations

from pathlib import Path

import firedrake as fd
import numpy as np
from matplotlib.animation import PillowWriter
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, TriMesh
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from fdcarleman.errors import InputError
from fdcarleman.files import atomic_write
from fdcarleman.inverse.result import Reconstruction, checked_result
from fdcarleman.output.caution import caution, mark
from fdcarleman.output.sections import Section, sections
from fdcarleman.runtime.entry import entry_point
from fdcarleman.runtime.ranks import on_first_rank

# Of the animation.
FRAMES_A_SECOND = 12
# Of both pictures.
VORTICITY_DPI = 90
# The vorticity peaks in thin layers on the wall, which would leave the rest pale. The colours saturate on this share
# of the domain.
SATURATED = 0.05


@entry_point
def draw_vorticity(result: Reconstruction, folder: str | Path, *, frames: int = 40, end: float | None = None) -> None:
    """Write vorticity.png, of the flow at four times, and the animation vorticity.gif.

    Args:
        result: A reconstruction in 2D.
        folder: Where the files go.
        frames: The number of the animation's frames.
        end: The last time to show; by default the window's.

    Raises:
        InputError: The result is not in 2D, `end` is outside its window, or the files cannot be written.
    """
    mesh = checked_result(result).mesh
    if mesh.geometric_dimension != 2:
        raise InputError("the vorticity is drawn for plane flows only")
    times = np.linspace(result.window[0], result.window[1] if end is None else end, frames)
    simplex = mesh.coordinates.function_space().finat_element.cell.is_simplex()
    space = fd.FunctionSpace(mesh, "DG" if simplex else "DQ", result.velocity(times[0]).ufl_element().degree())
    (section,) = sections(
        mesh, {str(k): fd.Function(space).interpolate(fd.curl(result.velocity(t))) for k, t in enumerate(times)}
    )
    on_first_rank(mesh.comm, lambda: _draw(section, times, Path(folder), caution(result.converged, result.warnings)))


def _draw(section: Section, times: np.ndarray, folder: Path, words: str) -> None:
    width, height = np.ptp(section.points, axis=0)
    long = width > 2 * height
    size = np.array([9, 8 * height / width + 0.55] if long else [3.3, 3.1 * height / width + 0.3])
    sides = section.points[section.triangles[:, 1:]] - section.points[section.triangles[:, :1]]
    sizes = np.abs(section.values["0"][section.triangles[:, 0]])
    order = np.argsort(-sizes)
    areas = np.cumsum(np.abs(np.linalg.det(sides))[order])
    limit = sizes[order][np.searchsorted(areas, SATURATED * areas[-1])] or 1.0

    def panel(axes: Axes, frame: int) -> TriMesh:
        axes.clear()
        cells = Triangulation(section.points[:, 0], section.points[:, 1], section.triangles)
        image = axes.tripcolor(
            cells, section.values[str(frame)], shading="gouraud", cmap="RdBu_r", vmin=-limit, vmax=limit
        )
        axes.add_collection(LineCollection(list(section.outline), colors="0.15", linewidths=0.8, clip_on=False))
        axes.set(aspect="equal", title=f"t = {times[frame]:.4g}", xmargin=0.01, ymargin=0.01)
        axes.set_axis_off()
        return image

    shape = (4, 1) if long else (1, 4)
    still = Figure(figsize=tuple(size * shape[::-1] + [0, 0.3]), layout="constrained")
    grid = still.subplots(*shape)
    images = [panel(axes, int(frame)) for axes, frame in zip(grid, np.linspace(0, len(times) - 1, 4), strict=True)]
    still.suptitle("The recovered vorticity")
    still.colorbar(images[0], ax=grid, shrink=0.7, extend="both")
    mark(still, words)
    with atomic_write(folder / "vorticity.png") as path:
        still.savefig(path, dpi=VORTICITY_DPI)

    moving, writer = Figure(figsize=tuple(size), layout="constrained"), PillowWriter(fps=FRAMES_A_SECOND)
    axes = moving.subplots()
    mark(moving, words)
    with atomic_write(folder / "vorticity.gif") as path, writer.saving(moving, str(path), VORTICITY_DPI):
        for frame in range(len(times)):
            panel(axes, frame)
            writer.grab_frame()
