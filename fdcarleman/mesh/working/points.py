"""Points inside the fluid, and the linear maps from a finite-element field to its values there."""

from __future__ import annotations

import firedrake as fd
import numpy as np
import scipy.sparse as sparse
from numpy.typing import ArrayLike

from fdcarleman.errors import InputError
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.mesh.wall.sensors import Trace
from fdcarleman.mesh.working.locate import Cells, scalar_element, shape_values
from fdcarleman.runtime.log import position

# How far outside the mesh a point may be, as a share of the length L: positions are rounded, and so are curved walls.
OVERSHOOT = 1e-3


class Points:
    """Points located in a mesh. The public arrays are the same on all ranks.

    A point outside reads the nearest place in the mesh, and `offsets` are the distances to those places.
    """

    def __init__(
        self,
        mesh: fd.MeshGeometry,
        points: ArrayLike,
        origin: ArrayLike = 0.0,
        unit: float = 1.0,
        reach: float = OVERSHOOT,
    ) -> None:
        """The `points` are in coordinates origin + unit · x, which the messages use too."""
        given, d = np.asarray(points, dtype=float), mesh.geometric_dimension
        if given.ndim != 2 or given.shape[1] != d:
            raise InputError(f"the mesh is {d}D, but the probes' positions have shape {given.shape}")
        if not len(given) or not np.isfinite(given).all():
            raise InputError("there must be at least one probe, and the probes' positions must be finite")
        self.mesh, self.comm, self.count, self.length = mesh, mesh.comm, len(given), Wall(mesh).length
        self.points = (given - origin) / unit

        space = mesh.coordinates.function_space()
        nodes = mesh.coordinates.dat.data_ro_with_halos[space.cell_node_list[: mesh.cell_set.size]]
        at_wall = np.flatnonzero(np.isin(np.arange(len(nodes)), mesh.exterior_facets.facet_cell))
        places = Cells(scalar_element(space), nodes, at_wall).locate(self.points)
        distances = np.array(self.comm.allgather(places.distances))
        self.offsets = distances.min(axis=0)
        self._own = np.flatnonzero(distances.argmin(axis=0) == self.comm.rank)
        self._cells, self._references = places.cells[self._own], places.references[self._own]

        if outside := np.count_nonzero(self.offsets > reach * self.length):
            worst = self.offsets.argmax()
            raise InputError(
                f"{outside} of {self.count} probes are outside the fluid: the one at {position(given[worst])} is "
                f"{unit * self.offsets[worst]:.3g} beyond the wall; leave it out, or check that the mesh and the "
                "probes use the same units and origin"
            )

    @property
    def in_fluid(self) -> np.ndarray:
        return self.offsets <= OVERSHOOT * self.length

    def values(self, space: fd.FunctionSpace) -> Trace:
        """Of a scalar Lagrange space."""
        numbers = space.dof_dset.lgmap.indices[space.cell_node_list[self._cells]]
        weights = shape_values(scalar_element(space), self._references)
        local = np.repeat(self._own, numbers.shape[1]), numbers.ravel(), weights.ravel()
        rows, columns, entries = (np.concatenate(part) for part in zip(*self.comm.allgather(local), strict=True))
        return Trace(sparse.csr_matrix((entries, (rows, columns)), shape=(self.count, space.dim())), space)
