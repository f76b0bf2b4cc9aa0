"""A 2D wall as smooth curves between corners, and the mesh of the region inside them."""

from __future__ import annotations

import numpy as np

from fdcarleman.mesh.meshing.mesher import Draft, run_mesher
from fdcarleman.mesh.meshing.sizes import Sizes, gap_sizes
from fdcarleman.mesh.meshing.surface import MeshingError, Surface, angles, chains, nearest_places

# Curved facets show their corners themselves.
CURVED_CORNER = np.radians(4)
# The turn of the wall along one cell.
TURN = 2 * np.pi / 16


class Outline:
    """The wall is cut into curves at its corners, and where its tags change. `sizes` suit its gaps and its bends."""

    def __init__(self, wall: Surface, largest: float, sensors: np.ndarray | None = None) -> None:
        if np.any(np.bincount(wall.facets.ravel()) != 2):
            raise MeshingError("the wall touches itself, as at a slit")
        # Each facet is given the number of its first point.
        order = np.argsort(wall.facets[:, 0])
        facets, parts, x = wall.facets[order], wall.parts[order], wall.points
        after, before = facets[:, 1], np.argsort(facets[:, 1])
        is_end = parts != parts[before]
        if wall.middles is None:
            middles, ends = _rounded(x, before, after, is_end, np.radians(31))
            # Readings computed on a polygon are the polygon's: at 7 degrees, mid-facet shear is 3% off an arc's.
            if sensors is not None and _lie_on_chords(sensors, Surface(x, facets, parts, middles[:, None])):
                middles, ends = _rounded(x, before, after, is_end, np.radians(7))
            is_end = ends
        else:
            middles = wall.middles[order, 0]
        turns = _turns((3 * x[after] + x - 4 * middles)[before], 4 * middles - 3 * x - x[after])
        if wall.middles is not None:
            is_end |= np.abs(turns) > CURVED_CORNER

        halvings = int(np.clip(np.log2(4000 / len(x)), 1, 6))
        #: The wall that the working mesh must follow.
        self.wall = fine = Surface(x, facets, parts, middles[:, None]).flattened(halvings)
        paths = chains(fine.facets, np.pad(is_end, (0, len(fine.points) - len(x))))
        self._curves = [(fine.points[points], fine.parts[members[0]]) for points, members in paths]
        self._ends = np.array([points[[0, -1]] for points, _ in paths])

        # Cells are six times smaller at a right angle that juts into the fluid, where the flow is singular.
        inward = is_end & (turns < -2 * CURVED_CORNER)
        at_corners = largest / 6.0 ** np.minimum(-turns[inward] / (np.pi / 2), 1)
        along = np.concatenate([_curve_sizes(curve) for curve, _ in self._curves])
        self.sizes = gap_sizes(fine, largest).limited(x[inward], at_corners).limited(along[:, :2], along[:, 2])

    def draft(self, sizes: Sizes, most_cells: int) -> Draft:
        ends, numbers = np.unique(self._ends.ravel(), return_inverse=True)
        points, middles, parts = list(self.wall.points[ends]), [], []
        edges: list[tuple[int, int]] = []
        for (curve, part), (first, last) in zip(self._curves, numbers.reshape(-1, 2), strict=True):
            nodes = _nodes(curve, sizes)
            path = [first, *range(len(points), len(points) + len(nodes) // 2 - 1), last]
            points += list(nodes[2:-1:2])
            edges += zip(path[:-1], path[1:], strict=True)
            middles += list(nodes[1::2])
            parts += [part] * (len(path) - 1)
        if len(edges) > most_cells:
            raise MeshingError("the wall has so much detail that no mesh of it is much coarser")
        x, facets = np.array(points), np.array(edges)
        made = run_mesher(sizes, x, _regions(x, facets))
        return Draft(made["points"], made["cells"], facets, np.array(parts), facets, np.array(middles))


def _turns(arriving: np.ndarray, leaving: np.ndarray) -> np.ndarray:
    """Return the angles by which the wall turns, which are negative where it juts into the fluid."""
    return np.copysign(angles(arriving, leaving), arriving[:, 0] * leaving[:, 1] - arriving[:, 1] * leaving[:, 0])


def _rounded(
    x: np.ndarray, before: np.ndarray, after: np.ndarray, is_end: np.ndarray, sharp: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the middles of the arcs that straight facets stand for, and the points at which a smooth curve ends."""
    chords = x[after] - x
    lengths, turns = np.linalg.norm(chords, axis=1), _turns(chords[before], chords)
    size = np.abs(turns)
    # A corner turns by more than `sharp`, or slightly where the wall runs on straight, or would need an arc that stands
    # more than 0.012 L off its facet.
    alone = (size > np.radians(2)) & (np.minimum(size[before], size[after]) < 0.05 * size)
    is_end = is_end | alone | (size > sharp) | (size * np.maximum(lengths, lengths[before]) / 8 > 0.012)
    # A facet takes the lesser of the curvatures at its ends, so that one beside a bend stays straight.
    first = np.where(is_end, np.nan, 2 * turns / (lengths + lengths[before]))
    low, high = np.fmin(first, first[after]), np.fmax(first, first[after])
    curvatures = np.nan_to_num(np.maximum(low, 0) + np.minimum(high, 0))
    return (x + x[after]) / 2 + (curvatures * lengths / 8)[:, None] * chords[:, ::-1] * [1, -1], is_end


def _lie_on_chords(sensors: np.ndarray, arcs: Surface) -> bool:
    """Return whether most of the sensors that can tell are on the straight facets, and not on their arcs."""
    to_chords, to_arcs = (
        np.linalg.norm(nearest_places(wall.points, wall.facets, sensors) - sensors, axis=1)
        for wall in (arcs, arcs.flattened(3))
    )
    telling = np.abs(to_chords - to_arcs) > 1e-5
    return bool(2 * np.sum(telling & (to_chords < 0.1 * to_arcs)) > telling.sum())


def _distances(curve: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(curve, axis=0), axis=1))])


def _curve_sizes(curve: np.ndarray) -> np.ndarray:
    """Return rows of a point and the length over which the curve turns by TURN there."""
    s, chords = _distances(curve), np.diff(curve, axis=0)
    turned = np.concatenate([[0], np.cumsum(angles(chords[:-1], chords[1:]) + 1e-12)])
    middles = (s[:-1] + s[1:]) / 2
    ahead = np.interp(turned + TURN / 2, turned, middles, right=np.inf) - middles
    behind = middles - np.interp(turned - TURN / 2, turned, middles, left=-np.inf)
    # A short side needs no smaller cells beside it than a few times its length.
    return np.column_stack([curve[:-1] + chords / 2, np.minimum(2 * np.minimum(ahead, behind), 2 * s[-1])])


def _nodes(curve: np.ndarray, sizes: Sizes) -> np.ndarray:
    """Return the ends and the middles, in turn, of edges of these sizes along a curve."""
    s = _distances(curve)

    def at(distances: np.ndarray) -> np.ndarray:
        return np.column_stack([np.interp(distances, s, axis) for axis in curve.T])

    steps = np.union1d(s, np.linspace(0, s[-1], 200))
    counted = np.concatenate([[0], np.cumsum(np.diff(steps) / sizes(at((steps[:-1] + steps[1:]) / 2)))])
    ends = np.interp(np.linspace(0, counted[-1], max(int(counted[-1] + 0.8), 1) + 1), counted, steps)
    return at(np.interp(np.arange(2 * len(ends) - 1) / 2, np.arange(len(ends)), ends))


def _regions(x: np.ndarray, facets: np.ndarray) -> list[list[list[int]]]:
    """Return for each piece of the fluid its outer loop and then those of its holes."""
    from matplotlib.path import Path  # slow to import, and seldom needed

    loops = [path[:-1] for path, _ in chains(facets, np.zeros(len(x), dtype=bool))]
    areas = [np.sum(x[loop, 0] * np.roll(x[loop, 1], -1) - x[loop, 1] * np.roll(x[loop, 0], -1)) for loop in loops]
    regions = [[loops[index].tolist()] for index in np.argsort(areas) if areas[index] > 0]
    for hole in (loop for loop, area in zip(loops, areas, strict=True) if area <= 0):
        around = [region for region in regions if Path(x[region[0]]).contains_point(x[hole[0]])]
        if not around:
            raise MeshingError("a hole is too close to the outer wall")
        around[0].append(hole.tolist())
    return regions
