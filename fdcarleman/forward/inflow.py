"""A developed flow through a domain."""

from __future__ import annotations

from collections.abc import Sequence

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.errors import InputError
from fdcarleman.fields.expressions import vector_integral
from fdcarleman.forward.conditions import Conditions
from fdcarleman.forward.saddle import DIRECT, SaddleSystem, TaylorHood
from fdcarleman.mesh.tags import wall_tags
from fdcarleman.runtime.arrays import peak
from fdcarleman.runtime.options import CHOLESKY, LinearSolver, Options

# The length of the inlet's mean normal, which is 1 if it is flat.
FLATNESS = 0.9


def inlet_velocity(mesh: fd.MeshGeometry, degree: int, inlet: int | str, speed: float) -> fd.Function:
    """A field that has a developed profile of this peak speed on `inlet`, and is zero at every other node."""
    flow, (inlet,) = fd.Function(fd.VectorFunctionSpace(mesh, "CG", degree)), wall_tags("inflow", inlet, mesh)
    walls = Conditions(mesh, {inlet: flow}).constraints(flow.function_space(), 0, 0)
    flow.dat.data_wo[:] = 1
    # The walls at rest have the rim of the inlet, so this marks its inside.
    profile = _profile(mesh, degree, inlet, walls.nodes[walls.at(0)[:, 0] > 0])
    flow.dat.data_wo[:] = speed * profile / peak(mesh.comm, profile)
    return flow


def through_flow(spaces: TaylorHood, inlet: int | str, outflow: Sequence[int | str], speed: float) -> fd.Function:
    """The Stokes flow that enters by `inlet` with a developed profile of this peak speed, and leaves by `outflow`."""
    flow = inlet_velocity(spaces.mesh, spaces.degree, inlet, speed)
    walls = Conditions.of(spaces.mesh, {inlet: flow}, outflow).constraints(spaces.velocity, 0, 0)
    stokes = SaddleSystem(spaces, 0.0, 1.0, walls.nodes, closed=False, options=Options("fdc_inflow_", DIRECT))
    stokes.set_wall(walls.at(0))
    flow.dat.data_wo[:] = stokes.solve(np.zeros_like(flow.dat.data_ro))[0]
    return flow


def _profile(mesh: fd.MeshGeometry, degree: int, inlet: int, inside: np.ndarray) -> np.ndarray:
    """−Δw = 1 along the inlet: a parabola in 2D, and Poiseuille's profile for the inlet's shape in 3D."""
    n, ds = fd.FacetNormal(mesh), fd.ds(inlet, domain=mesh)
    area = fd.assemble(1 * ds)
    normal = vector_integral(n, ds) / area
    if np.linalg.norm(normal) < FLATNESS:
        raise InputError(f"--inflow needs a flat piece of wall, and tag {inlet} is not one")
    if mesh.comm.allreduce(len(inside)) == 0:
        raise InputError(f"the inflow on tag {inlet} has no node inside it; use a finer mesh")
    space = fd.FunctionSpace(mesh, "CG", degree)
    w, v = fd.TrialFunction(space), fd.TestFunction(space)
    along = fd.Identity(mesh.geometric_dimension) - fd.outer(n, n)
    matrix, load = fd.assemble(fd.inner(along * fd.grad(w), fd.grad(v)) * ds).petscmat, fd.assemble(v * ds).dat.data_ro
    rows = PETSc.IS().createGeneral((inside + matrix.getOwnershipRange()[0]).astype(PETSc.IntType), comm=matrix.comm)
    solver = LinearSolver(matrix.createSubMatrix(rows, rows), Options("fdc_inflow_profile_", CHOLESKY))
    profile = np.zeros(len(load))
    profile[inside] = solver.solve(load[inside])
    return -np.outer(profile, normal)
