"""Probes inside the fluid, several sets of readings, and sparse times."""

from dataclasses import replace
from functools import cache

import changes
import firedrake as fd
import flows
import inside
import numpy as np
import pytest
import score
from support.recovery import mesh, on_bench, relative_difference, velocity_error
from support.small_results import PERFECT_RIG, quietly, square

import fdcarleman as fdc
from fdcarleman.inverse.result import solution_of

SMALL = {"modes": 100, "time_vectors": 8} | dict.fromkeys(PERFECT_RIG)


def recovered(data, **settings):
    return quietly(square(6), data, **SMALL | settings)


def wall():
    return on_bench("test2", "none")


def probes(*args, **options):
    return inside.probes("test2", *args, **options)


@cache
def of_wall():
    return recovered(wall())


@cache
def with_five():
    return recovered([wall(), probes()])


def test_probes_show_what_the_wall_cannot():
    result = with_five()
    assert result.fit["consistent"]
    assert velocity_error(result, "test2") < 0.9 * velocity_error(of_wall(), "test2")
    assert result.fit["noise"]["probe_u"] == pytest.approx(0.005 / np.sqrt(np.mean(probes().u ** 2)), rel=0.1)
    assert fd.norm(result.initial_velocity_std) < fd.norm(of_wall().initial_velocity_std)


def test_the_probes_figure_is_saved_with_the_result(tmp_path):
    fdc.save_result(with_five(), tmp_path / "result.h5")
    shown, loaded = (
        solution_of(r).readings.probes["u"] for r in (with_five(), fdc.load_result(tmp_path / "result.h5"))
    )
    np.testing.assert_array_equal(loaded.fitted, shown.fitted)
    assert np.linalg.norm(shown.fitted - shown.measured) < 0.03 * np.linalg.norm(shown.measured)


def test_the_forecast_is_compared_with_each_set():
    field = probes(inside.grid(30), slice(50, 51), noise=0.02)
    ahead = fdc.forecast(with_five(), [wall(), probes(), field], steps=100, degree=3)
    assert ahead.agrees and set(ahead.readings) == {"du_dn", "p", "probe_u", "probe_u 2"}
    with pytest.warns(fdc.ReconstructionWarning, match="misses the readings of probe_u by"):
        fdc.forecast(with_five(), replace(probes(), u=1.5 * probes().u), steps=100, degree=3)


@pytest.mark.parallel(2)
def test_one_instant_of_a_large_field_with_gaps_and_spurious_vectors():
    field, chance = probes(inside.grid(100), slice(1), noise=0.05), np.random.default_rng(1).random(100**2)
    field.u[0, chance < 0.1], field.u[0, chance > 0.98] = np.nan, 7.0
    result = recovered([wall(), field])
    assert result.fit["spikes"] == 2 * np.sum(chance > 0.98) and result.fit["consistent"]
    assert velocity_error(result, "test2") < 0.8 * velocity_error(of_wall(), "test2")


def test_probes_alone_tell_a_flow_that_the_wall_cannot_see_from_rest():
    """Some read one component only."""
    points, truth, vortex = 0.7 * inside.grid(8), flows.truth("test2"), inside.vortex
    u = vortex(points) + 0.005 * np.random.default_rng(0).normal(size=(20, *points.shape))
    u[:, ::5, 0] = np.nan
    result = recovered(fdc.Probes(np.linspace(0, 0.1, 20), points, u, viscosity=1), modes=150)
    found = fd.PointEvaluator(result.mesh, truth["points"]).evaluate(result.initial_velocity)
    error, size = (
        truth["weights"] @ (y**2).sum(axis=1) for y in (found - vortex(truth["points"]), vortex(truth["points"]))
    )
    assert np.sqrt(error / size) < 0.25


def test_a_silent_wall_does_not_outweigh_the_probes():
    data, truth = inside.hidden_vortex(wall(), flows.truth("test2"))
    result = fdc.reconstruct(mesh("square"), data, viscosity_tolerance=0)
    assert score.velocity_error(result, truth) < 5 and score.coverage(result, truth)[0] > 0.8


def test_two_loggers_keep_their_own_clocks():
    shear, taps = replace(wall(), p=None), changes.at_times(replace(wall(), du_dn=None), slice(None, -1, 4))
    result = recovered([shear, replace(taps, times=taps.times + 1e-6)])
    assert relative_difference(result.initial_velocity, recovered([shear, taps]).initial_velocity) < 0.005
    assert result.fit["consistent"] and velocity_error(result, "test2") < 8.5


def test_twenty_snapshots_will_do():
    result = recovered(changes.at_times(flows.data("test2", noise=0), np.linspace(0, 2000, 20).astype(int)))
    assert result.settings["N"] == 19 and velocity_error(result, "test2") < 10


@pytest.mark.parametrize(
    "sets, settings, message",
    [
        (lambda: [], {}, "not an empty list"),
        (lambda: [wall(), "probes.csv"], {}, "or a list of those, not a str"),
        (lambda: [wall(), replace(probes(), points=4 * inside.FIVE)], {}, "4 of 5 probes are outside the fluid"),
        (lambda: [wall(), replace(probes(), times=probes().times + 1e9)], {}, "clocks must have the same zero"),
        (lambda: [wall(), replace(probes(), viscosity=2)], {}, "the data hold differing ones"),
        (lambda: [wall(), replace(wall(), stress_viscosity=1)], {}, "give both in the same way"),
        (lambda: probes(inside.grid(9), slice(1)), {}, "one instant. If the flow is steady"),
        (lambda: probes(), {"newton": False}, "need the pressure on the wall"),
        (lambda: [wall(), probes(quantity="p")], {"newton": False}, "probes that read the whole velocity"),
    ],
)
def test_sets_that_cannot_be_used_are_refused(sets, settings, message):
    with pytest.raises(fdc.InputError, match=message):
        recovered(sets(), **settings)
