"""The Carleman weight."""

from __future__ import annotations

import firedrake as fd
import numpy as np
from mpi4py import MPI
from ufl.core.expr import Expr

from fdcarleman.errors import InputError

# The weight may vary by e^30 at most: beyond that its small end is lost to rounding.
LARGEST_EXPONENT = 30.0


def carleman_weight(mesh: fd.MeshGeometry, form: str, lam: float, beta: float, centre: np.ndarray) -> Expr:
    """exp(2λ r^−β) ("literal") or exp(2λ((r_min/r)^β − 1)) ("scaled"), with r = |x − x₀|, on a dimensionless mesh."""
    distances = np.linalg.norm(mesh.coordinates.dat.data_ro - centre, axis=1)
    r_min = mesh.comm.allreduce(distances.min(initial=np.inf), MPI.MIN)
    r_max = mesh.comm.allreduce(distances.max(initial=0), MPI.MAX)
    if r_min <= 1:
        raise InputError("carleman_centre must lie outside the domain, further from it than the length L")
    # One expression serves both forms, so they share their kernels.
    radius, shift = (1.0, 0.0) if form == "literal" else (r_min, 1.0)
    if 2 * lam * ((radius / r_min) ** beta - shift * (radius / r_max) ** beta) > LARGEST_EXPONENT:
        raise InputError(f"the Carleman weight spans more than e^{LARGEST_EXPONENT:g}; lower carleman_lambda")
    x = fd.SpatialCoordinate(mesh) - fd.Constant(centre)
    r = fd.sqrt(fd.inner(x, x))
    return fd.exp(2 * fd.Constant(lam) * ((fd.Constant(radius) / r) ** fd.Constant(beta) - fd.Constant(shift)))
