"""Fast flows, and rigs that Carleman-Picard cannot start."""

from dataclasses import replace

import changes
import firedrake as fd
import flows
import numpy as np
import pytest
import score
from support.paths import MESHES
from support.recovery import domain_of, mesh, on_rig, velocity_error
from support.small_results import quietly, square

import fdcarleman as fdc
from fdcarleman import examples
from fdcarleman.cases import vortex_flow
from fdcarleman.cli import main


@pytest.mark.long
def test_speed_60_is_finished_and_the_result_is_whole(tmp_path):
    data, truth = flows.data("speed60"), flows.truth("speed60")
    result = fdc.reconstruct(mesh("square"), data)
    assert velocity_error(result, "speed60") < 5 and result.warnings == []
    assert score.errors(result.initial_velocity, result.initial_pressure, truth)[2] < 6
    covered, ratio = score.coverage(result, truth)
    assert covered >= 0.8 and ratio <= 3

    ahead = fdc.forecast(result, data, keep=[0.05], degree=4)
    assert ahead.agrees
    assert fd.errornorm(ahead.velocity(0.05), result.velocity(0.05)) < 0.01 * fd.norm(result.velocity(0.05))
    assert "readings.png" in fdc.write_output(result, tmp_path)["files"]
    loaded = fdc.load_result(tmp_path / "result.h5")
    assert fd.norm(loaded.pressure(0.02)) == pytest.approx(fd.norm(result.pressure(0.02)))
    assert (loaded.fit, loaded.history) == (result.fit, result.history)
    assert "readings.png" in fdc.write_output(loaded, tmp_path / "again")["files"]


@pytest.mark.long
def test_the_fast_cavity_is_recovered_from_rest():
    readings, truth = examples.flow("cavity1000")
    result = fdc.reconstruct(domain_of("cavity1000"), readings.with_noise(0.1), force=(0, 0))
    assert score.velocity_error(result, truth) < 6 and result.warnings == []


@pytest.mark.long
def test_a_fast_vortex_is_followed_along_a_flat_valley_to_its_bottom():
    """A flow that is 20% off fits within 3% as well, so a small fall of the objective must not end the search."""
    result = fdc.reconstruct(mesh("square"), flows.data("speed400"))
    assert velocity_error(result, "speed400") < 6.5 and result.warnings == []
    assert score.coverage(result, flows.truth("speed400"))[0] > 0.8


def test_a_fast_flow_with_a_large_fitted_force_gets_a_warning():
    domain, other = square(4), square(5)
    x, y = fd.SpatialCoordinate(other)
    swirl = fd.curl(((1 - x**2) * (1 - y**2)) ** 2)
    run = fdc.simulate(other, 20 * swirl, viscosity=1.0, force=200 * swirl, final_time=0.2, steps=200, noise=0.01)
    with pytest.warns(fdc.ReconstructionWarning, match="the unknown force leaves the result in doubt"):
        fdc.reconstruct(domain, replace(run.data, p=None, dp_dn=None), degree=4, modes=40, viscosity_tolerance=0)


def test_so_does_one_that_has_not_slowed_by_the_end_unless_its_force_is_given():
    x, y = fd.SpatialCoordinate(other := square(5))
    swirl = fd.curl(((1 - x**2) * (1 - y**2)) ** 2)
    run = fdc.simulate(other, 30 * swirl, viscosity=1.0, final_time=0.04, steps=100, noise=0.01)
    data = replace(run.data, p=None, dp_dn=None)
    unknown, given = (quietly(square(4), data, degree=4, modes=40, force=force) for force in (None, (0, 0)))
    assert [any("still fast" in warning for warning in r.warnings) for r in (unknown, given)] == [True, False]


@pytest.mark.long
def test_a_viscosity_is_not_led_astray_by_a_solvers_biased_wall_stress():
    """OpenFOAM's shear reads 1.5% high. Held at a gain of 1, that would take 1% off the viscosity."""
    readings, truth = examples.flow("cavity10")
    result = fdc.reconstruct(domain_of("cavity10"), readings.with_noise(0.1), viscosity=0.95 * readings.viscosity)
    assert result.viscosity == pytest.approx(readings.viscosity, rel=0.01)
    assert score.velocity_error(result, truth) < 7.5 and result.warnings == []


def test_the_command_takes_the_inflow_and_needs_no_sensor_there(tmp_path):
    """Poiseuille's flow, which the elements hold exactly."""
    x = np.linspace(-0.9, 0.9, 10)
    points, times = np.r_[np.c_[x, 0 * x - 1], np.c_[x, 0 * x + 1]], np.linspace(0, 0.01, 60)
    ones = np.ones((60, 20))
    fdc.BoundaryData(
        times, points, ones[..., None] * [-160.0, 0], 7 - 160 * ones * points[:, 0], viscosity=1
    ).with_noise(0.01).save(tmp_path / "d.npz")
    inlet, outlet = (
        tag
        for side in (-1, 1)
        for tag in range(1, 5)
        if fd.assemble((fd.SpatialCoordinate(mesh("square"))[0] - side) ** 2 * fd.ds(tag)) < 1e-9
    )
    words = [
        MESHES / "square.msh",
        tmp_path / "d.npz",
        "--out",
        tmp_path / "out",
        "--inflow",
        inlet,
        "--outflow",
        outlet,
    ]
    words = ["reconstruct", *map(str, words), "--degree", "3", "--modes", "20", "--no-deviations"]
    assert main([*words, "--inflow-speed", "80", "--forecast"]) == 0
    result = fdc.load_result(tmp_path / "out" / "result.h5")
    x, y = fd.SpatialCoordinate(result.mesh)
    assert fd.errornorm(fd.as_vector([80 * (1 - y**2), 0]), result.initial_velocity) < 0.007 * fd.norm(
        result.initial_velocity
    )
    assert fd.errornorm(7 - 160 * x, result.initial_pressure) < 0.01 * fd.norm(result.initial_pressure)
    assert result.fit["consistent"]
    assert result.settings["inflow_tolerance"] == 0.2


