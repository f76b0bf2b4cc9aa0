"""A panel shows all of a section, or the surroundings of a small body."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from FIAT import Lagrange, ufc_simplex

from fdcarleman.mesh.working.locate import Cells, shape_values
from fdcarleman.output.sections import Section, loops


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
        width, height = panel_inches(self.box)
        return (width, height) if len(self.section.frame) == 2 else (1.25 * width, 1.25 * height)

    @property
    def is_long(self) -> bool:
        return bool(self.extent[0] > 2.5 * self.extent[1])

    @property
    def remarks(self) -> list[str]:
        """A title says which part this is, and whether it is stretched."""
        scales = self.inches / self.extent
        stretch = f"{(self.section.names or 'xy')[scales.argmax()]} stretched {scales.max() / scales.min():.3g}×"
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


def whole_view(section: Section) -> View:
    box = np.array(
        [section.points[section.triangles].min(axis=(0, 1)), section.points[section.triangles].max(axis=(0, 1))]
    )
    if not section.names:  # it leaves room for the letters, and is never stretched
        width, height = np.ptp(box, axis=0)
        box += np.outer(
            [-1, 1], [max(0.02 * width, (height / 2 - width) / 2), max(0.1 * height, (width / 7 - height) / 2)]
        )
    return View(section, box)


def views_of(section: Section, velocity: str) -> list[View]:
    """Show a section whole. A plane flow also gets a close-up, if its bodies are too small to see."""
    whole = whole_view(section)
    return [whole, *(_close_up(whole, velocity) if len(section.frame) == 2 else ())]


def _close_up(whole: View, velocity: str) -> list[View]:
    """Around bodies under a quarter of an inch, show 1.5 times their size, and 5 times more downstream."""
    bodies = _bodies(whole.section.outline)
    if not len(bodies) or (np.ptp(bodies, axis=0) * whole.inches / whole.extent).max() > 0.25:
        return []
    stream = np.nan_to_num(whole.section.values[velocity], posinf=0, neginf=0)
    drift = stream.mean(axis=0) / (np.linalg.norm(stream, axis=1).mean() or 1)
    around, downstream = np.ptp(bodies, axis=0).max() * np.array([1.5, 5])
    lower = bodies.min(axis=0) - around + downstream * np.minimum(drift, 0)
    upper = bodies.max(axis=0) + around + downstream * np.maximum(drift, 0)
    return [View(whole.section, np.clip([lower, upper], *whole.box), "close-up")]


def _bodies(outline: np.ndarray) -> np.ndarray:
    """Find the points on the walls that are not joined to the outermost."""
    numbers = loops(outline)
    return outline[numbers != numbers[outline[..., 0].min(axis=1).argmin()]].reshape(-1, 2)
