"""Make a volume mesh of a vessel that comes as a surface: cap its open ends, tag them, and fill it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.mesh.cells import DIMENSIONS, MeshArrays, format_point, number_node_sets
from fdcarleman.mesh.contents import Contents, check_contents
from fdcarleman.mesh.meshing.coarse import coarse_mesh
from fdcarleman.mesh.meshing.shell import SHARP_IN_3D
from fdcarleman.mesh.meshing.surface import MeshingError, Surface, angles, chains, components
from fdcarleman.mesh.polygons import triangulate

# The cells are no larger than this share of L, which puts five across a tube.
LARGEST = 0.3
MOST_CELLS = 1_000_000
# The rim of an open end may stand this share of its radius off a plane, onto which it is then moved.
RAGGED = 0.3
# A patch is flat if its mean normal is this long.
FLAT = 0.999


def is_surface(contents: Contents) -> bool:
    """Tell whether the cells are faces that do not lie in a plane of constant z."""
    x, dimensions = contents.points, [DIMENSIONS.get(block.name, 3) for block in contents.blocks]
    return max(dimensions, default=0) == 2 and x.shape[1:] == (3,) and np.ptp(x[:, 2]) > 1e-6 * np.ptp(x, axis=0).max()


def filled(contents: Contents) -> MeshArrays:
    """Return curved tetrahedra. The file's tags stay, the rest is "wall", and new ends are "end_1" on, widest first."""
    wall = _surface(contents)
    wall, ends = _capped(wall)
    wall = _oriented(wall)
    if not ends and not wall.parts.any():
        ends = _flat_ends(wall)
    tags, names = wall.parts.copy(), {name: tag for _, tag, name in contents.names if tag in wall.parts}
    ends.sort(key=lambda end: -float(f"{wall.areas[end].sum():.4g}"))
    is_rest = tags == 0
    for end in ends:
        is_rest[end] = False
    for name, facets in [("wall", np.flatnonzero(is_rest)), *((f"end_{k}", end) for k, end in enumerate(ends, 1))]:
        if len(facets):
            tags[facets] = names.setdefault(name, int(tags.max()) + 1)

    numbers, parts = np.unique(tags, return_inverse=True)
    try:
        made = coarse_mesh(replace(wall, parts=parts), LARGEST, MOST_CELLS)
    except MeshingError as error:
        raise InputError(f"it is a surface, and cannot be filled: {error}; smooth it, or mesh it yourself") from None
    labels = {tag: f" {name!r}" for name, tag in names.items()}
    listed = "; ".join(f"{tag}{labels.get(tag, '')}, {_described(wall, tags == tag)}" for tag in numbers.tolist())
    note = f"is a surface, and was filled with {len(made.cells)} tetrahedra. In the file's units, its tags are {listed}"
    facet_tags = np.c_[made.wall.facets, numbers[made.wall.parts]]
    return MeshArrays(made.kind, made.points, made.cells, np.empty((0, 2), int), facet_tags, names, [note])


def _described(wall: Surface, part: np.ndarray) -> str:
    area, centre = wall.areas[part].sum(), np.average(wall.centres[part], axis=0, weights=wall.areas[part])
    return f"of area {area:.3g} about {format_point(centre.round(2 - int(np.floor(np.log10(area) / 2))) + 0.0)}"


def _surface(contents: Contents) -> Surface:
    """Return the file's faces as triangles, with their tags for parts. Points in one place are joined."""
    blocks = [block for block in contents.blocks if block.nodes.size]
    check_contents(replace(contents, blocks=blocks))
    faces = [block for block in blocks if DIMENSIONS[block.name] == 2]
    points, cut = triangulate(
        contents.points, [block for block in faces if block.nodes.shape[1] > 3], np.zeros(len(contents.points), bool)
    )
    faces = cut + [block for block in faces if block.nodes.shape[1] == 3]
    points, facets = np.unique(points[np.vstack([b.nodes for b in faces]).ravel()] + 0.0, axis=0, return_inverse=True)
    facets, tags = facets.reshape(-1, 3), np.concatenate([block.tags for block in faces])
    kept = np.unique(number_node_sets(facets), return_index=True)[1]
    kept = kept[np.all(facets[kept] != np.roll(facets[kept], 1, axis=1), axis=1)]
    if not len(kept):
        raise InputError("it is a surface, and none of its triangles has an area")
    return Surface(points, facets[kept], tags[kept])


