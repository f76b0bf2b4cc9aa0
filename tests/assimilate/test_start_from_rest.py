"""A record that begins soon after a lid has started, when the flow is nothing like the developed one."""

import firedrake as fd
import numpy as np
import pytest

import fdcarleman as fdc


@pytest.mark.long
def test_a_young_flow_is_found_from_sparse_readings():
    def posed(mesh):
        x = fd.SpatialCoordinate(mesh)[0]
        return {"viscosity": 2.5e-3, "force": (0, 0), "wall_velocity": {4: (16 * x**2 * (1 - x) ** 2, 0)}}

    fine, coarse = fd.UnitSquareMesh(16, 16), fd.UnitSquareMesh(9, 9, diagonal="right")
    run = fdc.simulate(fine, (0, 0), times=np.arange(5.0), sensors=40, degree=3, steps=600, keep=[1.0], **posed(fine))
    result = fdc.reconstruct(coarse, run.data, since=1, degree=3, **posed(coarse))
    true = run.velocity(1.0)
    found = fd.Function(true.function_space()).interpolate(result.initial_velocity)
    assert result.window == pytest.approx((1, 4)) and fd.errornorm(true, found) < 0.1 * fd.norm(true)
