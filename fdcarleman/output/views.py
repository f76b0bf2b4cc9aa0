"""A panel shows all of a section, or the surroundings of a small body."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from FIAT import Lagrange, ufc_simplex
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fdcarleman.mesh.wall.geometry import search_tree
from fdcarleman.mesh.working.locate import Cells, shape_values
from fdcarleman.output.sections import Section


def panel_inches(box: np.ndarray | None) -> tuple[float, float]:
    """All panels have the area of a square of 2.8 inches. A box beyond 8 times as wide or 3 as high is stretched."""
    root = 1 if box is None else np.sqrt(np.clip((box[1, 1] - box[0, 1]) / (box[1, 0] - box[0, 0]), 1 / 8, 3))
    return 2.8 / root, 2.8 * root


@dataclass(frozen=True, eq=False)
class View:
    section: Section
    #: The lower and the upper corner.
    box: np.ndarray
    name: str = ""

    @cached_property
    def triangles(self) -> np.ndarray:
        """Only the triangles that reach into the box are drawn."""
        corners = self.section.points[self.section.triangles]
        return self.section.triangles[((corners.max(1) >= self.box[0]) & (corners.min(1) <= self.box[1])).all(axis=1)]

    @property
    def extent(self) -> np.ndarray:
        return self.box[1] - self.box[0]

    @property
    def inches(self) -> tuple[float, float]:
        return panel_inches(self.box)

    @property
    def is_long(self) -> bool:
        return bool(self.extent[0] > 2.5 * self.extent[1])

    @property
    def remarks(self) -> list[str]:
        """A title says which part this is, and whether it is stretched."""
        scales = self.inches / self.extent
        stretch = f"{'xyz'[self.section.axes[scales.argmax()]]} stretched {scales.max() / scales.min():.3g}×"
        return list(filter(None, [self.section.label, self.name, stretch * bool(scales.max() > 1.005 * scales.min())]))

    def on_grid(self, values: np.ndarray, per_inch: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Interpolate a vector field on an even grid, with NaN outside the fluid. Return x, y and those values."""
        counts = np.ceil(per_inch * np.array(self.inches)).astype(int)
        x, y = (np.linspace(a, b, 2 * n + 1)[1::2] for a, b, n in zip(*self.box, counts, strict=True))
        corners, element = self.section.points[self.triangles], Lagrange(ufc_simplex(2), 1)
        proper = np.linalg.det(corners[:, 1:] - corners[:, :1]) != 0
        grid = np.dstack(np.meshgrid(x, y)).reshape(-1, 2)
        places = Cells(element, corners[proper], np.empty(0, dtype=int)).locate(grid)
        weights = np.where(np.isfinite(places.distances)[:, None], shape_values(element, places.references), np.nan)
        found = np.einsum("na,nai->ni", weights, values[self.triangles[proper][places.cells]])
        return x, y, found.reshape(len(y), len(x), -1)


def views_of(sections: list[Section], velocity: str) -> list[View]:
    """Show each section whole. A plane flow also gets a close-up, if its bodies are too small to see."""
    views = [View(section, np.array([section.points.min(axis=0), section.points.max(axis=0)])) for section in sections]
    return views + _close_up(views[0], velocity) if len(views) == 1 else views


def best_view(views: list[View], velocity: str) -> View:
    """Where there is room for only one view, choose the close-up, or the plane with the most flow."""
    return max(views, key=lambda view: (bool(view.name), np.mean(view.section.values[velocity] ** 2)))


def _close_up(whole: View, velocity: str) -> list[View]:
    """Around bodies under a quarter of an inch, show 1.5 times their size, and 5 times more downstream."""
    bodies = _bodies(whole.section.outline)
    if not len(bodies) or (np.ptp(bodies, axis=0) * whole.inches / whole.extent).max() > 0.25:
        return []
    stream = np.nan_to_num(whole.section.values[velocity][:, whole.section.axes], posinf=0, neginf=0)
    drift = stream.mean(axis=0) / (np.linalg.norm(stream, axis=1).mean() or 1)
    around, downstream = np.ptp(bodies, axis=0).max() * np.array([1.5, 5])
    lower = bodies.min(axis=0) - around + downstream * np.minimum(drift, 0)
    upper = bodies.max(axis=0) + around + downstream * np.maximum(drift, 0)
    return [View(whole.section, np.clip([lower, upper], *whole.box), "close-up")]


def _bodies(outline: np.ndarray) -> np.ndarray:
    """Find the points on the walls that are not joined to the outermost."""
    ends = outline[:, [0, -1]].reshape(-1, 2)
    first, second = search_tree(ends).query_pairs(1e-7 * np.ptp(ends, axis=0).max(), output_type="ndarray").T // 2
    joints = sparse.coo_matrix((np.ones(len(first)), (first, second)), shape=(len(outline),) * 2)
    loops = connected_components(joints, directed=False)[1]
    return outline[loops != loops[outline[..., 0].min(axis=1).argmin()]].reshape(-1, 2)
