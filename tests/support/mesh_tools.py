"""What the tests of mesh files share."""

import firedrake as fd
import numpy as np


def volume(mesh, tag="everywhere"):
    return fd.assemble(1 * fd.dx(tag, domain=mesh, degree=6))


def wall(mesh, tag="everywhere"):
    return fd.assemble(1 * fd.ds(tag, domain=mesh, degree=6))


def box(*counts):
    """The points of a box of unit cubes, and its hexahedra."""
    shape = np.add(counts, 1)
    corners = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)])
    nodes = np.indices(counts).reshape(3, -1).T[:, None] + corners
    return np.indices(shape).reshape(3, -1).T.astype(float), np.ravel_multi_index(tuple(nodes.T), shape).T
