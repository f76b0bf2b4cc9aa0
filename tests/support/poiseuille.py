"""A tiny straight channel for the benchmarks' peers, and the exact readings of its steady flow."""

from functools import cache

import firedrake as fd
import numpy as np

import fdcarleman as fdc
from benchmarks.channel import Channel
from fdcarleman.mesh.tags import set_tag_names

LENGTH = 2.0
VISCOSITY = 0.05
POINTS = np.array([(x, y) for x in np.linspace(0.1, 1.9, 8) for y in (0.0, 1.0)])


@cache
def channel() -> Channel:
    """Of unit width, and given an inflow of unit peak."""
    mesh = fd.RectangleMesh(6, 3, LENGTH, 1.0)
    set_tag_names(mesh, {"inflow": 1, "outflow": 2, "bottom": 3, "top": 4})
    return Channel(mesh, POINTS, VISCOSITY, peak=1.0, degree=2)


def data(peak: float) -> fdc.BoundaryData:
    """With 10% noise."""
    times = np.linspace(0, 1, 201)
    du_dn = np.tile([-4 * peak, 0], (len(times), len(POINTS), 1))
    p = np.tile(8 * VISCOSITY * peak * (LENGTH - POINTS[:, 0]), (len(times), 1))
    return fdc.BoundaryData(times, POINTS, du_dn, p, viscosity=VISCOSITY).with_noise(0.1)
