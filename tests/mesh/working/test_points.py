"""Probes are located in the mesh, and read a field exactly where the elements hold it."""

import firedrake as fd
import numpy as np
import pytest
from support.small_results import square

import fdcarleman as fdc
from fdcarleman.flow.saddle import TaylorHood
from fdcarleman.mesh.working.points import Points
from fdcarleman.observe.probe_channels import probe_observations
from fdcarleman.observe.scales import Scales
from fdcarleman.observe.screening import Screening


@pytest.mark.parallel([1, 2])
def test_channels_read_a_polynomial_and_its_gradient():
    spaces = TaylorHood(square(4), 3)
    x, y = fd.SpatialCoordinate(spaces.mesh)
    velocity = fd.Function(spaces.velocity).interpolate(fd.as_vector([x * y**2, x - y])).dat.data_ro
    pressure = fd.Function(spaces.pressure).interpolate(x * y).dat.data_ro
    points = np.r_[np.random.default_rng(0).uniform(-0.9, 0.9, (40, 2)), [[0, 0]]]
    x, y = points.T
    u, directions = np.column_stack([x * y**2, x - y]), np.full(points.shape, np.nan)
    directions[:2] = (0.6, 0.8), (0, -1)
    u[1, 0] = u[2, 1] = u[3] = np.nan
    probes = fdc.Probes([7.0], points, u[None], (x * y)[None], directions=directions)

    found = probe_observations([probes], spaces.mesh, Scales(np.zeros(2), 1.0, 1.0), 5.0, Screening())
    assert [one.samples.shape for one in found] == [(1, 2 * 41 - 5), (1, 41)] and found[0].times == [2.0]
    for one in found:
        np.testing.assert_allclose(one.operator(spaces)(velocity, pressure), one.samples[0], atol=1e-12)
    np.testing.assert_allclose([slope(velocity, pressure) for slope in found[1].slopes(spaces)], [y, x], atol=1e-9)


@pytest.mark.parallel([1, 2])
def test_a_point_outside_is_refused_by_its_position_as_given():
    assert Points(square(4), [[12, 11]], origin=10, unit=2).offsets < 1e-12
    with pytest.raises(fdc.InputError, match=r"1 of 2 probes are outside the fluid: the one at \(12.1, 11\) is 0.1 "):
        Points(square(4), [[10, 10], [12.1, 11]], origin=10, unit=2)
