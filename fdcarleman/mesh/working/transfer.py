"""Continuous fields from one mesh to another of the same domain, whose wall may differ slightly."""

from __future__ import annotations

import firedrake as fd
import numpy as np
import scipy.sparse as sparse
from firedrake.petsc import PETSc
from mpi4py import MPI

from fdcarleman.fields.nodal import lagrange_space, nodal_function
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.mesh.working.locate import Cells, Places, scalar_element, shape_values
from fdcarleman.mesh.working.mesh import cell_count
from fdcarleman.runtime.arrays import columns, total


class Transfer:
    """Interpolation at the nodes of one degree on the target. A node outside the source takes the wall's value.

    The coarser mesh's share of the work goes to every rank, so the finer one is never gathered.
    """

    def __init__(self, source: fd.MeshGeometry, target: fd.MeshGeometry, degree: int, wall_only: bool = False) -> None:
        """With `wall_only`, the wall's nodes take the values on the source's wall, and the others are zero."""
        self._source, self._target, self._degree, self._comm = source, target, degree, source.comm
        space = lagrange_space(target, degree, (target.geometric_dimension,))
        x = np.array(fd.Function(space).interpolate(fd.SpatialCoordinate(target)).dat.data_ro)
        self._count, self._nodes = len(x), np.arange(len(x))
        if wall_only:
            self._nodes = np.intersect1d(self._nodes, space.boundary_nodes("on_boundary"))
        self._gathers_source = not wall_only and cell_count(source) <= cell_count(target)
        self._matrices: dict[int, sparse.csr_matrix] = {}
        with PETSc.Log.Event("fdc_transfer"):
            if self._gathers_source:
                self._places = self._cells().locate(x)
                distances = self._places.distances
            else:
                distances = self._share_out(x[self._nodes], wall_only)
        #: The greatest distance from a node to the place whose value it takes.
        self.gap = float(self._comm.allreduce(distances.max(initial=0.0), MPI.MAX))

    @PETSc.Log.EventDecorator("fdc_transfer")
    def __call__(self, function: fd.Function) -> fd.Function:
        """Carry a continuous Lagrange function of any degree and shape."""
        matrix = self._matrix(function.ufl_element().degree())
        values = np.zeros((self._count, *function.ufl_shape))
        if self._gathers_source:
            found = matrix @ np.concatenate(self._comm.allgather(columns(function.dat.data_ro)))
        else:
            found = total(self._comm, matrix @ columns(function.dat.data_ro_with_halos))[self._own]
        values[self._nodes] = found.reshape(len(found), *function.ufl_shape)
        return nodal_function(self._target, self._degree, values, function.name())

    def _cells(self) -> Cells:
        mesh, space = self._source, self._source.coordinates.function_space()
        nodes = mesh.coordinates.dat.data_ro_with_halos[space.cell_node_list[: mesh.cell_set.size]]
        at_wall = np.isin(np.arange(len(nodes)), mesh.exterior_facets.facet_cell)
        if self._gathers_source:
            nodes, at_wall = (np.concatenate(self._comm.allgather(part)) for part in (nodes, at_wall))
        return Cells(scalar_element(space), nodes, np.flatnonzero(at_wall))

    def _share_out(self, own: np.ndarray, wall_only: bool) -> np.ndarray:
        """Every rank looks for all the nodes, and answers for those to which it is the nearest."""
        parts = self._comm.allgather(own)
        start, points = sum(map(len, parts[: self._comm.rank])), np.concatenate(parts)
        self._own = slice(start, start + len(own))
        self._places = _on_wall(Wall(self._source), points) if wall_only else self._cells().locate(points)
        distances = np.array(self._comm.allgather(self._places.distances))
        self._answers = distances.argmin(axis=0) == self._comm.rank
        return distances.min(axis=0)

    def _matrix(self, degree: int) -> sparse.csr_matrix:
        if degree not in self._matrices:
            space, places = lagrange_space(self._source, degree, ()), self._places
            nodes, width = space.cell_node_list[: self._source.cell_set.size], space.node_set.total_size
            if self._gathers_source:
                nodes, width = np.concatenate(self._comm.allgather(space.dof_dset.lgmap.indices[nodes])), space.dim()
            rows = np.ones(len(places.cells), dtype=bool) if self._gathers_source else self._answers
            weights = shape_values(scalar_element(space), places.references[rows])
            if not self._gathers_source:
                weights[np.abs(weights) < 1e-12] = 0  # a field for the wall need not be finite inside
            starts = np.append(0, np.cumsum(rows * nodes.shape[1]))
            entries = (weights.ravel(), nodes[places.cells[rows]].ravel(), starts)
            self._matrices[degree] = sparse.csr_matrix(entries, shape=(len(rows), width))
            self._matrices[degree].eliminate_zeros()
        return self._matrices[degree]


def _on_wall(wall: Wall, points: np.ndarray) -> Places:
    """The nearest places on this rank's part of a wall."""
    found = Places(np.zeros(len(points), dtype=int), np.zeros(points.shape), np.full(len(points), np.inf))
    which, facets, s = wall.nearby(points)
    distances = np.linalg.norm(wall.positions(facets, s) - points[which], axis=1)
    order = np.lexsort((distances, which))
    best = order[np.unique(which[order], return_index=True)[1]]
    found.cells[which[best]], found.distances[which[best]] = wall.cells[facets[best]], distances[best]
    found.references[which[best]] = wall.references(facets[best], s[best])
    return found
