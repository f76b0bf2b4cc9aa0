"""Free-slip walls against exact solutions. `pytest -s` prints the orders."""

import warnings
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest

import fdcarleman as fdc

SIDES = (1, 2, 3, 4)
QUICK = {"viscosity": 1.0, "degree": 2, "sensors": 8}


def ball(dimension, refinements, degree=2):
    """The unit disk or ball, with cells of this degree."""
    straight = (fd.UnitDiskMesh if dimension == 2 else fd.UnitBallMesh)(refinements)
    space = fd.VectorFunctionSpace(straight, "CG", degree)
    coordinates = fd.Function(space).interpolate(straight.coordinates)
    x, wall = coordinates.dat.data_with_halos, space.boundary_nodes("on_boundary")
    x[wall] /= np.linalg.norm(x[wall], axis=1, keepdims=True)
    return fd.Mesh(coordinates)


def size(field, mesh):
    return np.sqrt(fd.assemble(field**2 * fd.dx(mesh, degree=6)))


def steady_error(mesh):
    """Of a flow that turns as a whole, with eddies or a twist, and bears no stress along the unit sphere."""
    x = fd.SpatialCoordinate(mesh)
    if len(x) == 2:
        stream = x[0] * x[1] * (1 - x**2) * (2 - x**2) - x**2 / 2
        u = fd.as_vector([stream.dx(1), -stream.dx(0)])
    else:
        u = (1 + x[2] * (3 - x**2)) * fd.as_vector([-x[1], x[0], 0])
    # The force is formed from a field that holds the flow almost exactly, which keeps its kernel small.
    held = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 5)).interpolate(u)
    force = fd.grad(held) * held - fd.div(fd.grad(u))
    run = fdc.simulate(mesh, held, force=force, slip=1, final_time=0.3, steps=20, **QUICK)
    return size(run.final_velocity - held, mesh) / size(held, mesh)


@pytest.mark.parametrize(
    ("dimension", "degree", "coarsest", "order"),
    [(2, 2, 3, 3), (2, 1, 3, 2), pytest.param(3, 2, 2, 3, marks=pytest.mark.long)],
    ids=["disk", "polygon", "ball"],
)
def test_order_on_a_curved_wall(dimension, degree, coarsest, order):
    coarse, fine = (steady_error(ball(dimension, level, degree)) for level in (coarsest, coarsest + 1))
    print(f"\norder {np.log2(coarse / fine):.2f}, error {fine:.2g}")
    assert np.log2(coarse / fine) > order - 0.3


def taylor_green(mesh, t):
    x, y = np.pi * fd.SpatialCoordinate(mesh)
    decay = fd.Constant(np.exp(-2 * np.pi**2 * t))
    velocity = decay * fd.as_vector([fd.sin(x) * fd.cos(y), -fd.cos(x) * fd.sin(y)])
    return velocity, decay**2 * (fd.cos(2 * x) + fd.cos(2 * y)) / 4


@pytest.mark.parametrize("quadrilateral", [False, True])
def test_order_in_a_box_whose_sides_all_slip(quadrilateral):
    errors = []
    for n in (8, 16):
        mesh = fd.UnitSquareMesh(n, n, quadrilateral=quadrilateral)
        run = fdc.simulate(mesh, taylor_green(mesh, 0)[0], slip=SIDES, final_time=0.02, steps=40, **QUICK)
        u, p = taylor_green(mesh, 0.02)
        errors.append([size(run.final_velocity - u, mesh), size(run.final_pressure - p, mesh)])
    print(f"\norders {np.log2(np.divide(*errors)).round(2)}")
    assert (np.log2(np.divide(*errors)) > [2.8, 1.8]).all()


def test_a_symmetry_plane_halves_a_channel():
    mesh = fd.UnitSquareMesh(3, 3)
    x, y = fd.SpatialCoordinate(mesh)
    u = fd.as_vector([1 - y**2, 0])
    run = fdc.simulate(mesh, u, wall_velocity={1: u}, outflow=2, slip=3, final_time=0.1, steps=4, **QUICK)
    assert size(run.final_velocity - u, mesh) < 1e-9
    assert size(run.initial_pressure - 2 * (1 - x), mesh) < 1e-8


def test_neither_gravity_nor_a_start_that_crosses_the_wall_gets_through_it():
    mesh = fd.UnitSquareMesh(8, 8)
    x, y = fd.SpatialCoordinate(mesh)
    run = fdc.simulate(mesh, (0, 0), force=(0, -10), slip=SIDES, final_time=0.1, steps=4, **QUICK)
    assert size(run.final_velocity, mesh) < 1e-9 and size(run.final_pressure - (5 - 10 * y), mesh) < 1e-8
    run = fdc.simulate(mesh, fd.as_vector([0.5 - y, x - 0.5]), slip=SIDES, final_time=0.1, steps=4, **QUICK)
    assert fd.assemble(fd.dot(run.initial_velocity, fd.FacetNormal(mesh)) ** 2 * fd.ds) < 1e-3


