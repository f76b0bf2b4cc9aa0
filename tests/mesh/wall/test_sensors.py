import firedrake as fd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.recovery import mesh
from support.small_results import square

import fdcarleman as fdc
from fdcarleman import InputError
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.mesh.wall.interpolation import WallInterpolation
from fdcarleman.mesh.wall.placement import wall_points
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.observe.moving_wall import measured_motion


def nodal(domain, degree=3):
    space = fd.FunctionSpace(domain, "CG", degree)
    x = fd.Function(fd.VectorFunctionSpace(domain, "CG", degree)).interpolate(fd.SpatialCoordinate(domain))
    return space, x.dat.data_ro


@pytest.mark.parametrize("make", [lambda: mesh("square"), lambda: square(3, quadrilateral=True), lambda: mesh("cube")])
def test_traces_of_a_quadratic_are_exact(make):
    domain = make()
    space, x = nodal(domain, 2)
    points = wall_points(domain, 60)
    sensors = Sensors(domain, points)
    normals = np.where(np.abs(points) > 1 - 1e-9, np.sign(points), 0)
    field = (x**2).sum(axis=1) + x[:, 0] * x[:, 1]
    gradient = 2 * points
    gradient[:, :2] += points[:, 1::-1]
    np.testing.assert_allclose(sensors.normals, normals, atol=1e-9)
    np.testing.assert_allclose(sensors.values(space).read(field), (points**2).sum(axis=1) + points[:, :2].prod(axis=1))
    np.testing.assert_allclose(sensors.normal_derivatives(space).read(field), (gradient * normals).sum(1), atol=1e-9)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.floats(1, 8), st.floats(-0.01, 0.01, allow_subnormal=False), st.sampled_from([(1.0, 1), (0.3, -1)]))
def test_a_sensor_near_a_curved_wall_lands_on_it(angle, offset, circle):
    (radius, outward), direction = circle, np.array([np.cos(angle), np.sin(angle)])
    sensors = Sensors(mesh("annulus"), [(radius + offset) * direction])
    np.testing.assert_allclose(sensors.points[0], radius * direction, atol=1e-4)
    np.testing.assert_allclose(sensors.normals[0], outward * direction, atol=3e-3)


def test_corners_are_marked_and_far_sensors_refused():
    assert Sensors(square(4), [[1, 1], [1, 0.5], [1, 0.3]]).at_corner.tolist() == [True, False, False]
    with pytest.raises(InputError, match=r"1 of 2 sensors are far from the wall: the one at \(0.5, 0\)"):
        Sensors(square(4), [[1, 0], [0.5, 0]])


def test_only_inward_corners_are_kinks():
    joints, angles = Wall(mesh("lshape")).inward_joints
    np.testing.assert_allclose(np.c_[joints, angles], [[0, 0, np.pi / 2]], atol=1e-9)
    np.testing.assert_allclose(Wall(mesh("annulus_straight")).inward_joints[1], np.full(16, np.pi / 8))
    assert len(Wall(mesh("square")).inward_joints[1]) == 0


@pytest.mark.parallel([1, 2])
def test_readings_spread_neither_around_a_corner_nor_across_a_gap():
    domain = square(6)
    space, x = nodal(domain)
    points = wall_points(domain, 120)
    points = points[(points[:, 1] > -1 + 1e-9) | (np.abs(points[:, 0]) > 0.5)]
    lid = np.where(points[:, 1] > 1 - 1e-9, 2 + points[:, 0] ** 3, 0)
    spread = WallInterpolation(Sensors(domain, points), space, np.ones(len(points), dtype=bool))
    field, covered = spread(lid), np.isin(np.arange(len(x)), spread.covered)
    top, sides, bottom = x[:, 1] > 1 - 1e-9, np.abs(x[:, 0]) > 1 - 1e-9, x[:, 1] < -1 + 1e-9
    np.testing.assert_allclose(field[top & ~sides], 2 + x[top & ~sides, 0] ** 3, atol=1e-5)
    np.testing.assert_allclose(field[sides & ~top], 0, atol=1e-12)
    assert covered[top | sides].all()
    assert not covered[bottom & (np.abs(x[:, 0]) < 0.3)].any()


def test_a_measured_wall_keeps_its_oscillation_through_a_long_record():
    mesh, times = fd.UnitSquareMesh(2, 2), np.linspace(0, 80, 8001)
    points = np.c_[np.linspace(0.1, 0.9, 5), np.ones(5)]
    u = np.sin(2 * np.pi * times)[:, None, None] * np.tile([1.0, 0.0], (5, 1))
    u += 0.02 * np.random.default_rng(0).normal(size=u.shape)
    data = fdc.BoundaryData(times, points, p=u[..., 0], u=u, viscosity=1)
    field = measured_motion(data, Sensors(mesh, points), mesh, 2)(60.25)
    assert fd.PointEvaluator(mesh, [(0.5, 1)]).evaluate(field)[0, 0] == pytest.approx(1, abs=0.05)
