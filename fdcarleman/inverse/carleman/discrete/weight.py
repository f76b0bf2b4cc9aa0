"""The Carleman weight that the settings ask for, checked, on the dimensionless mesh."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Real
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI
from ufl.core.expr import Expr

from fdcarleman.errors import InputError
from fdcarleman.fields.expressions import interpolated
from fdcarleman.inverse.carleman.functional import carleman_weight

# The weight may vary by e^30 at most: beyond that its small end is lost to rounding.
LARGEST_EXPONENT = 30.0


def radial_weight(mesh: fd.MeshGeometry, form: str, lam: float, beta: float, centre: np.ndarray) -> Expr:
    """The paper's weight ("literal"), or that weight scaled to be 1 at the point nearest to the centre."""
    r_min, r_max = _range(mesh.comm, np.linalg.norm(mesh.coordinates.dat.data_ro - centre, axis=1))
    if r_min <= 1:
        raise InputError("carleman_centre must lie outside the domain, further from it than the length L")
    radius, shift = (1.0, 0.0) if form == "literal" else (r_min, 1.0)
    if 2 * lam * ((radius / r_min) ** beta - shift * (radius / r_max) ** beta) > LARGEST_EXPONENT:
        raise InputError(f"the Carleman weight spans more than e^{LARGEST_EXPONENT:g}; lower carleman_lambda")
    return carleman_weight(fd.SpatialCoordinate(mesh), *map(fd.Constant, (centre, lam, beta, radius, shift)))


def given_weight(function: Callable[[Any], Any], users_mesh: fd.MeshGeometry, space: fd.FunctionSpace) -> Expr:
    """A user's function of position. Interpolating its logarithm keeps it positive, and needs no new kernels."""
    weight = function(fd.SpatialCoordinate(users_mesh))
    weight = fd.Constant(weight) if isinstance(weight, Real) else weight
    if not isinstance(weight, Expr) or weight.ufl_shape:
        raise InputError("carleman_weight must return a scalar UFL expression of the position that it is given")
    values = interpolated("carleman_weight", weight, fd.FunctionSpace(users_mesh, space.ufl_element())).dat.data_ro
    least, most = _range(space.comm, values)
    if least <= 0:
        raise InputError(f"carleman_weight must be positive everywhere, the wall included, but falls to {least:.3g}")
    if max(most, 1) / min(least, 1) > np.exp(LARGEST_EXPONENT):
        raise InputError(
            f"carleman_weight runs from {least:.3g} to {most:.3g}: scale it to a largest value near 1, "
            f"and let it span e^{LARGEST_EXPONENT:g} at most"
        )
    logarithm = fd.Function(space)
    logarithm.dat.data_wo[:] = np.log(values)
    return fd.exp(logarithm)


def _range(comm: MPI.Comm, values: np.ndarray) -> tuple[float, float]:
    return comm.allreduce(values.min(initial=np.inf), MPI.MIN), comm.allreduce(values.max(initial=-np.inf), MPI.MAX)