@pytest.mark.parallel(3)
def test_ranks_agree_on_a_curved_wall():
    def energy(comm):
        mesh = fd.UnitDiskMesh(2, comm=comm)
        x, y = fd.SpatialCoordinate(mesh)
        run = fdc.simulate(mesh, fd.as_vector([0.5 - y, x - 0.5]), slip=1, final_time=0.1, steps=4, **QUICK)
        return size(run.final_velocity, mesh)

    assert energy(fd.COMM_WORLD) == pytest.approx(energy(fd.COMM_SELF), rel=1e-9)


def test_a_flow_between_slip_walls_is_recovered_and_forecast():
    """The lowest vortex of a box whose sides all slip."""
    mesh, times = fd.UnitSquareMesh(4, 4), np.linspace(0, 0.1, 201)
    along = np.linspace(0.05, 0.95, 8)
    points = np.vstack([np.c_[along, 0 * along + side][:, ::turn] for side in (0, 1) for turn in (1, -1)])
    x, y = np.pi * points.T
    du_dn = np.zeros((len(times), *points.shape))
    is_level = np.isin(points[:, 1], (0, 1))
    stretching = np.pi * np.outer(np.exp(-2 * np.pi**2 * times), np.cos(x) * np.cos(y))
    du_dn[:, is_level, 1] = (stretching * (1 - 2 * points[:, 1]))[:, is_level]
    du_dn[:, ~is_level, 0] = (stretching * (2 * points[:, 0] - 1))[:, ~is_level]
    data = fdc.BoundaryData(times, points, du_dn, None, viscosity=1.0)
    result = fdc.reconstruct(mesh, data, slip=SIDES, force=(0, 0), degree=4, modes=20)
    assert size(result.initial_velocity - taylor_green(mesh, 0)[0], mesh) < 0.02
    ahead = fdc.forecast(result, data, steps=40)
    assert ahead.agrees and size(ahead.final_velocity - taylor_green(mesh, 0.1)[0], mesh) < 0.002


def test_the_normal_shear_on_a_wall_at_rest_is_left_out_though_another_wall_slips():
    """It is zero whatever the flow, but a finite-volume solver reports several percent of the shear."""
    mesh = fd.UnitSquareMesh(3, 3)
    x, y = fd.SpatialCoordinate(mesh)
    stream = x**2 * (1 - x) ** 2 * y**2 * (1 - y)
    points = np.c_[np.linspace(0.1, 0.9, 8), np.zeros(8)]
    run = {"viscosity": 1, "final_time": 0.05, "steps": 100, "sensors": points, "quantities": "du_dn"}
    data = replace(fdc.simulate(mesh, fd.as_vector([stream.dx(1), -stream.dx(0)]), slip=4, **run).data, u=None)
    spoilt = replace(data, du_dn=data.du_dn + 0.2 * data.du_dn[..., :1] * [0, 1])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fdc.ReconstructionWarning)  # that so few sensors leave much open
        fits = [fdc.reconstruct(mesh, one, slip=4, force=(0, 0), degree=4, modes=20).fit for one in (data, spoilt)]
    assert fits[1]["misfit"] == pytest.approx(fits[0]["misfit"], abs=0.005)


def test_a_slip_wall_may_share_no_facet_with_another_condition():
    square = fd.UnitSquareMesh(2, 2)
    sides = fd.Function(fd.FunctionSpace(square, "HDiv Trace", 0))
    fd.DirichletBC(sides.function_space(), 1, (3, 4)).apply(sides)
    with pytest.raises(fdc.InputError, match="shares facets with tag 4"):
        mesh = fd.RelabeledMesh(square, [sides], [5])
        fdc.simulate(mesh, (0, 0), slip=5, wall_velocity={4: (1, 0)}, final_time=1, **QUICK)


def test_what_cannot_be_solved_is_refused():
    mesh = fd.UnitDiskMesh(2)
    with pytest.raises(fdc.InputError, match="both outflow and slip"):
        fdc.simulate(mesh, (0, 0), slip=1, outflow=1, final_time=1, **QUICK)
    with pytest.raises(fdc.InputError, match="slip names 7"):
        fdc.simulate(mesh, (0, 0), slip=7, final_time=1, **QUICK)
    times, turns = np.linspace(0, 0.3, 50), np.linspace(0, 6, 12)
    data = fdc.BoundaryData(
        times, np.c_[np.cos(turns), np.sin(turns)], None, np.outer(np.exp(-times), turns), viscosity=1
    )
    with pytest.raises(fdc.InputError, match="as one body"):
        fdc.reconstruct(mesh, data, slip=1, degree=2, modes=10)
