"""The flow rate and the wall force, against exact flows."""

import firedrake as fd
import numpy as np
import pytest
from support.small_results import made_up, square

import fdcarleman as fdc
from fdcarleman.inverse.result import with_solution
from fdcarleman.mesh.wall.integrals import WallIntegrals


def integrals(mesh, velocity, pressure, viscosity, tags):
    space = fd.VectorFunctionSpace(mesh, "CG", 2, dim=len(velocity) + 1)
    fields = fd.Function(space).interpolate(fd.as_vector([*velocity, pressure])).dat.data_ro
    return WallIntegrals(mesh, 2, viscosity, tags)(fields)


@pytest.mark.parallel([1, 2])
def test_poiseuilles_flow_drags_its_walls_as_much_as_its_pressure_falls():
    x, y = fd.SpatialCoordinate(mesh := square(3))
    found = integrals(mesh, [1 - y**2, 0], 0.6 * (1 - x), 0.3, [1, 2, 3, "on_boundary"])
    expected = [[-4 / 3, -2.4, 0], [4 / 3, 0, 0], [0, 1.2, -1.2], [0, 0, 0]]
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_a_rigid_rotation_has_no_viscous_stress():
    x, y, z = fd.SpatialCoordinate(mesh := fd.UnitCubeMesh(1, 1, 1))
    np.testing.assert_allclose(integrals(mesh, [-y, x, 0], z, 7.0, [2])[0], [-0.5, 0.5, 0, 0], atol=1e-12)


def test_a_result_gives_them_in_time_and_refuses_what_it_lacks():
    x, y = fd.SpatialCoordinate(mesh := square(2))
    result, times = made_up(mesh, fd.as_vector([1 - y**2, 0])), np.array([10, 10.3])
    rates, deviations = result.flow_rate(2, times)
    np.testing.assert_allclose(rates, 4 / 3 * np.exp(-3 * (times - 10)), rtol=1e-6)
    assert np.isnan(with_solution(result, deviations=None).flow_rate(2, times)[1]).all()
    assert deviations == pytest.approx(0.3) and result.wall_force(3, times)[0].shape == (2, 2)
    for tag, when, cause in [(9, 10, "not a tag"), ([1, 2], 10, "one number or name"), (1, [10, 11], "outside")]:
        with pytest.raises(fdc.InputError, match=cause):
            result.flow_rate(tag, when)
