"""A round pipe as a meridian plane, and its pulsing flow."""

import firedrake as fd
import numpy as np
import scipy.special

from fdcarleman.mesh.cells import TRIANGLE, MeshArrays
from fdcarleman.mesh.load import distributed_mesh
from fdcarleman.mesh.tags import with_tags

INLET, OUTLET, AXIS, WALL = 1, 2, 3, 4
PIPE = {"outflow": OUTLET, "axis": AXIS}


def pipe(along, across, length=4.0, frame=((1, 0), (0, 1)), origin=(0, 0)):
    """Return a pipe of radius 1, and its axial and radial coordinates, whose directions are the frame's rows."""
    mesh = fd.RectangleMesh(along, across, length, 1.0)
    mesh.coordinates.dat.data[:] = mesh.coordinates.dat.data_ro @ np.array(frame, dtype=float) + origin
    return mesh, *(fd.Constant(frame) * (fd.SpatialCoordinate(mesh) - fd.Constant(origin)))


def womersley(r, t, viscosity, gradient=1.0, frequency=2 * np.pi):
    """Return the velocity that −∂p/∂z = gradient · cos(ωt) drives, by Bessel's series, in UFL or in numbers."""
    k = np.sqrt(-1j * frequency / viscosity)
    terms = (-(k**2) / 4) ** np.arange(16) / scipy.special.factorial(np.arange(16)) ** 2 / scipy.special.jv(0, k)
    terms = (gradient * np.exp(1j * frequency * t) / (1j * frequency) * (np.eye(16)[0] - terms)).real
    value = 0
    for term in terms[::-1]:
        value = value * r * r + (fd.Constant(term) if hasattr(r, "ufl_shape") else term)
    return value


# The junction has two taps on each side of its trunk, and four along each branch.
TAPS = np.array(
    [(x, side * y) for side in (1, -1) for x, y in ((1, 0.5), (3, 0.5), (5, 1), (6, 1), (6.5, 1.75), (7.5, 1.75))]
)


def junction(refinement):
    """Return a Y of length 8, whose trunk has the inlet 1, and whose branches have the outlets 2 and 3."""
    x, s = np.meshgrid(np.linspace(0, 8, 12 * refinement + 1), np.linspace(0, 0.5, 2 * refinement + 1), indexing="ij")
    upper, k = np.c_[x.ravel(), (s + np.maximum(x - 4, 0) / 2).ravel()], np.arange(x.size).reshape(x.shape)
    half = np.dstack([k[:-1, :-1], k[1:, :-1], k[:-1, 1:], k[1:, :-1], k[1:, 1:], k[:-1, 1:]]).reshape(-1, 3)
    points, merged = np.unique(np.r_[upper, upper * [1, -1]].round(12) + 0.0, axis=0, return_inverse=True)
    none = np.empty((0, 3), dtype=int)
    arrays = MeshArrays(TRIANGLE, points, merged.ravel()[np.r_[half, half + x.size]], none[:, :2], none)
    ends = {"inlet": lambda x: x[0] == 0} | {
        "left": lambda x: (x[0] == 8) & (x[1] > 0),
        "right": lambda x: (x[0] == 8) & (x[1] < 0),
    }
    return distributed_mesh(None if fd.COMM_WORLD.rank else with_tags(arrays, ends), fd.COMM_WORLD)
