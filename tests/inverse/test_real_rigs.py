"""An inexact viscosity, imperfect sensors and gravity. Errors are of the whole velocity, in percent."""

import logging
from dataclasses import replace

import changes
import firedrake as fd
import flows
import numpy as np
import pytest
import score
from support.recovery import QUICK, mesh, on_rig, relative_difference, velocity_error

import fdcarleman as fdc

pytestmark = pytest.mark.long

# Enough for the paper's weak flows.
SMALL = {"degree": 4, "modes": 120}


@pytest.fixture(scope="module")
def solver():
    return fdc.InverseSolver(fdc.InverseProblem(mesh("square"), on_rig("test1", "plain")))


@pytest.mark.parametrize("name, factor", [("test1", 0.9), ("test2", 1.03)])
def test_a_wrong_viscosity_is_corrected(name, factor, caplog):
    with caplog.at_level(logging.INFO, "fdcarleman"):
        result = fdc.reconstruct(mesh("square"), flows.data(name), viscosity=factor, residual="projected")
    assert result.viscosity == pytest.approx(1, rel=0.01)
    assert velocity_error(result, name) < 4.5
    assert result.warnings == []
    assert (result.fit["given_viscosity"], result.fit["viscosity_corrected"]) == (factor, True)
    assert f"correct the viscosity from {factor}" in caplog.text


def test_readings_in_pascals_move_with_the_viscosity_and_so_does_the_forecast():
    data = flows.data("test2")
    stresses = fdc.BoundaryData.from_wall_stress(
        data.times, data.points, -998 * data.du_dn, 998 * data.p, density=998, viscosity=1.1
    )
    result = fdc.reconstruct(mesh("square"), stresses, **QUICK)
    assert result.viscosity == pytest.approx(1, rel=0.01)
    assert velocity_error(result, "test2") < 5
    assert fdc.forecast(result, stresses, steps=200).readings["du_dn"]["mismatch"] < 0.05


@pytest.mark.parametrize("calibration, viscosity", [(1.03, 1), (0.92, 1), (1.05, 1.05)])
def test_shear_probes_that_read_high_do_not_pass_for_another_viscosity(calibration, viscosity):
    data = flows.data("test1")
    result = fdc.reconstruct(
        mesh("square"), replace(data, du_dn=calibration * data.du_dn), viscosity=viscosity, **QUICK
    )
    assert result.viscosity == pytest.approx(1, rel=0.01)
    assert velocity_error(result, "test1") < 12


def test_a_true_viscosity_is_confirmed(solver):
    result = solver.solve()
    assert result.viscosity == pytest.approx(1, rel=0.005) and not result.fit["viscosity_corrected"]
    assert velocity_error(result, "test1") < 5


def test_a_viscosity_beyond_the_tolerance_is_corrected_with_a_warning():
    with pytest.warns(fdc.ReconstructionWarning, match="correct the viscosity from 1.3 .* beyond 15%"):
        result = fdc.reconstruct(mesh("square"), flows.data("test2"), viscosity=1.3, **QUICK)
    assert result.viscosity == pytest.approx(1, rel=0.02)


def test_a_wrong_viscosity_that_is_held_is_a_poor_fit():
    with pytest.warns(fdc.ReconstructionWarning, match="poor fit"):
        result = fdc.reconstruct(mesh("square"), flows.data("test2"), viscosity=1.3, viscosity_tolerance=0, **QUICK)
    assert result.viscosity == 1.3 and not result.fit["consistent"]


def test_the_deviations_hold_an_error_of_the_viscosity_too_slight_to_show():
    data = flows.data("unforced2", noise=0.25)
    result = fdc.reconstruct(mesh("square"), data, viscosity=1.004 * data.viscosity, residual="projected")
    assert not result.fit["viscosity_corrected"] and result.fit["viscosity_deviation"] > 0.002
    assert score.coverage(result, flows.truth("unforced2"))[0] > 0.9


def test_the_papers_method_holds_the_viscosity_and_needs_both_quantities():
    settings = {"method": "paper", "residual": "projected", "degree": 3, "time_vectors": 7}
    assert fdc.reconstruct(mesh("square"), flows.data("test1"), viscosity=1.05, **settings).viscosity == 1.05
    with pytest.raises(fdc.InputError, match="need the whole shear"):
        fdc.reconstruct(mesh("square"), on_rig("test1", "taps"), **settings)


@pytest.mark.parametrize("rig, limit", [("offsets", 5), ("spikes", 5), ("slow noise", 12)])
def test_imperfect_readings_are_no_contradiction(rig, limit):
    data = on_rig("test1", rig)
    result = fdc.reconstruct(mesh("square"), data)
    assert velocity_error(result, "test1") < limit
    assert result.warnings == [] and result.fit["suspect_sensors"] == []
    assert fdc.forecast(result, data, steps=200, degree=4).agrees


def test_backward_channels_are_set_aside_with_a_warning():
    with pytest.warns(fdc.ReconstructionWarning, match=r"du_dn at \(1, -0.0333333\) looks wired backwards"):
        result = fdc.reconstruct(mesh("square"), on_rig("test1", "backwards"), residual="projected")
    assert result.fit["suspect_sensors"] == [9, 44] and result.fit["consistent"]
    assert velocity_error(result, "test1") < 5


def test_gravity_leaves_the_velocity_and_appears_in_the_pressure_and_the_force(solver):
    data, g = solver.problem.data, np.array([300.0, -4000.0])
    plain, heavy = solver.solve(), solver.solve(replace(data, p=data.p + data.points @ g))
    assert relative_difference(heavy.initial_velocity, plain.initial_velocity) < 1e-4
    hydrostatic = fd.dot(fd.Constant(g), fd.SpatialCoordinate(mesh("square")))
    assert fd.norm(heavy.initial_pressure - plain.initial_pressure - hydrostatic) < 1e-4
    assert fd.norm(heavy.body_force - plain.body_force - fd.Constant(g)) < 1e-4


def test_reversed_shear_is_called_that(solver):
    with pytest.warns(fdc.ReconstructionWarning, match="all the shear readings have the wrong sign"):
        solver.solve(replace(solver.problem.data, du_dn=-solver.problem.data.du_dn))


@pytest.mark.parametrize("rig, viscosity, limit", [("few taps", 1, 12), ("shear", 1.05, 6)])
def test_one_kind_of_sensor_is_enough(rig, viscosity, limit):
    result = fdc.reconstruct(mesh("square"), on_rig("test1", rig), viscosity=viscosity, **SMALL)
    assert velocity_error(result, "test1") < limit
    assert result.viscosity == pytest.approx(1, rel=0.015)
    assert result.warnings == [] and len(result.fit["cannot_show"]) == 1
    assert score.coverage(result, flows.truth("test1"))[0] > 0.8


def test_zero_shear_is_called_that_and_the_taps_carry_on():
    data = on_rig("test1", "plain")
    with pytest.warns(fdc.ReconstructionWarning, match="all the shear readings are zero"):
        result = fdc.reconstruct(mesh("square"), replace(data, du_dn=0 * data.du_dn), **SMALL)
    assert velocity_error(result, "test1") < 6


def test_slanted_probes_give_the_whole_shear():
    data = flows.data("test1", noise=0)
    directions = np.tile([0.6, 0.8], (120, 1))
    probed = replace(data, du_dn=(data.du_dn @ directions[0])[..., None] * directions, directions=directions)
    found, expected = (
        fdc.reconstruct(mesh("square"), changes.at_times(d, slice(None, None, 4)), **QUICK) for d in (probed, data)
    )
    assert relative_difference(found.initial_velocity, expected.initial_velocity) < 1e-4
