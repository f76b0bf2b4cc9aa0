"""An inlet as a profile times a speed."""

import firedrake as fd
import numpy as np
import pytest

import fdcarleman as fdc
from fdcarleman.flow.conditions import Conditions
from fdcarleman.problem.experiment import Experiment
from fdcarleman.problem.options import SolverOptions
from fdcarleman.problem.walls import Walls

QUICK = {"viscosity": 1.0, "final_time": 1.0, "steps": 4, "degree": 2, "sensors": 8}


def wall_field(conditions, t=0.0, degree=2):
    field = fd.Function(fd.VectorFunctionSpace(conditions.mesh, "CG", degree))
    walls = conditions.constraints(field.function_space(), 0, t)
    field.dat.data[walls.nodes] = walls.at(t)
    return field


def entering(mesh, inflow, t=0.0, degree=2, **others):
    return wall_field(Conditions.of(mesh, {1: inflow}, 2, **others), t, degree)


def misfit(field, expected):
    return fd.assemble((field - fd.as_vector([expected, 0])) ** 2 * fd.ds(1))


@pytest.mark.parallel([1, 3])
def test_a_developed_profile_is_a_parabola_though_no_node_is_at_its_peak():
    channel = fd.RectangleMesh(12, 2, 6, 1)
    channel.coordinates.dat.data[:, 1] **= 2
    y = fd.SpatialCoordinate(channel)[1]
    assert misfit(entering(channel, fdc.Inflow(speed=3)), 12 * y * (1 - y)) < 1e-14


@pytest.mark.parametrize("slip", [(3,), (3, 4)])
def test_a_developed_profile_does_not_fall_at_a_slip_wall(slip):
    mesh = fd.UnitSquareMesh(3, 3)
    y = fd.SpatialCoordinate(mesh)[1]
    assert misfit(entering(mesh, fdc.Inflow(speed=1), slip=slip), 1 - y**2 if len(slip) == 1 else 1) < 1e-20


def test_a_square_duct_has_its_known_ratio_of_peak_to_mean():
    flow = entering(fd.UnitCubeMesh(1, 6, 6), fdc.Inflow(speed=2.09624))
    assert fd.assemble(flow[0] * fd.ds(1)) == pytest.approx(1, abs=2e-3)


def test_a_uniform_profile_keeps_its_flow_rate_between_walls_at_rest():
    assert fd.assemble(entering(fd.UnitSquareMesh(3, 3), fdc.Inflow("uniform", 2))[0] * fd.ds(1)) == pytest.approx(2)


@pytest.mark.parametrize("as_vector", [False, True])
def test_a_formula_and_a_logged_speed_reach_another_mesh(as_vector):
    mesh, other = fd.UnitSquareMesh(3, 3), fd.UnitSquareMesh(2, 2)
    y, z = (fd.SpatialCoordinate(one)[1] for one in (mesh, other))
    profile = 4 * y * (1 - y)
    inflow = fdc.Inflow(fd.as_vector([profile, 0]) if as_vector else profile, ([0, 1, 2], [1, 3, 5]))
    assert misfit(wall_field(Conditions.of(mesh, {1: inflow}, 2).on(other), 0.5), 8 * z * (1 - z)) < 1e-20


def test_the_inverse_problem_knows_its_inlets_from_its_lid():
    mesh, times = fd.UnitSquareMesh(3, 3), np.linspace(0, 1, 50)
    points = np.c_[np.linspace(0.1, 0.9, 9), np.zeros(9)]
    data = fdc.BoundaryData(times, points, None, np.outer(np.exp(-times), points[:, 0]), viscosity=0.1)
    given = {1: fdc.Inflow(speed=2), 3: (0, 1), 4: (1, 0)}
    problem = fdc.InverseProblem(mesh, data, wall_velocity=given, outflow=2)
    walls = Walls(Experiment.of(problem), 2, SolverOptions("fdc_", None))
    assert sorted(walls.given_tags) == [1, 3] and not walls.profiles.size
    assert (walls.given_inlets * walls.at(0)).max() == pytest.approx(2 * 0.5 / 0.1)

    problem.conditions = problem.conditions.with_speeds({1: None})
    walls = Walls(Experiment.of(problem), 2, SolverOptions("fdc_", None))
    assert walls.given_tags == [3] and walls.profiles.max() == pytest.approx(1)


@pytest.mark.parametrize(
    ("walls", "cause"),
    [
        (lambda y: {1: fdc.Inflow()}, "tag 1 has no speed"),
        (lambda y: fdc.Inflow(speed=1), "needs the tag"),
        (lambda y: {1: fdc.Inflow("parabolic", 1)}, "profile must be"),
        (lambda y: {1: fdc.Inflow(y * (1 - y), 1)}, "peak of 1, and has 0.25"),
        (lambda y: {1: fdc.Inflow(speed="fast")}, "finite number"),
        (lambda y: {1: fdc.Inflow(speed=[1, 2, 3])}, "must be a pair"),
        (lambda y: {1: fdc.Inflow(speed=([0, 1], [1]))}, "2 times, but 1 speeds"),
        (lambda y: {1: fdc.Inflow(speed=([1, 0], [1, 1]))}, "increasing"),
        (lambda y: {1: fdc.Inflow(speed=([0, 0.5], [1, 1]))}, "needs them from 0 to 1"),
    ],
)
def test_a_bad_inflow_is_refused(walls, cause):
    mesh = fd.UnitSquareMesh(3, 3)
    with pytest.raises(fdc.InputError, match=cause):
        fdc.simulate(mesh, (0, 0), wall_velocity=walls(fd.SpatialCoordinate(mesh)[1]), outflow=2, **QUICK)
