import dataclasses

import firedrake as fd
import numpy as np
import pytest
from support.paths import MESHES
from support.small_results import made_up, quietly, square

import fdcarleman as fdc
from fdcarleman.cases import vortex_flow

TIMES = 10 + np.linspace(0, 0.3, 601)
QUICK = {"steps": 60}


@pytest.fixture(scope="module")
def exact():
    """A result that is the true state, and a run from that state which goes on past the readings."""
    mesh = square(4)
    x, y = fd.SpatialCoordinate(mesh)
    result = made_up(mesh, vortex_flow(mesh), fd.as_vector([y, x * x]), degree=4)
    velocity, force = result.initial_velocity, result.body_force
    return result, fdc.simulate(mesh, velocity, force=force, viscosity=1, times=TIMES, final_time=10.6, steps=120)


@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_sound_reconstruction_agrees(reference, noise):
    data = fdc.BoundaryData(**reference("test2")[0]).with_noise(noise)
    ahead = fdc.forecast(quietly(square(8), data, modes=120, time_vectors=None), data, steps=200)
    print(ahead.readings)
    assert ahead.agrees and not ahead.warnings
    assert ahead.readings["du_dn"]["noise"] == pytest.approx(noise / np.sqrt(3), abs=2e-3)


@pytest.mark.parametrize("viscosity", [0.5, 2])
def test_a_viscosity_wrong_by_two_disagrees(reference, viscosity):
    data = fdc.BoundaryData(**reference("test2")[0]).with_noise(0.1)
    result = quietly(square(8), data, viscosity=viscosity, viscosity_tolerance=0, modes=120, time_vectors=None)
    with pytest.warns(fdc.ReconstructionWarning, match="forecast misses"):
        ahead = fdc.forecast(result, data, steps=200)
    print(ahead.readings)
    assert not ahead.agrees


def test_the_flow_goes_on_past_the_window(exact):
    result, run = exact
    ahead = fdc.forecast(result, run.data, final_time=10.6, keep=[10.45], steps=240)
    assert list(ahead.kept_times) == [10, 10.45, 10.6]
    assert fd.errornorm(run.final_velocity, ahead.velocity(10.6)) < 1e-3 * fd.norm(run.final_velocity)
    assert fd.errornorm(run.final_pressure, ahead.final_pressure) < 1e-3 * fd.norm(run.final_pressure)


def test_gauge_gaps_and_dead_sensors_do_not_count(exact):
    result, run = exact
    du_dn, p = run.data.du_dn.copy(), run.data.p + 1e3 * (1 + TIMES[:, None])
    gaps = np.random.default_rng(0).random(p.shape) < 0.2
    du_dn[gaps], p[gaps] = np.nan, np.nan
    du_dn[:, 3], p[:, 3], du_dn[:, 7], p[:, 7], p[5] = np.nan, np.nan, 50, 0, np.nan
    ahead = fdc.forecast(result, dataclasses.replace(run.data, du_dn=du_dn, p=p, dp_dn=None), **QUICK)
    assert set(ahead.readings) == {"du_dn", "p"}
    assert max(figures["misfit"] for figures in ahead.readings.values()) < 1e-6


def test_an_error_smaller_than_the_noise_shows(exact):
    result, run = exact
    noisy = run.data.with_noise(0.6)
    assert fdc.forecast(result, noisy, **QUICK).agrees
    with pytest.warns(fdc.ReconstructionWarning, match="du_dn"):
        figures = fdc.forecast(result, dataclasses.replace(noisy, du_dn=1.3 * noisy.du_dn), **QUICK).readings["du_dn"]
    assert figures["allowed"] < figures["mismatch"] < figures["noise"]


@pytest.mark.parametrize("outflow", [(), (2,)])
def test_walls_move_as_the_data_say(outflow):
    mesh = square(4)
    _, y = fd.SpatialCoordinate(mesh)
    stream = fd.as_vector([1 - y**2, 0])
    walls = {(1,) if outflow else (1, 2): lambda t: (1 + fd.sin(5 * (t - 10))) * stream}
    run = fdc.simulate(mesh, stream, viscosity=1, times=TIMES, wall_velocity=walls, outflow=outflow, **QUICK)
    result = made_up(mesh, stream, fd.Constant((0, 0)))
    ahead = fdc.forecast(result, run.data, outflow=outflow, **QUICK)
    assert ahead.agrees
    assert fd.errornorm(run.final_velocity, ahead.final_velocity) < 1e-3 * fd.norm(run.final_velocity)


