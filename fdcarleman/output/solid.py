"""A 3D domain is shown by its wall, seen at a slant, and by a few sections across it."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from string import ascii_uppercase

import firedrake as fd
import numpy as np
from scipy.cluster.vq import vq
from scipy.spatial.transform import Rotation

from fdcarleman.mesh.wall.geometry import Wall, search_tree
from fdcarleman.output.sections import Fields, Section, cut, loops, sampled

# So many sections are taken across a domain that the fluid passes through, and half as many across another.
SECTIONS = 6
# The wall is seen from the normal of the lengthwise plane, turned by these angles about the two axes in that plane.
SLANT = (-25, 20)


def solid_sections(
    mesh: fd.MeshGeometry, plane: Section, fields: Fields, openings: Collection[int], sensors: np.ndarray
) -> list[Section]:
    """Return the wall without its `openings`, and the cross-sections side by side. `plane` is the lengthwise one."""
    wall, fields = Wall(mesh), fields | {"x": mesh.coordinates}
    facets = np.setdiff1d(np.arange(len(wall)), wall.tagged(openings))
    corners = wall.references(*wall.on_facets(np.eye(3)[:, 1:], facets)).reshape(-1, 3, 3)
    frame = Rotation.from_euler("xy", SLANT, degrees=True).as_matrix().T @ plane.frame
    seen = sampled(mesh, wall.cells[facets], corners, frame, np.zeros(3), fields)
    across = []
    for centre, normal in zip(*_stations(wall, plane.frame[0], bool(openings)), strict=True):
        up = min(plane.frame[:0:-1], key=lambda axis: round(abs(axis @ normal)))
        side = np.cross(up, normal) / np.linalg.norm(np.cross(up, normal))
        across.append(cut(mesh, np.array([side, np.cross(normal, side), normal]), centre, fields))
    across = [_nearest_piece(one) for one in across if len(one.points)]
    if not across or not len(seen.points):
        return []
    return [_decorated(seen, across, sensors), _side_by_side(across, SECTIONS if plane.is_long else 3)]


def _stations(wall: Wall, along: np.ndarray, is_vessel: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the sections' centres and normals. A vessel's are the wall's k-means, which lie on its centre lines."""
    local = wall.positions(*wall.centres()), wall.normals(*wall.centres()), wall.stretches(*wall.centres())
    x, normals, areas = (np.concatenate(wall.mesh.comm.allgather(part)) for part in local)
    if not is_vessel:
        middle, s = np.average(x, axis=0, weights=areas), x @ along
        places = np.linspace(s.min(), s.max(), SECTIONS // 2 + 2)[1:-1] - middle @ along
        return middle + np.outer(places, along), np.tile(along, (len(places), 1))
    centres = x[[np.argmin(x @ along)]]
    for _ in range(SECTIONS - 1):
        centres = np.r_[centres, x[[vq(x, centres)[1].argmax()]]]
    for _ in range(30):
        weights = areas * (vq(x, centres)[0] == np.arange(SECTIONS)[:, None])
        centres = weights @ x / np.maximum(weights.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    centres = centres[np.argsort(centres @ along)]
    # The vessel runs in the direction that the normals of the nearest wall lack.
    distances = np.linalg.norm(x - centres[:, None], axis=2)
    weights = areas * (distances < 1.5 * distances.min(axis=1, keepdims=True))
    directions = np.linalg.eigh(np.einsum("cf,fi,fj->cij", weights, normals, normals))[1][..., 0]
    return centres, directions * np.copysign(1, directions @ along)[:, None]


def _nearest_piece(section: Section) -> Section:
    """Keep the part about the section's centre, since its plane may also cut other branches."""
    numbers, outline = loops(section.outline), section.outline
    outline = outline[numbers == numbers[np.linalg.norm(outline[:, 0], axis=1).argmin()]]
    middles = section.points[section.triangles].mean(axis=1)
    inside = ((middles > outline.min(axis=(0, 1))) & (middles < outline.max(axis=(0, 1)))).all(axis=1)
    return replace(section, outline=outline, triangles=section.triangles[inside])


def _decorated(wall: Section, across: list[Section], sensors: np.ndarray) -> Section:
    """Order the wall's triangles from back to front, and add its shading, the sections' rims and the sensors."""
    corners = wall.values["x"][wall.triangles] @ wall.frame.T
    normals, middles = np.cross(*(corners[:, 1:] - corners[:, :1]).swapaxes(0, 1)), corners.mean(axis=1)
    order, tree = np.argsort(middles[:, 2]), search_tree(middles[:, :2])
    slopes = np.repeat(1 - np.abs(normals[:, 2]) / np.linalg.norm(normals, axis=1), 3)
    shade = np.bincount(wall.triangles.ravel(), slopes) / np.bincount(wall.triangles.ravel())
    margin = 3 * np.median(np.ptp(corners, axis=1).max(axis=1))

    def projected(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the places in the picture, and whether the wall hides them."""
        x = x @ wall.frame.T
        return x[..., :2], middles[tree.query(x[..., :2], 4)[1], 2].max(axis=-1) > x[..., 2] + margin

    rims = [projected(one.origin + one.outline @ one.frame[:2]) for one in across]
    places, hidden = projected(sensors)
    return replace(
        wall,
        triangles=wall.triangles[order],
        outline=np.concatenate([rim[~behind.any(axis=1)][:, [0, -1]] for rim, behind in rims]),
        shade=shade,
        sensors=(places[~hidden], places[hidden]),
        letters={
            letter: max(rim.reshape(-1, 2), key=lambda x: x[1] - x[0] / 2)
            for letter, (rim, _) in zip(ascii_uppercase, rims, strict=False)
        },
    )


def _side_by_side(across: list[Section], columns: int) -> Section:
    """Join the sections in rows, to one scale. Vectors get their components in each one's own frame."""
    boxes = np.array([[one.outline.min(axis=(0, 1)), one.outline.max(axis=(0, 1))] for one in across])
    pitch, (rows, places) = [1.12, 1.3] * np.ptp(boxes, axis=1).max(axis=0), np.divmod(np.arange(len(across)), columns)
    shifts = np.c_[places, -rows] * pitch - boxes.mean(axis=1)
    starts = np.cumsum([0, *(len(one.points) for one in across)])
    tops = shifts + np.c_[boxes[..., 0].mean(axis=1), boxes[:, 1, 1]]
    return replace(
        across[0],
        frame=np.eye(3),
        label="across",
        points=np.concatenate([one.points + shift for one, shift in zip(across, shifts, strict=True)]),
        triangles=np.concatenate([one.triangles + start for one, start in zip(across, starts, strict=False)]),
        outline=np.concatenate([one.outline[:, [0, -1]] + shift for one, shift in zip(across, shifts, strict=True)]),
        values={
            name: np.concatenate(
                [one.values[name] @ one.frame.T if first.ndim > 1 else one.values[name] for one in across]
            )
            for name, first in across[0].values.items()
        },
        letters=dict(zip(ascii_uppercase, tops, strict=False)),
    )
