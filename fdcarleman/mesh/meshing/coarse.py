"""Curve a draft, check it against the wall, and refine it where it fails."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdcarleman.mesh.cells import TETRA10, TRIANGLE6, CellKind, lattice, number_node_sets, wall_facets
from fdcarleman.mesh.jacobian import determinant_range
from fdcarleman.mesh.meshing.mesher import Draft
from fdcarleman.mesh.meshing.outline import Outline
from fdcarleman.mesh.meshing.shell import Shell
from fdcarleman.mesh.meshing.sizes import Sizes
from fdcarleman.mesh.meshing.surface import MeshingError, Surface, nearest_places

# By dimension, how far apart the walls may be, as a share of the cells' size there.
WALL_TOLERANCE = {2: 0.01, 3: 0.05}
# Where a crease of a 3D wall fades out, as in a fork, no edge of the cells follows it. So by dimension, this
# share of the wall's points may be up to three times as far off.
KINKS = {2: 0.0, 3: 0.01}
# By dimension, the share by which the volume, and the area of each tagged part, may differ.
MEASURE_TOLERANCE = {2: 0.01, 3: 0.04}


@dataclass(frozen=True)
class Coarse:
    """The cells are of second order, and their corners are the first of the points."""

    kind: CellKind
    points: np.ndarray
    cells: np.ndarray
    wall: Surface


def coarse_mesh(
    wall: Surface, largest: float, most_cells: int, sensors: np.ndarray | None = None, finer: np.ndarray | None = None
) -> Coarse:
    """Fill the wall with cells up to `largest` times L.

    `finer` has rows of a place and the relative size wanted there. Those are scaled to give about `most_cells`.

    Raises:
        MeshingError: There is none of `most_cells` or fewer that follows the wall, or Gmsh cannot make it.
    """
    origin, length = wall.points[0], wall.dimension * wall.volume / wall.areas.sum()
    wall, sensors = wall.mapped(1 / length, -origin / length), None if sensors is None else (sensors - origin) / length
    shape = Outline(wall, largest, sensors) if wall.dimension == 2 else Shell(wall, largest)
    sizes = shape.sizes
    if finer is not None:
        sizes, most_cells = _refined(shape, (finer[:, :-1] - origin) / length, finer[:, -1], most_cells), 2 * most_cells
    for _ in range(6):
        draft = shape.draft(sizes, most_cells)
        if len(draft.cells) > most_cells:
            raise MeshingError(f"a working mesh would have {len(draft.cells)} cells, which is hardly fewer")
        made = _curved(draft)
        strays = stray_places(shape.wall, made.wall, shape.sizes)
        if not len(strays):
            check_measures(shape.wall, made.wall)
            return Coarse(made.kind, origin + length * made.points, made.cells, made.wall.mapped(length, origin))
        sizes = sizes.limited(strays, 0.5 * sizes(strays))
    raise MeshingError("no coarse mesh was found that follows the wall closely enough")


def _refined(shape: Outline | Shell, places: np.ndarray, relative: np.ndarray, cells: int) -> Sizes:
    """Return the sizes in proportion to `relative` at the places, that give about so many cells."""
    d = places.shape[1]
    # The largest cells are to stay as they are. Gmsh only loosely follows a size, so its cells are counted.
    scale = 0.8 * shape.sizes.largest / np.quantile(relative, 0.95)
    for _ in range(5):
        sizes = shape.sizes.limited(places, scale * relative)
        excess = len(shape.draft(sizes, 10 * cells).cells) / cells
        if abs(excess - 1) < 0.1:
            break
        scale *= excess ** (1 / (d - 0.5))
    return sizes


def stray_places(wall: Surface, coarse: Surface, sizes: Sizes) -> np.ndarray:
    """Return the places on either wall that are too far from the other."""
    d = wall.dimension
    fine, strays = coarse.flattened(4 if d == 2 else 2), []
    for one, other in ((wall, fine), (fine, wall)):
        x = one.points[np.unique(one.facets)]
        gaps = np.linalg.norm(nearest_places(other.points, other.facets, x) - x, axis=1) / sizes(x) / WALL_TOLERANCE[d]
        strays.append(x[gaps > (3 if np.mean(gaps > 1) <= KINKS[d] else 1)])
    return np.vstack(strays)


def check_measures(wall: Surface, coarse: Surface) -> None:
    fine, count = coarse.flattened(3), wall.parts.max() + 1
    given, made = (np.append(np.bincount(one.parts, one.areas, count), one.volume) for one in (wall, fine))
    if np.any(np.abs(made - given) > MEASURE_TOLERANCE[wall.dimension] * given):
        raise MeshingError("the coarse mesh differs from it in volume, or in the area of a tagged wall")


def _curved(draft: Draft) -> Coarse:
    """Give every edge a middle node, which lies on the wall for the wall's edges."""
    kind = TRIANGLE6 if draft.points.shape[1] == 2 else TETRA10
    if not len(draft.cells) or len(np.unique(draft.cells)) < len(draft.points):
        raise MeshingError("Gmsh left a part of the domain empty")
    x, cells = draft.points, draft.cells.copy()
    is_reversed = np.linalg.det(x[cells[:, 1:]] - x[cells[:, :1]]) < 0
    cells[is_reversed, :2] = cells[is_reversed, 1::-1]
    facets, order = wall_facets(kind, cells), np.argsort(number_node_sets(draft.facets))
    if not np.array_equal(np.sort(facets), np.sort(draft.facets[order])):
        raise MeshingError("the cells that Gmsh made do not fill the wall")
    parts = draft.parts[order]

    edges = [cells[:, kind.midnodes].reshape(-1, 2), Surface(x, facets, parts).edges, draft.edges]
    numbers = len(x) + number_node_sets(np.vstack(edges))
    of_cells, of_facets, of_draft = np.split(numbers, np.cumsum([len(part) for part in edges[:2]]))
    straight = np.vstack([x, np.empty((numbers.max() + 1 - len(x), x.shape[1]))])
    straight[numbers] = x[np.vstack(edges)].mean(axis=1)
    points, cells = straight.copy(), np.hstack([cells, of_cells.reshape(len(cells), -1)])
    points[of_draft] = draft.middles
    for _ in range(20):  # A cell is straightened until its least Jacobian determinant is 0.15 of its greatest.
        low, high = determinant_range(points[cells], kind.gradients(lattice(kind.dimension, 6)))
        bad = cells[~(low / high > 0.15)]
        if not len(bad):
            middles = points[of_facets].reshape(len(facets), -1, x.shape[1])
            return Coarse(kind, points, cells, Surface(x, facets, parts, middles))
        points[bad] += 0.3 * (straight[bad] - points[bad])
    raise MeshingError("Gmsh made a flat cell")
