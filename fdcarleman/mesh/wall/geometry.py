"""The wall of a mesh, as parametrised facets."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import firedrake as fd
import numpy as np

from fdcarleman.mesh.cells import lattice, search_tree
from fdcarleman.mesh.functions import tabulate
from fdcarleman.runtime.internals import exterior_facets, geometry_element, scalar_element, tagged_facets

# Facets whose normals differ by more than this meet at a corner; below it they approximate a smooth wall.
CORNER_ANGLE = np.radians(40)


class Wall:
    """Each rank holds the exterior facets of its own cells.

    A place on the wall is a facet's index with its coordinates `s` on the unit interval or the
    unit triangle. Methods take arrays of both, of shapes (n,) and (n, d - 1).
    """

    def __init__(self, mesh: fd.MeshGeometry) -> None:
        self.mesh = mesh
        self.dimension = mesh.coordinates.function_space().value_size
        cells, sides = exterior_facets(mesh)
        self._owned = owned = (cells >= 0) & (cells < mesh.cell_set.size)
        self.cells = cells[owned]
        #: Which of its cell's facets each one is.
        self.sides = sides = sides[owned]

        reference = geometry_element(mesh).cell
        vertices = np.array(reference.get_vertices())
        corners = reference.get_topology()[self.dimension - 1]
        corners = vertices[[corners[side] for side in range(len(corners))]][sides]
        self._origins = corners[:, 0]
        self._edges = corners[:, 1:] - corners[:, :1]
        self._outwards = corners.mean(axis=1) - vertices.mean(axis=0)
        self._coordinates = mesh.coordinates.dat.data_ro_with_halos.copy()

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def volume(self) -> float:
        return float(fd.assemble(1 * fd.dx(self.mesh)))

    @cached_property
    def area(self) -> float:
        return float(fd.assemble(1 * fd.ds(self.mesh)))

    @property
    def length(self) -> float:
        """The length L sets the decay time. It is a square's half-width, a disk's radius, an annulus's gap."""
        return self.dimension * self.volume / self.area

    def tagged(self, tags: Iterable[int]) -> np.ndarray:
        """Return the facets that have one of these tags."""
        tagged = tagged_facets(self.mesh, tags)
        return np.flatnonzero(np.isin(np.flatnonzero(self._owned), tagged))

    def centres(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the place at the middle of every facet."""
        return self.on_facets(np.full((1, self.dimension - 1), 1 / self.dimension))

    def lattice(self, divisions: int, facets: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return evenly spaced places on these facets or on all, their corners included."""
        return self.on_facets(lattice(self.dimension - 1, divisions), facets)

    def on_facets(self, s: np.ndarray, facets: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the places with the coordinates `s` on each of these facets in turn, or on all."""
        facets = np.arange(len(self)) if facets is None else facets
        return np.repeat(facets, len(s)), np.tile(s, (len(facets), 1))

    def positions(self, facets: np.ndarray, s: np.ndarray) -> np.ndarray:
        return self._map(facets, s)[0]

    def references(self, facets: np.ndarray, s: np.ndarray) -> np.ndarray:
        """Return the coordinates of places on their reference cell."""
        return self._origins[facets] + np.einsum("nk,nki->ni", s, self._edges[facets])

    def tangents(self, facets: np.ndarray, s: np.ndarray) -> np.ndarray:
        """Return the derivatives dx/ds, of shape (n, d - 1, d)."""
        return np.einsum("nij,nkj->nki", self._map(facets, s)[1], self._edges[facets])

    def stretches(self, facets: np.ndarray, s: np.ndarray) -> np.ndarray:
        """Return the size that the facet would have if it were stretched everywhere as it is at s."""
        tangents = self.tangents(facets, s)
        return np.sqrt(np.linalg.det(tangents @ tangents.transpose(0, 2, 1))) / (self.dimension - 1)

    def normals(self, facets: np.ndarray, s: np.ndarray) -> np.ndarray:
        """Return the unit normals that point out of the fluid."""
        jacobians = self._map(facets, s)[1]
        tangents = self.tangents(facets, s)
        first, last = tangents[:, 0], tangents[:, -1]
        normals = first[:, ::-1] * [1, -1] if self.dimension == 2 else np.cross(first, last)
        side = np.einsum("ni,nij,nj->n", normals, jacobians, self._outwards[facets])
        return normals * (np.sign(side) / np.linalg.norm(normals, axis=1))[:, None]

    def basis(self, space: fd.FunctionSpace, facets: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return a Lagrange space's nodes in each facet's cell, and their functions' values and gradients."""
        nodes, values, gradients = self._tabulate(space, facets, s)
        return nodes, values, gradients @ np.linalg.inv(self._map(facets, s)[1])

    def nearby(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Find the nearest place on each of the few facets around each point, as arrays (point, facet, s)."""
        facets, s = self.lattice(6)
        if not len(self):
            return facets, facets, s
        count = min(len(facets), 4 if self.dimension == 2 else 16)
        nearest = search_tree(self.positions(facets, s)).query(points, count)[1].reshape(len(points), count)
        pairs = np.arange(len(points))[:, None] * len(self) + facets[nearest]
        pairs, first = np.unique(pairs, return_index=True)
        which, facets, s = pairs // len(self), pairs % len(self), s[nearest.ravel()[first]]
        for _ in range(5):  # Gauss-Newton; a flat facet needs one step
            tangents = self.tangents(facets, s)
            metric = tangents @ tangents.transpose(0, 2, 1)
            offsets = tangents @ (points[which] - self.positions(facets, s))[..., None]
            s = _nearest_in_simplex(s + np.linalg.solve(metric, offsets)[..., 0], metric)
        return which, facets, s

    @cached_property
    def inward_joints(self) -> tuple[np.ndarray, np.ndarray]:
        """These are the positions and angles, on all ranks, of the joints where the wall juts into the fluid.

        A flow is singular there: its second derivatives are not square-integrable.
        """
        joints = np.array([[0.0], [1.0]] if self.dimension == 2 else [[0.5, 0], [0, 0.5], [0.5, 0.5]])
        facets, s = self.on_facets(joints)
        local = self.positions(facets, s), self.normals(facets, s), self.positions(*self.centres())[facets]
        x, normals, centres = (np.concatenate(self.mesh.comm.allgather(part)) for part in local)
        a, b = search_tree(x).query_pairs(1e-8 * self.length, output_type="ndarray").T
        angles = np.arccos(np.clip(np.einsum("ni,ni->n", normals[a], normals[b]), -1, 1))
        inward = (np.einsum("ni,ni->n", normals[a] - normals[b], centres[a] - centres[b]) < 0) & (angles > 1e-2)
        inward |= angles > np.pi - 1e-2  # the two faces of a slit
        return x[a[inward]], angles[inward]

    def _tabulate(self, space: fd.FunctionSpace, facets: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, ...]:
        nodes = space.cell_node_map().values_with_halo[self.cells[facets]]
        return nodes, *tabulate(scalar_element(space), self.references(facets, s))

    def _map(self, facets: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the positions, and the Jacobians of the cell's map from its reference cell."""
        nodes, values, gradients = self._tabulate(self.mesh.coordinates.function_space(), facets, s)
        # Differences from one node keep their digits on a mesh far from the origin.
        anchor = self._coordinates[nodes[:, 0]]
        x = self._coordinates[nodes] - anchor[:, None]
        return anchor + np.einsum("na,nai->ni", values, x), np.einsum("nai,naj->nij", x, gradients)


def _nearest_in_simplex(s: np.ndarray, metric: np.ndarray) -> np.ndarray:
    """Return the nearest points of the unit interval or triangle, each in its own metric."""
    if s.shape[1] == 1:
        return np.clip(s, 0, 1)
    starts, edges = np.array([[0.0, 0], [0, 0], [1, 0]]), np.array([[1.0, 0], [0, 1], [-1, 1]])
    along = np.einsum("nei,nij,ej->ne", s[:, None] - starts, metric, edges)
    along /= np.einsum("ei,nij,ej->ne", edges, metric, edges)
    on_edges = starts + np.clip(along, 0, 1)[..., None] * edges
    gaps = on_edges - s[:, None]
    nearest = on_edges[np.arange(len(s)), np.einsum("nei,nij,nej->ne", gaps, metric, gaps).argmin(axis=1)]
    inside = (s.min(axis=1) >= 0) & (s.sum(axis=1) <= 1)
    return np.where(inside[:, None], s, nearest)
