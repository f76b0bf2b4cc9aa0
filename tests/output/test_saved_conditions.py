"""A saved result keeps its wall conditions."""

import dataclasses

import firedrake as fd
import numpy as np
import pytest
from support.paths import FIXTURES
from support.small_results import made_up, square

import fdcarleman as fdc

TIMES = 10 + np.linspace(0, 0.8, 201)
QUICK = {"degree": 2, "steps": 40}
# save_result(made_up(mesh, rest, rest, **walls(mesh, "mixed")), ...), where mesh is square(2).
STORED = FIXTURES / "result_conditions.h5"


def walls(mesh, kind):
    x, y = fd.SpatialCoordinate(mesh)
    if kind == "lid":
        return {"wall_velocity": {4: (1, 0)}, "slip": 3}
    if kind == "developed":
        return {"wall_velocity": {1: fdc.Inflow(speed=2)}, "outflow": 2}
    velocity = {
        1: fdc.Inflow(1 - y**2, ([10, 10.5, 11], [0, 1, 1])),
        4: lambda t: ((1 - x**2) * fd.sin(9 * (t - 10)), (x**2 - 1) * (t - 10) ** 2),
    }
    return {"wall_velocity": velocity, "outflow": 2, "slip": 3}


def result_and_data(mesh, conditions):
    """The data do not say how the walls move."""
    rest = fd.Constant((0, 0))
    run = fdc.simulate(mesh, rest, viscosity=1, times=TIMES, sensors=24, **conditions, **QUICK)
    return made_up(mesh, rest, rest, **conditions), dataclasses.replace(run.data, u=None)


def assert_forecast(result, data):
    predicted = fdc.forecast(result, data, **QUICK).data
    assert np.abs(predicted.du_dn - data.du_dn).max() < 1e-3 * np.abs(data.du_dn).max()


@pytest.mark.parametrize("kind", ["lid", "developed", pytest.param("mixed", marks=pytest.mark.parallel(2))])
def test_a_forecast_needs_none_again(kind, tmp_path):
    mesh, path = square(2), fd.COMM_WORLD.bcast(tmp_path) / "result.h5"
    result, data = result_and_data(mesh, walls(mesh, kind))
    fdc.save_result(result, path)
    fdc.save_result(fdc.load_result(path), path)
    assert_forecast(fdc.load_result(path), data)


def test_the_stored_file_has_them_up_to_its_last_reading():
    mesh = square(2)
    result, data = fdc.load_result(STORED), result_and_data(mesh, walls(mesh, "mixed"))[1]
    assert_forecast(result, data)
    with pytest.raises(fdc.InputError, match="wall 4 only up to t = 10.8"):
        fdc.forecast(result, data, final_time=10.9, **QUICK)
    assert fdc.forecast(result, data, final_time=10.9, **walls(result.mesh, "mixed"), **QUICK).agrees


def test_a_motion_too_fast_for_the_samples_is_asked_for_again(tmp_path):
    result, data = result_and_data(square(2), {"wall_velocity": {4: lambda t: (fd.sin(2000 * t), 0)}})
    fdc.save_result(result, tmp_path / "result.h5")
    with pytest.raises(fdc.InputError, match="give wall_velocity again"):
        fdc.forecast(fdc.load_result(tmp_path / "result.h5"), data, **QUICK)
