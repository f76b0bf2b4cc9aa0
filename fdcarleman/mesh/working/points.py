"""Points inside the fluid, and the linear maps from a finite-element field to its values there."""

from __future__ import annotations

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike

from fdcarleman.errors import InputError
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.mesh.wall.sensors import Trace, checked_positions
from fdcarleman.mesh.working.locate import Cells, shape_values
from fdcarleman.runtime.internals import scalar_element
from fdcarleman.runtime.log import position

# How far outside the mesh a point may be, as a share of the length L: positions are rounded, and so are curved walls.
OVERSHOOT = 1e-3


class Points:
    """Each point is located in a cell of the mesh. The public arrays are the same on all ranks.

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
        given = checked_positions("probe", points, mesh)
        self.mesh, self.comm, self.count, self.length = mesh, mesh.comm, len(given), Wall(mesh).length
        self.points = (given - origin) / unit
        places = Cells.of(mesh).locate(self.points)
        distances = np.array(self.comm.allgather(places.distances))
        self.offsets = distances.min(axis=0)
        self.in_fluid = self.offsets <= OVERSHOOT * self.length
        self._own = np.flatnonzero(distances.argmin(axis=0) == self.comm.rank)
        self._cells, self._references = places.cells[self._own], places.references[self._own]

        if outside := np.count_nonzero(self.offsets > reach * self.length):
            worst = self.offsets.argmax()
            raise InputError(
                f"{outside} of {self.count} probes are outside the fluid: the one at {position(given[worst])} is "
                f"{unit * self.offsets[worst]:.3g} beyond the wall; leave it out, or check that the mesh and the "
                "probes use the same units and origin"
            )

    def values(self, space: fd.FunctionSpace) -> Trace:
        """Return the map from a field in a scalar Lagrange space to its values at the points."""
        weights = shape_values(scalar_element(space), self._references)
        return Trace.assembled(space, self.count, self._own, space.cell_node_list[self._cells], weights)
