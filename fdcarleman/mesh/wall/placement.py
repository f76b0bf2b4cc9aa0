"""Spread sensors evenly over the wall. Every rank works on the whole of it, and gets the same points."""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Integral

import firedrake as fd
import numpy as np
from numpy.polynomial import polynomial

from fdcarleman.errors import InputError
from fdcarleman.mesh.wall.geometry import CORNER_ANGLE, Wall, search_tree

MAX_POINTS = 20_000
# By dimension.
DEFAULT_SENSORS = {2: 120, 3: 600}


def wall_points(mesh: fd.MeshGeometry, count: int, axis: tuple[int, ...] = ()) -> np.ndarray:
    """Return about `count` points spread evenly over the wall, none on a corner, a facet's edge or the `axis`."""
    if isinstance(count, bool) or not isinstance(count, Integral) or not 1 <= count <= MAX_POINTS:
        raise InputError(f"the number of sensors must be a whole number from 1 to {MAX_POINTS}, not {count!r}")
    wall = Wall(mesh)
    return _along_curves(wall, int(count), axis) if wall.dimension == 2 else _over_surface(wall, int(count))


def _gathered(wall: Wall, s: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the positions, normals and stretches at `s` on all ranks' facets, of shape (facets, len(s), ...)."""
    fields = (measure(*wall.on_facets(s)) for measure in (wall.positions, wall.normals, wall.stretches))
    return tuple(np.concatenate(wall.mesh.comm.allgather(f)).reshape(-1, len(s), *f.shape[1:]) for f in fields)


def _rounded(values: np.ndarray) -> np.ndarray:
    """Round values of order 1, so that they do not depend on the partition. No simple fraction is a tie."""
    return np.floor(values * 2**20 + 1 / np.pi) / 2**20


def _along_curves(wall: Wall, count: int, axis: tuple[int, ...]) -> np.ndarray:
    """Return the middles of equal arcs, on each smooth piece of the wall."""
    s = np.linspace(0, 1, 5)
    x, normals, _ = _gathered(wall, s[:, None])
    # Turn every facet to have the fluid on its left, and sort them, which undoes the partition.
    chords = x[:, -1] - x[:, 0]
    backwards = normals[:, 2, 0] * chords[:, 1] < normals[:, 2, 1] * chords[:, 0]
    x[backwards], normals[backwards] = x[backwards, ::-1], normals[backwards, ::-1]
    order = np.lexsort(_rounded((x[:, 2] - x.min(axis=(0, 1))) / wall.length).T)
    x, normals = x[order], normals[order]
    on_axis = np.concatenate(wall.mesh.comm.allgather(np.isin(np.arange(len(wall)), wall.tagged(axis) if axis else ())))

    lengths = np.linalg.norm(np.diff(x, axis=1), axis=2).sum(axis=1)
    pieces = [piece for piece in _smooth_pieces(x, normals) if not on_axis[order][piece].all()]
    ends = np.cumsum([lengths[piece].sum() for piece in pieces])
    counts = np.diff(np.round(_rounded(count * ends / ends[-1])).astype(int), prepend=0)
    points = []
    for piece, share in zip(pieces, counts, strict=True):
        arcs = np.r_[0, np.cumsum(lengths[piece])]
        places = np.interp((np.arange(share) + 0.5) / max(share, 1), arcs / arcs[-1], np.arange(len(arcs)))
        index = np.floor(_rounded(places)).astype(int)
        # A field's derivatives jump at a facet's ends. With several points to a facet, the margin there must shrink.
        margin = 0.05 * min(1.0, arcs[-1] / max(share, 1) / lengths[piece].max())
        along = np.clip(places - index, margin, 1 - margin)
        weights = polynomial.polyvander(along, 4) @ np.linalg.inv(polynomial.polyvander(s, 4))
        facets = x[piece[index]]
        points.append(facets[:, 0] + np.einsum("na,nai->ni", weights, facets - facets[:, :1]))
    return np.concatenate(points)


def _smooth_pieces(x: np.ndarray, normals: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the runs of facets from corner to corner, then the loops that have no corner."""
    following = search_tree(x[:, 0]).query(x[:, -1])[1]
    smooth = np.einsum("ni,ni->n", normals[:, -1], normals[following, 0]) > np.cos(CORNER_ANGLE)
    seen = np.zeros(len(x), dtype=bool)
    for facet in [*np.sort(following[~smooth]), *range(len(x))]:
        piece = []
        while not seen[facet]:
            seen[facet] = True
            piece.append(facet)
            if smooth[facet]:
                facet = following[facet]
        if piece:
            yield np.array(piece)


def _over_surface(wall: Wall, count: int) -> np.ndarray:
    """Choose the points among 30 times as many candidates inside the facets."""
    divisions = int(np.ceil(np.sqrt(30 * count / wall.mesh.comm.allreduce(len(wall)))))
    # The centroids of a regular subdivision are the same set however a facet's vertices are numbered.
    steps = np.indices((divisions, divisions)).reshape(2, -1).T
    s = np.r_[steps[steps.sum(axis=1) < divisions] + 1 / 3, steps[steps.sum(axis=1) < divisions - 1] + 2 / 3]
    x, normals, areas = (field.reshape(-1, *field.shape[2:]) for field in _gathered(wall, s / divisions))
    return x[spread(x, normals, areas, count, wall.area, 3)]


def spread(x: np.ndarray, normals: np.ndarray, areas: np.ndarray, count: int, area: float, d: int) -> np.ndarray:
    """Choose the candidates at the centres of equal patches of a wall of this `area`, by Lloyd's iteration."""
    # With the normal as further coordinates, a patch stays on one side of an edge or of a thin plate.
    spacing, size = np.power([area / count, area], 1 / (d - 1))
    features = _rounded(np.c_[x - x.min(axis=0), spacing * normals] / size)
    order = np.lexsort(features.T)
    features, areas = features[order], np.maximum(_rounded(areas[order] / areas.max()), 2**-20)

    patches = _bisected(features, areas, np.arange(len(x)), count)
    centres = np.array([np.average(features[patch], axis=0, weights=areas[patch]) for patch in patches])
    for _ in range(20):
        owners = search_tree(centres).query(features)[1]
        sums = np.array([np.bincount(owners, areas * column) for column in (np.ones(len(x)), *features.T)]).T
        centres = sums[sums[:, 0] > 0, 1:] / sums[sums[:, 0] > 0, :1]
    return order[np.unique(search_tree(features).query(centres)[1])]


def _bisected(features: np.ndarray, areas: np.ndarray, members: np.ndarray, count: int) -> list[np.ndarray]:
    """Split candidates into `count` patches of equal area, each time across their longest extent."""
    if count == 1 or len(members) == 1:
        return [members]
    members = members[features[members, np.ptp(features[members], axis=0).argmax()].argsort(kind="stable")]
    covered, half = np.cumsum(areas[members]), count // 2
    cut = np.clip(np.searchsorted(covered, covered[-1] * half / count), 1, len(members) - 1)
    return _bisected(features, areas, members[:cut], half) + _bisected(features, areas, members[cut:], count - half)