def test_bad_arguments_are_refused(exact):
    result, run = exact
    with pytest.raises(fdc.InputError, match="before the last reading"):
        fdc.forecast(result, run.data, final_time=10.1)
    with pytest.raises(fdc.InputError, match="before the result"):
        fdc.forecast(result, dataclasses.replace(run.data, times=TIMES - 1))
    with pytest.raises(fdc.InputError, match="must be a Reconstruction"):
        fdc.forecast(run.data, result)


def test_an_inflow_that_was_found_is_held_past_its_end_and_says_so():
    mesh = square(4)
    _, y = fd.SpatialCoordinate(mesh)
    stream, inflow = fd.as_vector([1 - y**2, 0]), fdc.Inflow(speed=([10, 10.1], [1, 1]))
    result = made_up(mesh, stream, fd.Constant((0, 0)), wall_velocity={1: inflow}, outflow=[2])
    run = fdc.simulate(mesh, stream, viscosity=1, times=TIMES, wall_velocity={1: stream}, outflow=2, **QUICK)
    with pytest.warns(fdc.ReconstructionWarning, match="known only up to t = 10.1, so the forecast holds its last"):
        assert fdc.forecast(result, run.data, **QUICK).agrees


def test_a_streams_own_pressure_drop_is_not_taken_for_gravity():
    mesh = square(4)
    _, y = fd.SpatialCoordinate(mesh)
    stream = fd.as_vector([1 - y**2, 0])
    walls = {"wall_velocity": {1: stream}, "outflow": [2]}
    result = made_up(mesh, stream, fd.Constant((0, 0)), **walls)
    data = fdc.simulate(mesh, stream, viscosity=1, times=TIMES, **walls, **QUICK).data
    taps = dataclasses.replace(data, du_dn=None, dp_dn=None, p=1.02 * data.p)
    assert fdc.forecast(result, taps, **QUICK).readings["p"]["mismatch"] == pytest.approx(0.02, rel=0.05)
    with pytest.warns(fdc.ReconstructionWarning, match="forecast misses the readings of p"):
        fdc.forecast(result, dataclasses.replace(taps, p=1.3 * data.p), **QUICK)


@pytest.mark.parametrize("gravity", [3, 1e4])
def test_gravity_hides_no_error_of_the_pressure(gravity):
    mesh = square(4)
    result = made_up(mesh, vortex_flow(mesh), fd.Constant((0, -gravity)), degree=4)
    data = fdc.simulate(mesh, result.initial_velocity, viscosity=1, times=TIMES, **QUICK).data
    taps = dataclasses.replace(data, du_dn=None, dp_dn=None, p=1.25 * data.p - gravity * data.points[:, 1])
    with pytest.warns(fdc.ReconstructionWarning, match="forecast misses the readings of p"):
        assert fdc.forecast(result, taps, **QUICK).readings["p"]["mismatch"] == pytest.approx(0.2, rel=0.05)


def test_only_the_sensors_next_to_an_inward_corner_are_left_out():
    mesh = fdc.load_mesh(MESHES / "lshape.msh")
    mesh.coordinates.dat.data[:] *= 10
    result = made_up(mesh, vortex_flow(mesh), fd.Constant((0, 0)), viscosity=100)
    sensors = [[0.5, 0], [1.5, 0], [-10, 3], [3, 10]]  # L is 7.5
    data = fdc.simulate(mesh, result.initial_velocity, viscosity=100, times=TIMES, sensors=sensors, **QUICK).data
    near, further = (
        dataclasses.replace(data, du_dn=data.du_dn * np.where(np.arange(4) == k, 2, 1)[:, None]) for k in (0, 1)
    )
    assert fdc.forecast(result, near, **QUICK).agrees
    with pytest.warns(fdc.ReconstructionWarning, match="forecast misses the readings of du_dn"):
        fdc.forecast(result, further, **QUICK)
