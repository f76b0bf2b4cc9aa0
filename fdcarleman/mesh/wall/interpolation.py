"""Carry readings from the sensors to the nodes of the wall, for the wall's own velocity."""

from __future__ import annotations

from itertools import product

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.mesh.functions import node_positions
from fdcarleman.mesh.wall.geometry import CORNER_ANGLE, search_tree
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.runtime.arrays import multiply
from fdcarleman.runtime.internals import global_numbers

# By dimension: the sensors in one local fit, and the degree of its polynomial.
STENCIL = {2: (5, 3), 3: (14, 2)}


class WallInterpolation:
    """Each node gets the value of a polynomial fitted to nearby sensors on the same smooth piece of wall.

    `covered` lists this rank's nodes that have sensors near. The others are in a gap, and get nothing.
    """

    def __init__(self, sensors: Sensors, space: fd.FunctionSpace, usable: np.ndarray) -> None:
        wall, comm = sensors.wall, space.mesh().comm
        facets, centres = wall.centres()
        # At a place with no symmetry, only the functions of the nodes off the facet vanish.
        generic = centres * np.array([0.6180, 0.8177])[: wall.dimension - 1]
        nodes, values, _ = wall.basis(space, facets, generic)
        on_facet = np.abs(values) > 1e-10
        x = node_positions(space.mesh(), space.ufl_element().degree()).dat.data_ro_with_halos
        numbers = global_numbers(space)

        sizes = ((space.node_set.size, space.dim()), (None, sensors.count))
        self._matrix = PETSc.Mat().createAIJ(sizes, nnz=4 * STENCIL[wall.dimension][0], comm=comm)
        self._matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        for facet, normal in enumerate(wall.normals(facets, centres)):
            facing = sensors.normals @ normal > np.where(sensors.at_corner, 0.5, np.cos(CORNER_ANGLE))
            for node in nodes[facet, on_facet[facet]]:
                chosen, weights = stencil(x[node], normal, sensors.points, np.flatnonzero(facing & usable))
                self._matrix.setValues([numbers[node]], chosen.astype(PETSc.IntType), weights, addv=True)
        self._matrix.assemble()
        # Each fit's weights sum to 1, so a row's sum counts the facets that reached its node.
        counts = self._matrix.getRowSum()
        self.covered = np.flatnonzero(counts.array > 0.5)
        counts.array[:] = 1 / np.maximum(np.round(counts.array), 1)
        self._matrix.diagonalScale(L=counts)

    def __call__(self, readings: np.ndarray) -> np.ndarray:
        """Return a field that is zero off the covered nodes, from readings of shape (sensors, ...)."""
        return multiply(self._matrix, readings[slice(*self._matrix.getOwnershipRangeColumn())])


def stencil(node: np.ndarray, normal: np.ndarray, points: np.ndarray, candidates: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the sensors and weights that give the value at a node; none if the node lies in a gap."""
    size, degree = STENCIL[len(node)]
    offsets = points[candidates] - node
    distances = np.linalg.norm(offsets, axis=1)
    # A parallel wall across a step faces the same way, but does not lie along this one.
    along = np.abs(offsets @ normal) <= np.sin(CORNER_ANGLE) * distances + 1e-9 * distances.max(initial=0)
    order = np.flatnonzero(along)[np.argsort(distances[along].round(9), kind="stable")][:size]
    if len(order) < 2:
        return order[:0], np.empty(0)
    spacing = np.median(search_tree(offsets[order]).query(offsets[order], min(3, len(order)))[0][:, -1])
    if not distances[order[0]] <= 1.6 * spacing > 0:
        return order[:0], np.empty(0)
    order = order[distances[order] <= (size + 1) * spacing]

    tangents = np.linalg.svd(normal[None])[2][1:]
    s = offsets[order] @ tangents.T / spacing
    powers = np.array([p for p in product(range(degree + 1), repeat=len(tangents)) if sum(p) <= degree])
    design = np.prod(s[:, None] ** powers, axis=2)
    weighted = design.T / (1 + (distances[order] / spacing) ** 2) ** 2
    # The ridge drops the highest powers first where the sensors are too few to fix them.
    ridge = np.diag(np.where(powers.sum(axis=1) > 0, 1e-13 * 100.0 ** powers.sum(axis=1), 0))
    return candidates[order], np.linalg.solve(weighted @ design + ridge, weighted)[0]
