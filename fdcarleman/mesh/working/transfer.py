"""Carry continuous fields from one mesh to another of the same domain, whose wall may differ slightly."""

from __future__ import annotations

from functools import cache

import firedrake as fd
import numpy as np
import scipy.sparse as sparse
from firedrake.petsc import PETSc
from mpi4py import MPI

from fdcarleman.mesh.functions import lagrange_space, nodal_function, node_positions
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.mesh.working.locate import Cells, Places, shape_values
from fdcarleman.mesh.working.mesh import cell_count
from fdcarleman.mesh.working.points import Points
from fdcarleman.runtime.arrays import columns
from fdcarleman.runtime.internals import global_numbers, scalar_element


class Transfer:
    """A field is interpolated at the target's nodes of one degree. A node outside the source takes the wall's value.

    Every rank gets the coarser mesh's cells or nodes, so the finer mesh is never gathered. `gap` is the greatest
    distance from a node to the place whose value it takes.
    """

    @PETSc.Log.EventDecorator("fdc_transfer")
    def __init__(self, source: fd.MeshGeometry, target: fd.MeshGeometry, degree: int, wall_only: bool = False) -> None:
        """With `wall_only`, the wall's nodes take the values on the source's wall, and the others are zero."""
        self._target, self._degree, self._comm = target, degree, source.comm
        x = node_positions(target, degree)
        self._is_set = _is_on_wall(x) if wall_only else np.ones(len(x.dat.data_ro), dtype=bool)
        self._wall_only, self._gathers_cells = wall_only, not wall_only and cell_count(source) <= cell_count(target)
        if self._gathers_cells:
            places = Cells.of(source, gathered=True).locate(x.dat.data_ro)
            self.gap = float(self._comm.allreduce(places.distances.max(initial=0.0), MPI.MAX))
            self._map = cache(lambda degree: _matrix(lagrange_space(source, degree, ()), places))
        else:
            parts = self._comm.allgather(x.dat.data_ro[self._is_set])
            self._own = np.arange(len(parts[self._comm.rank])) + sum(map(len, parts[: self._comm.rank]))
            points = (Sensors if wall_only else Points)(source, np.concatenate(parts), reach=np.inf)
            self.gap = float(points.offsets.max())
            self._map = cache(lambda degree: points.values(lagrange_space(source, degree, ())))

    @PETSc.Log.EventDecorator("fdc_transfer")
    def __call__(self, function: fd.Function) -> fd.Function:
        """Carry a continuous Lagrange function of any degree and shape."""
        operator, given = self._map(function.ufl_element().degree()), columns(function.dat.data_ro)
        if self._wall_only:  # a field for the wall need not be finite inside
            given = np.where(_is_on_wall(function)[:, None], given, 0)
        values = np.zeros((len(self._is_set), given.shape[1]))
        if self._gathers_cells:
            values[:] = operator @ np.concatenate(self._comm.allgather(given))
        else:
            values[self._is_set] = operator.read(given)[self._own]
        return nodal_function(self._target, self._degree, values.reshape(-1, *function.ufl_shape), function.name())


def _is_on_wall(function: fd.Function) -> np.ndarray:
    return np.isin(np.arange(len(function.dat.data_ro)), function.function_space().boundary_nodes("on_boundary"))


def _matrix(space: fd.FunctionSpace, places: Places) -> sparse.csr_matrix:
    """Return the map from the values at all ranks' nodes to those at places in all ranks' cells."""
    own = global_numbers(space)[space.cell_node_list[: space.mesh().cell_set.size]]
    nodes = np.concatenate(space.comm.allgather(own))[places.cells]
    weights = shape_values(scalar_element(space), places.references)
    starts = nodes.shape[1] * np.arange(len(nodes) + 1)
    return sparse.csr_matrix((weights.ravel(), nodes.ravel(), starts), shape=(len(nodes), space.dim()))
