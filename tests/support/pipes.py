"""A round pipe as a meridian plane, and its pulsing flow."""

import firedrake as fd
import numpy as np
import scipy.special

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
