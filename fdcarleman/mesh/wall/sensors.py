"""Sensors on the wall, and the linear maps from a finite-element field to their readings."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import firedrake as fd
import numpy as np
import scipy.sparse as sparse
from mpi4py import MPI
from numpy.typing import ArrayLike

from fdcarleman.errors import InputError
from fdcarleman.mesh.wall.geometry import CORNER_ANGLE, Wall
from fdcarleman.runtime.arrays import columns, total
from fdcarleman.runtime.internals import global_numbers, owned_range
from fdcarleman.runtime.log import position

# A sensor may be 0.15 of its facet's width from the wall, since a chord over an arc of 45 degrees misses it by a tenth.
# That distance is kept between these shares of L.
REACH_BOUNDS = (0.02, 0.1)


def checked_positions(noun: str, points: ArrayLike, mesh: fd.MeshGeometry) -> np.ndarray:
    """Return the positions of some sensors or probes as an array with a row for each, or refuse them."""
    given, d = np.asarray(points, dtype=float), mesh.geometric_dimension
    if given.ndim != 2 or given.shape[1] != d:
        raise InputError(f"the mesh is {d}D, but the {noun} positions have shape {given.shape}")
    if not len(given) or not np.isfinite(given).all():
        raise InputError(f"there must be at least one {noun}, and {noun} positions must be finite")
    return given


class Trace:
    """A scalar field's values at its nodes are mapped linearly to one reading a sensor.

    `matrix` has a column for every node of the mesh, and is the same on all ranks. It holds one
    cell's worth of entries a sensor, so its size is that of the data.
    """

    def __init__(self, matrix: sparse.csr_matrix, space: fd.FunctionSpace) -> None:
        self.matrix, self.comm = matrix, space.comm
        first, last = owned_range(space)
        self._owned = matrix[:, first:last].tocsr()
        self._used = np.unique(self._owned.indices)
        self._on_used = self._owned[:, self._used]

    @classmethod
    def assembled(
        cls, space: fd.FunctionSpace, count: int, rows: np.ndarray, nodes: np.ndarray, weights: np.ndarray
    ) -> Trace:
        """Sum what all ranks add to `count` readings: each of a rank's `rows` has some local nodes, with weights."""
        local = np.repeat(rows, nodes.shape[1]), global_numbers(space)[nodes].ravel(), weights.ravel()
        rows, numbers, entries = (np.concatenate(part) for part in zip(*space.comm.allgather(local), strict=True))
        return cls(sparse.csr_matrix((entries, (rows, numbers)), shape=(count, space.dim())), space)

    def read(self, field: np.ndarray) -> np.ndarray:
        """Return readings of shape (sensors, ...), from this rank's values of shape (nodes, ...)."""
        return total(self.comm, self._on_used @ columns(field[self._used])).reshape(-1, *field.shape[1:])

    def load(self, readings: np.ndarray) -> np.ndarray:
        """Apply the transposed map to readings, and return this rank's values at the nodes."""
        return (self._owned.T @ columns(readings)).reshape(self._owned.shape[1], *readings.shape[1:])

    def gram(self, weights: np.ndarray) -> sparse.csr_matrix:
        """Return this rank's rows of the matrix of Σ weight · reading²."""
        return (self._owned.T @ sparse.diags(weights) @ self.matrix).tocsr()


class Sensors:
    """Each point is moved to the nearest place on the wall. The public arrays are the same on all ranks.

    A sensor where facets meet reads the mean over them. `at_corner` marks those where the facets
    meet at a corner, so that the normal has no meaning. `offsets` are the distances moved.
    """

    def __init__(
        self, mesh: fd.MeshGeometry, points: ArrayLike, origin: ArrayLike = 0.0, unit: float = 1.0, reach: float = 0.0
    ) -> None:
        """The `points` are in coordinates origin + unit · x. Those within `reach` · L of the wall are never refused."""
        given = checked_positions("sensor", points, mesh)
        self.wall = wall = Wall(mesh)
        self.comm, self.count, points = mesh.comm, len(given), (given - origin) / unit

        which, facets, s = wall.nearby(points)
        distances = np.linalg.norm(wall.positions(facets, s) - points[which], axis=1)
        self.offsets = np.full(self.count, np.inf)
        np.minimum.at(self.offsets, which, distances)
        self.comm.Allreduce(MPI.IN_PLACE, self.offsets, MPI.MIN)
        nearest = distances <= self.offsets[which] + 1e-7 * wall.length
        self._which, self._facets, self._s = which[nearest], facets[nearest], s[nearest]
        self._shares = 1 / total(self.comm, np.bincount(self._which, minlength=self.count))[self._which]

        self.points = self.mean(wall.positions(self._facets, self._s))
        normals = self.mean(wall.normals(self._facets, self._s))
        agreement = np.linalg.norm(normals, axis=1)
        self.at_corner = agreement < np.cos(CORNER_ANGLE / 2)
        self.normals = normals / np.maximum(agreement, 1e-12)[:, None]
        sizes = self.mean(wall.stretches(self._facets, self._s))
        self.facet_widths = sizes if wall.dimension == 2 else np.sqrt(2 * sizes)

        allowed = np.clip(0.15 * self.facet_widths, *np.multiply(REACH_BOUNDS, wall.length))
        if (far := np.flatnonzero(self.offsets > np.maximum(allowed, reach * wall.length))).size:
            worst = far[self.offsets[far].argmax()]
            raise InputError(
                f"{len(far)} of {self.count} sensors are far from the wall: the one at {position(given[worst])} is "
                f"{unit * self.offsets[worst]:.3g} away, and at most {unit * allowed[worst]:.3g} is allowed there; "
                "check that the mesh and the data use the same units and origin"
            )

    def mean(self, per_place: np.ndarray) -> np.ndarray:
        """Return each sensor's mean over the places it touches, whichever ranks they are on."""
        summed = np.zeros((self.count, *per_place.shape[1:]))
        np.add.at(summed, self._which, (self._shares * per_place.T).T)
        return total(self.comm, summed)

    def touching(self, tags: Iterable[int]) -> np.ndarray:
        """Return whether each sensor is on a facet with one of these tags."""
        return self.mean(np.isin(self._facets, self.wall.tagged(tags))) > 0

    def on_axis(self, tags: Sequence[int]) -> np.ndarray:
        """Return whether each sensor is on the axis with these tags. One at its end is on a wall too, and is not."""
        return self.touching(tags) & ~self.at_corner if tags else np.zeros(self.count, dtype=bool)

    def values(self, space: fd.FunctionSpace) -> Trace:
        nodes, values, _ = self.wall.basis(space, self._facets, self._s)
        return self._trace(space, nodes, values)

    def normal_derivatives(self, space: fd.FunctionSpace) -> Trace:
        nodes, _, gradients = self.wall.basis(space, self._facets, self._s)
        return self._trace(space, nodes, np.einsum("nai,ni->na", gradients, self.normals[self._which]))

    def surface_gradients(self, space: fd.FunctionSpace) -> list[Trace]:
        """Return the maps to the components of the gradient along the wall, which a field's values on the wall fix."""
        nodes, _, gradients = self.wall.basis(space, self._facets, self._s)
        normals = self.wall.normals(self._facets, self._s)
        gradients = gradients - np.einsum("naj,nj,ni->nai", gradients, normals, normals)
        return [self._trace(space, nodes, gradients[..., axis]) for axis in range(self.wall.dimension)]

    def _trace(self, space: fd.FunctionSpace, nodes: np.ndarray, entries: np.ndarray) -> Trace:
        return Trace.assembled(space, self.count, self._which, nodes, self._shares[:, None] * entries)
