"""A figure of the user's mesh, the working mesh and the sensors."""

from __future__ import annotations

from dataclasses import dataclass

import firedrake as fd
import numpy as np
from matplotlib.figure import Figure

from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.mesh.working.locate import scalar_element, shape_values
from fdcarleman.mesh.working.mesh import cell_count
from fdcarleman.output.captions import Captions

# With more cells than this, the edges would only blacken the picture, so the wall's alone are drawn.
MOST_CELLS = 200_000


@dataclass(frozen=True)
class Wireframe:
    cells: int
    #: One line, broken by rows of NaN. Only rank 0 has it.
    line: np.ndarray


def wireframe(mesh: fd.MeshGeometry) -> Wireframe:
    """The edges of a 2D mesh's cells, or those of a 3D mesh's wall."""
    space, count, d = mesh.coordinates.function_space(), cell_count(mesh), mesh.geometric_dimension
    element = scalar_element(space)
    pieces = 1 if element.degree() == 1 else 6
    if d == 2 and count <= MOST_CELLS:
        corners = np.array(element.get_reference_element().get_vertices())
        places = _around(corners[[0, 1, 2, 0] if len(corners) == 3 else [0, 1, 3, 2, 0]], pieces)
        nodes = mesh.coordinates.dat.data_ro_with_halos[space.cell_node_list[: mesh.cell_set.size]]
        loops = shape_values(element, places) @ nodes
    else:
        wall, places = Wall(mesh), _around(np.eye(d)[[*range(d), 0], 1:], pieces)
        loops = wall.positions(np.repeat(np.arange(len(wall)), len(places)), np.tile(places, (len(wall), 1)))
        loops = loops.reshape(len(wall), len(places), d)
    line = np.pad(loops, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, d)
    return Wireframe(count, np.concatenate(mesh.comm.gather(line) or [line[:0]]))


def meshes_figure(own: Wireframe, working: Wireframe, sensors: np.ndarray, captions: Captions) -> Figure:
    extent = np.nanmax(own.line, axis=0) - np.nanmin(own.line, axis=0)
    is_solid, aspect = len(extent) == 3, float(np.clip(extent[1] / extent[0], 0.15, 1.6))
    is_long = aspect < 0.5 and not is_solid
    size = (10, 5) if is_solid else (10, 20 * aspect + 1.6) if is_long else (10, 4.6 * aspect + 0.8)
    figure = Figure(figsize=size, layout=None if is_solid else "constrained")
    panels = figure.subplots(*((2, 1) if is_long else (1, 2)), subplot_kw={"projection": "3d"} if is_solid else None)
    for axes, frame, name in zip(panels, (own, working), ("given mesh", "working mesh"), strict=True):
        width = float(np.clip(20 / np.sqrt(frame.cells), 0.06, 0.6))
        # Agg draws a line of limited length.
        for start in range(0, len(frame.line), 20_000):
            axes.plot(*frame.line[start : start + 20_001].T, color="0.3", linewidth=width)
        axes.plot(*sensors.T, "o", color="C3", markersize=2.5, clip_on=False)
        axes.set(title=f"{name}, {frame.cells:,} cells", aspect="equal", **captions.coordinates(len(extent)))
        axes.locator_params(nbins=4)
    figure.suptitle(f"The meshes, and the {len(sensors)} sensors")
    return figure


def _around(corners: np.ndarray, pieces: int) -> np.ndarray:
    sides = np.linspace(corners[:-1], corners[1:], pieces, endpoint=False, axis=1)
    return np.vstack([*sides, corners[-1:]])