def test_readings_that_no_flow_fits_are_never_returned_quietly():
    data = on_rig("test2", "shear")
    scrambled = replace(data, du_dn=data.du_dn * np.cos(300 * data.times)[:, None, None])
    with pytest.warns(fdc.ReconstructionWarning, match="contradict the model"):
        fdc.reconstruct(square(5), scrambled, degree=4, modes=40, viscosity_tolerance=0)


def test_a_swirl_whose_wall_pressure_is_exactly_uniform():
    result = fdc.reconstruct(mesh("disk"), flows.data("disk"), residual="projected", degree=3, modes=40)
    assert velocity_error(result, "disk") < 1


@pytest.mark.parametrize(("missing", "least"), [(0, 0.6), (1, 0.35)])
def test_the_initial_pressures_deviation_holds_the_layer_that_the_modes_lack(missing, least):
    """The fit alone gives a fifth of the error. Taps that start a reading late see the layer half gone."""
    other, points = square(6), flows.truth("test1")["points"]
    run = fdc.simulate(other, vortex_flow(other), viscosity=1.0, final_time=0.2, steps=200, noise=0.01)
    run.data.p[:missing] = np.nan
    result = quietly(square(4), run.data, degree=4, modes=40, force=(0, 0), viscosity_tolerance=0, offset_error=0.001)
    found, deviation, true = (
        fd.PointEvaluator(field.function_space().mesh(), points).evaluate(field)
        for field in (result.initial_pressure, result.initial_pressure_std, run.initial_pressure)
    )
    assert least < np.linalg.norm(deviation) / np.linalg.norm(found - true) < 10


def test_one_tap_alone_is_refused():
    data = on_rig("test1", "taps")
    data.p[:, 1:] = np.nan
    with pytest.raises(fdc.InputError, match="one pressure tap alone"):
        fdc.reconstruct(square(5), data, degree=4, modes=40)


@pytest.mark.filterwarnings("ignore::fdcarleman.ReconstructionWarning")
@pytest.mark.parametrize("late", ["p", "du_dn"])
def test_a_logger_that_starts_late(late, tmp_path):
    data = flows.data("test1")
    getattr(data, late)[data.times < 0.3] = np.nan
    result = fdc.reconstruct(square(5), data, degree=4, modes=40, viscosity_tolerance=0)
    assert velocity_error(result, "test1") < 30
    assert "readings.png" in fdc.write_output(result, tmp_path)["files"]


def test_taps_that_miss_the_start_need_the_smoother():
    data = changes.at_times(replace(flows.data("random0"), dp_dn=None), slice(0, None, 10))
    data.p[data.times < 0.05] = np.nan
    result = fdc.reconstruct(square(5), data, degree=4, modes=60, viscosity_tolerance=0)
    assert {record["stage"] for record in result.history} == {"newton"}
    assert velocity_error(result, "random0") < 10 and result.warnings == []
    with pytest.raises(fdc.InputError, match="no sensor has enough p readings"):
        quietly(square(4), data, newton=False)


def test_a_result_as_a_guess_and_the_solvers_options():
    data, small = on_rig("test1", "taps"), {"degree": 4, "modes": 40}
    first = fdc.reconstruct(square(5), data, **small)
    with pytest.warns(fdc.ReconstructionWarning, match="unused PETSc option: -fdc_newton_typo$"):
        parameters = {"newton": {"pc_factor_mat_solver_type": "umfpack", "typo": 1}}
        again = fdc.reconstruct(first.mesh, data, initial_guess=first, solver_parameters=parameters, **small)
    assert again.history[0]["relU"] < 0.1 * first.history[0]["relU"]
    assert fd.errornorm(again.initial_velocity, first.initial_velocity) < 0.5 * fd.norm(first.initial_velocity_std)


@pytest.mark.parallel(2)
def test_ranks_match_the_serial_fields():
    data, points = flows.data("speed20"), flows.truth("speed20")["points"][::7]

    def fields(comm):
        domain = square(4, comm=comm)
        result = fdc.reconstruct(domain, data, residual="projected", degree=4, modes=41, time_vectors=6)
        assert result.history[-1]["stage"] == "newton"
        names = ("initial_velocity", "initial_pressure", "body_force", "initial_velocity_std")
        return [fd.PointEvaluator(domain, points).evaluate(getattr(result, name)) for name in names]

    # The deviations hold an estimate of the elements' error, which need not be as exact.
    for parallel, serial, share in zip(fields(fd.COMM_WORLD), fields(fd.COMM_SELF), [1e-3] * 3 + [0.03], strict=True):
        assert np.linalg.norm(parallel - serial) < share * np.linalg.norm(serial)