def _capped(wall: Surface) -> tuple[Surface, list[np.ndarray]]:
    """Close each open end with a flat fan, and return the facets of each."""
    numbers = number_node_sets(wall.edges)
    uses = np.bincount(numbers)[numbers]
    rims = wall.edges[uses == 1]
    faults = np.r_[wall.edges[uses > 2, 0], np.flatnonzero(np.bincount(rims.ravel()) > 2)]
    if len(faults):
        raise InputError(
            f"it is a surface that meets itself at {format_point(wall.points[faults[0]])}; repair it there"
        )
    points, facets, ends = wall.points.copy(), wall.facets, []
    for path, _ in chains(rims, np.zeros(len(points), dtype=bool)):
        rim = points[path]
        centre = np.average(rim[1:] + rim[:-1], axis=0, weights=np.linalg.norm(np.diff(rim, axis=0), axis=1)) / 2
        fan = np.cross(rim[:-1] - centre, rim[1:] - centre) / 2
        area = np.linalg.norm(normal := fan.sum(axis=0))
        heights = (rim - centre) @ (normal := normal / (area or 1))
        if (fan @ normal).min() <= 0 or np.abs(heights).max() > RAGGED * np.sqrt(area / np.pi):
            raise InputError(
                f"it is a surface with an opening at {format_point(centre)} that is too ragged for a flat cap; "
                "clip it there with a plane, or cap it yourself"
            )
        points[path] = rim - np.outer(heights, normal)
        ends.append(len(facets) + np.arange(len(fan)))
        points, facets = np.r_[points, [centre]], np.r_[facets, np.c_[path[:-1], path[1:], [len(points)] * len(fan)]]
    return Surface(points, facets, np.pad(wall.parts, (0, len(facets) - len(wall.parts)))), ends


def _oriented(wall: Surface) -> Surface:
    """Turn every facet to face out. Each facet is a node of a graph twice over, as it is and reversed."""
    count, halves = len(wall.facets), wall.half_edges
    first, second = halves.T // 3
    second = second + count * (wall.edges[halves[:, 0], 0] == wall.edges[halves[:, 1], 0])
    pairs = np.c_[first, second]
    sides = components(2 * count, np.r_[pairs, (pairs + count) % (2 * count)])
    if sides.max() != 1:
        raise InputError("it is a surface, but not a single one that has an inside; keep only the wall of the fluid")
    wall = replace(wall, facets=np.where(sides[:count, None], wall.facets, wall.facets[:, ::-1]))
    if not abs(wall.volume) > 1e-6 * wall.areas.sum() ** 1.5:
        raise InputError("it is a surface that holds no volume; a 2D mesh must lie in a plane of constant z")
    return wall if wall.volume > 0 else replace(wall, facets=wall.facets[:, ::-1])


def _flat_ends(wall: Surface) -> list[np.ndarray]:
    """Return the facets of each flat patch that meets just one other patch, at a crease all round, as a cap does."""
    sides = wall.half_edges // 3
    patches = components(len(wall.facets), sides[angles(*wall.normals[sides.T]) < SHARP_IN_3D])
    meetings = np.unique(np.sort(patches[sides]), axis=0)
    neighbours = np.bincount(meetings[meetings[:, 0] != meetings[:, 1]].ravel())
    found = (np.flatnonzero(patches == patch) for patch in np.flatnonzero(neighbours == 1))
    return [end for end in found if np.linalg.norm(wall.area_vectors[end].sum(axis=0)) > FLAT * wall.areas[end].sum()]
