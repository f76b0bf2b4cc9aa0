"""The Carleman weight that the settings ask for, on the dimensionless mesh. Its largest value is always 1."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Real
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI
from ufl.core.expr import Expr

from fdcarleman.errors import InputError
from fdcarleman.mesh.functions import interpolated
from fdcarleman.observe.scales import Scales
from fdcarleman.problem.options import SolverOptions
from fdcarleman.problem.settings import Settings
from fdcarleman.problem.spaces import Spaces
from fdcarleman.runtime.arrays import share
from fdcarleman.runtime.options import LinearSolver, Options

# The weight may vary by e^30 at most: beyond that its small end is lost to rounding.
LARGEST_EXPONENT = 30.0


def chosen_weight(
    mesh: fd.MeshGeometry, scales: Scales, settings: Settings, spaces: Spaces, options: SolverOptions
) -> Expr:
    if settings.carleman_weight is not None:
        return given_weight(settings.carleman_weight, mesh, spaces.continuous)
    if settings.carleman_form == "wall":
        return weight_by_depth(spaces, settings.carleman_lambda, options("depth"))
    centre = scales.positions(np.array(settings.carleman_centre))
    return radial_weight(spaces.mesh, settings.carleman_form, settings.carleman_lambda, settings.carleman_beta, centre)


def radial_weight(mesh: fd.MeshGeometry, form: str, lam: float, beta: float, centre: np.ndarray) -> Expr:
    """Return w = exp(2λ(r₀/r)^β) over its largest value, with r = |x − x₀|.

    Section 4 has r₀ = 1 ("literal"). In the other form r₀ is the least r.
    """
    r_min, r_max = _range(mesh.comm, np.linalg.norm(mesh.coordinates.dat.data_ro - centre, axis=1))
    if r_min <= 1:
        raise InputError("carleman_centre must lie outside the domain, further from it than the length L")
    radius = 1.0 if form == "literal" else r_min
    shift = (radius / r_min) ** beta
    _check_span(2 * lam * (shift - (radius / r_max) ** beta))
    x0, lam, beta, r0, shift = map(fd.Constant, (centre, lam, beta, radius, shift))
    r = fd.sqrt((fd.SpatialCoordinate(mesh) - x0) ** 2)
    return fd.exp(2 * lam * ((r0 / r) ** beta - shift))


def weight_by_depth(spaces: Spaces, lam: float, options: Options) -> Expr:
    """Return w = exp(−2λD). The depth D solves −ΔD = constant, and runs smoothly from 0 on the wall to 1."""
    _check_span(2 * lam)
    depth = fd.Function(spaces.continuous)
    if lam:
        wall, dx = fd.DirichletBC(spaces.continuous, 0, "on_boundary"), spaces.geometry.dx
        stiffness = fd.assemble(fd.inner(fd.grad(spaces.u), fd.grad(spaces.v)) * dx, bcs=wall, mat_type="aij").petscmat
        values = LinearSolver(stiffness, options).solve(fd.assemble(spaces.v * dx, bcs=wall).dat.data_ro.copy())
        depth.dat.data_wo[:] = share(values, _range(spaces.comm, values)[1])
    return fd.exp(-2 * fd.Constant(lam) * depth)


def given_weight(function: Callable[[Any], Any], users_mesh: fd.MeshGeometry, space: fd.FunctionSpace) -> Expr:
    """Return a user's function of position. Interpolating its logarithm keeps it positive, and needs no new kernels."""
    try:
        weight = function(fd.SpatialCoordinate(users_mesh))
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(f"carleman_weight fails on the position, which is UFL and holds no time: {error}") from error
    weight = fd.Constant(weight) if isinstance(weight, Real) else weight
    if not isinstance(weight, Expr) or weight.ufl_shape:
        raise InputError("carleman_weight must return a scalar UFL expression of the position that it is given")
    values = interpolated("carleman_weight", weight, fd.FunctionSpace(users_mesh, space.ufl_element())).dat.data_ro
    least, most = _range(space.comm, values)
    if least <= 0:
        raise InputError(f"carleman_weight must be positive everywhere, the wall included, but falls to {least:.3g}")
    if (span := np.log(most) - np.log(least)) > LARGEST_EXPONENT:
        raise InputError(
            f"carleman_weight varies by a factor of e^{span:.3g}: let it span e^{LARGEST_EXPONENT:g} at most"
        )
    logarithm = fd.Function(space)
    logarithm.dat.data_wo[:] = np.log(values / most)
    return fd.exp(logarithm)


def _check_span(exponent: float) -> None:
    if exponent > LARGEST_EXPONENT:
        raise InputError(f"the Carleman weight spans more than e^{LARGEST_EXPONENT:g}; lower carleman_lambda")


def _range(comm: MPI.Comm, values: np.ndarray) -> tuple[float, float]:
    return comm.allreduce(values.min(initial=np.inf), MPI.MIN), comm.allreduce(values.max(initial=-np.inf), MPI.MAX)
