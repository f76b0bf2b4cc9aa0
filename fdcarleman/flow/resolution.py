"""The default degree and time step, and the limits on both."""

from __future__ import annotations

import math

import firedrake as fd
import numpy as np
from mpi4py import MPI

from fdcarleman.checks import whole_number
from fdcarleman.errors import InputError
from fdcarleman.flow.problem import ForwardProblem
from fdcarleman.flow.saddle import TaylorHood
from fdcarleman.runtime.internals import geometry_element

MAX_DEGREE = 12
# BDF3 needs this many steps to start.
MIN_STEPS = 3
# A run of more steps is refused.
MAX_STEPS = 10**6
# By dimension, the unknowns up to which the default degree is raised.
AFFORDABLE = {2: 70_000, 3: 30_000}
# By dimension, the most unknowns for one rank.
MAX_UNKNOWNS = {2: 1_500_000, 3: 250_000}

# With this time step, in L²/ν, rates up to 1000 ν/L² decay with an error below 1% of their amplitude.
DIFFUSIVE_STEP = 5e-4
# The fewest and the most steps that the decay may ask for.
DIFFUSIVE_STEPS = (100, 20_000)
# Extrapolated convection is stable if dt U²/ν is below this.
VISCOUS_LIMIT = 0.4
# It is also stable if dt U k²/h is below this.
COURANT_LIMIT = 0.8
# For accuracy, a time step is at most this long, in units of L/U.
CONVECTIVE_STEP = 0.05


def chosen_degree(mesh: fd.MeshGeometry, degree: int | None) -> int:
    """Return the given or the default degree of the velocity, and refuse one with too many unknowns."""
    d = mesh.geometric_dimension
    degree = whole_number("degree", default_degree(mesh) if degree is None else degree, 2, MAX_DEGREE)
    if (unknowns := _unknowns(mesh, degree)) > MAX_UNKNOWNS[d] * mesh.comm.size:
        raise InputError(
            f"degree {degree} on this mesh has about {unknowns:,.0f} unknowns, and the limit in {d}D is "
            f"{MAX_UNKNOWNS[d]:,} a rank; use a lower degree, a coarser mesh or more ranks"
        )
    return degree


def default_degree(mesh: fd.MeshGeometry) -> int:
    """Return the highest degree of the velocity, up to 4, that keeps a time step cheap."""
    return next((k for k in (4, 3) if _unknowns(mesh, k) <= AFFORDABLE[mesh.geometric_dimension]), 2)


def _unknowns(mesh: fd.MeshGeometry, degree: int) -> float:
    d, boxes = mesh.geometric_dimension, mesh.comm.allreduce(mesh.cell_set.size)
    if geometry_element(mesh).cell.is_simplex():
        boxes /= math.factorial(d)
    return float(boxes * (d * degree**d + (degree - 1) ** d))


def forced_speed(problem: ForwardProblem, length: float, acceleration: float) -> float:
    """Estimate the speed that a force causes before the window ends, or viscosity or inertia balances it."""
    creeping = length**2 / (8 * problem.viscosity)
    return min(acceleration * min(problem.duration, creeping), 3 * math.sqrt(acceleration * length))


def default_steps(problem: ForwardProblem, spaces: TaylorHood, speed: float) -> int:
    """Count the steps needed to follow the initial viscous decay, and to convect stably at this peak speed."""
    nu, length = problem.viscosity, spaces.length
    steps = float(np.clip(problem.duration * nu / (DIFFUSIVE_STEP * length**2), *DIFFUSIVE_STEPS))
    if speed > 0:
        courant = COURANT_LIMIT * _thinnest_cell(problem.mesh) / (spaces.degree**2 * speed)
        stable = max(VISCOUS_LIMIT * nu / speed / speed, courant)
        steps = max(steps, problem.duration / min(stable, CONVECTIVE_STEP * length / speed))
    if steps > MAX_STEPS:
        raise InputError(
            f"a peak speed of {speed:.3g} needs about {steps:.2g} time steps, and the limit is {MAX_STEPS:,}; "
            "shorten the window, or check the units"
        )
    return math.ceil(steps * (1 - 1e-6))  # rounding must not add a step in other units


def _thinnest_cell(mesh: fd.MeshGeometry) -> float:
    """Return the least ratio of a cell's volume to its surface, scaled so that a square gives its side."""
    cell = fd.TestFunction(fd.FunctionSpace(mesh, "DG", 0))
    sizes = fd.assemble(cell * fd.dx).dat.data_ro
    boundaries = fd.assemble(cell * fd.ds + (cell("+") + cell("-")) * fd.dS).dat.data_ro
    d = mesh.coordinates.function_space().value_size
    return float(mesh.comm.allreduce((2 * d * sizes / boundaries).min(initial=np.inf), MPI.MIN))
