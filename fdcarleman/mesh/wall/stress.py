"""The shear stress that the fluid exerts on the wall, at any points of it."""

from __future__ import annotations

from collections.abc import Iterable

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike

from fdcarleman.mesh.functions import lagrange_space, nodal_function, node_positions
from fdcarleman.mesh.wall.sensors import Sensors, Trace
from fdcarleman.runtime.arrays import total


class WallStress(Sensors):
    """Each point gets the part of −2 sym(∇u) n that lies along the wall, which is the stress at unit viscosity."""

    def __init__(self, mesh: fd.MeshGeometry, degree: int, points: ArrayLike, others: Iterable[int | str]) -> None:
        """Where a still wall meets one of the `others`, such as an inlet, a point belongs to the still wall."""
        super().__init__(mesh, points, reach=np.inf)
        tags = [tag for tag in others if not isinstance(tag, str)]
        is_still = ~np.isin(self._facets, self.wall.tagged(tags) if tags else ())
        counts = is_still | (self.mean(is_still) == 0)[self._which]
        self._shares = counts / total(self.comm, np.bincount(self._which, counts, self.count))[self._which]

        space, d = lagrange_space(mesh, degree, ()), self.wall.dimension
        nodes, _, gradients = self.wall.basis(space, self._facets, self._s)
        n = self.wall.normals(self._facets, self._s)
        self.normals = self.mean(n)
        self.normals /= np.maximum(np.linalg.norm(self.normals, axis=1, keepdims=True), np.finfo(float).tiny)
        along = self._shares[:, None, None] * (np.eye(d) - n[:, :, None] * n[:, None])
        weights = np.einsum("pij,pak,pk->jpia", along, gradients, n) + np.einsum(
            "pik,pak,pj->jpia", along, gradients, n
        )
        rows, nodes = (d * self._which[:, None] + np.arange(d)).ravel(), np.repeat(nodes, d, axis=0)
        self._traces = [Trace.assembled(space, d * self.count, rows, nodes, -one) for one in weights]

    def __call__(self, fields: np.ndarray) -> np.ndarray:
        """Map this rank's velocity, the first components of (nodes, components, ...), to (points, d, ...)."""
        found = sum(trace.read(fields[:, j]) for j, trace in enumerate(self._traces))
        return np.reshape(found, (self.count, len(self._traces), *fields.shape[2:]))


class WallNodes:
    """`points` has the positions of all ranks' nodes on the wall, for the elements of one degree."""

    def __init__(self, mesh: fd.MeshGeometry, degree: int) -> None:
        x = node_positions(mesh, degree)
        self._mesh, self._degree, self._count = mesh, degree, len(x.dat.data_ro)
        nodes = x.function_space().boundary_nodes("on_boundary")
        self._nodes = nodes[nodes < self._count]
        parts = mesh.comm.allgather(x.dat.data_ro[self._nodes])
        self.points, self._first = np.concatenate(parts), sum(map(len, parts[: mesh.comm.rank]))

    def function(self, values: np.ndarray, name: str) -> fd.Function:
        """Return the Function that has these values at the `points`, and is zero at the other nodes."""
        own = np.zeros((self._count, *values.shape[1:]))
        own[self._nodes] = values[self._first :][: len(self._nodes)]
        return nodal_function(self._mesh, self._degree, own, name)
