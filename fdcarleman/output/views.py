"""The part of a section that a panel shows: all of it, or the surroundings of a small body."""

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

# The side of a square panel. Other shapes have the same area.
PANEL_INCHES = 2.8
# The least and the greatest height of a panel over its width. A view beyond them is stretched.
PANEL_SHAPES = (1 / 8, 3)
# A body that would be drawn smaller than this many inches gets a close-up.
SMALL_BODY = 0.25
# A close-up reaches this many of the bodies' sizes beyond them, and this many more downstream.
SURROUNDINGS = (1.5, 5)


@dataclass(frozen=True, eq=False)
class View:
    section: Section
    #: The lower and the upper corner.
    box: np.ndarray
    name: str = ""

    @cached_property
    def triangles(self) -> np.ndarray:
        """Those that reach into the box."""
        corners = self.section.points[self.section.triangles]
        return self.section.triangles[((corners.max(1) >= self.box[0]) & (corners.min(1) <= self.box[1])).all(axis=1)]

    @property
    def extent(self) -> np.ndarray:
        return self.box[1] - self.box[0]

    @property
    def inches(self) -> tuple[float, float]:
        root = np.sqrt(np.clip(self.extent[1] / self.extent[0], *PANEL_SHAPES))
        return PANEL_INCHES / root, PANEL_INCHES * root

    @property
    def is_long(self) -> bool:
        return bool(self.extent[0] > 2.5 * self.extent[1])

    @property
    def remarks(self) -> list[str]:
        """For the title: which part this is, and whether it is stretched."""
        scales = self.inches / self.extent
        stretch = f"{'xyz'[self.section.axes[scales.argmax()]]} stretched {scales.max() / scales.min():.3g}×"
        return list(filter(None, [self.section.label, self.name, stretch * bool(scales.max() > 1.005 * scales.min())]))


class Raster:
    """A view's values on an even grid, with NaN outside the fluid."""

    def __init__(self, view: View, per_inch: float) -> None:
        counts = np.ceil(per_inch * np.array(view.inches)).astype(int)
        self.x, self.y = (np.linspace(a, b, 2 * n + 1)[1::2] for a, b, n in zip(*view.box, counts, strict=True))
        grid = np.stack(np.meshgrid(self.x, self.y), axis=-1).reshape(-1, 2)
        corners, element = view.section.points[view.triangles], Lagrange(ufc_simplex(2), 1)
        proper = np.linalg.det(corners[:, 1:] - corners[:, :1]) != 0
        places = Cells(element, corners[proper], np.empty(0, dtype=int)).locate(grid)
        weights = np.where(np.isfinite(places.distances)[:, None], shape_values(element, places.references), np.nan)
        entries = weights.ravel(), view.triangles[proper][places.cells].ravel(), 3 * np.arange(len(grid) + 1)
        self._matrix = sparse.csr_matrix(entries, shape=(len(grid), len(view.section.points)))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return (self._matrix @ values).reshape(len(self.y), len(self.x), *values.shape[1:])


def views_of(sections: list[Section], velocity: str) -> list[View]:
    """Each section whole. After a plane flow comes a close-up, if its bodies are too small to see."""
    views = [View(section, np.array([section.points.min(axis=0), section.points.max(axis=0)])) for section in sections]
    return views + _close_up(views[0], velocity) if len(views) == 1 else views


def best_view(views: list[View], velocity: str) -> View:
    """Where there is room for one: the close-up, or the plane with the most flow."""
    return max(views, key=lambda view: (bool(view.name), np.mean(view.section.values[velocity] ** 2)))


def _close_up(whole: View, velocity: str) -> list[View]:
    bodies = _bodies(whole.section.outline)
    if not len(bodies) or (np.ptp(bodies, axis=0) * whole.inches / whole.extent).max() > SMALL_BODY:
        return []
    stream = np.nan_to_num(whole.section.values[velocity][:, whole.section.axes], posinf=0, neginf=0)
    drift = stream.mean(axis=0) / (np.linalg.norm(stream, axis=1).mean() or 1)
    around, downstream = np.ptp(bodies, axis=0).max() * np.array(SURROUNDINGS)
    lower = bodies.min(axis=0) - around + downstream * np.minimum(drift, 0)
    upper = bodies.max(axis=0) + around + downstream * np.maximum(drift, 0)
    return [View(whole.section, np.clip([lower, upper], *whole.box), "close-up")]


def _bodies(outline: np.ndarray) -> np.ndarray:
    """The points on the walls that are not joined to the outermost."""
    ends = outline[:, [0, -1]].reshape(-1, 2)
    first, second = search_tree(ends).query_pairs(1e-7 * np.ptp(ends, axis=0).max(), output_type="ndarray").T // 2
    joints = sparse.coo_matrix((np.ones(len(first)), (first, second)), shape=(len(outline),) * 2)
    loops = connected_components(joints, directed=False)[1]
    return outline[loops != loops[outline[..., 0].min(axis=1).argmin()]].reshape(-1, 2)
