"""Channels with gains and places of their own. Errors are of the whole velocity, in percent."""

from dataclasses import replace

import changes
import firedrake as fd
import flows
import instruments
import numpy as np
import pytest
import score
from support.recovery import mesh, relative_difference, velocity_error
from support.small_results import square

import fdcarleman as fdc
from fdcarleman.cases import vortex_flow

# A smooth flow, which few modes hold.
FLOW = "random0"
SMALL = {"residual": "projected", "degree": 4, "modes": 80}
# At a lower degree, a part of the gains passes for the elements' error.
RESOLVED = SMALL | {"degree": 7}


def on_bench(fault, size):
    return changes.at_times(fdc.BoundaryData(**instruments.bench(fault, size, flows.clean(FLOW)[0])), slice(0, 600))


@pytest.mark.parallel([1, 2])
def test_gains_are_found_and_told_from_places():
    result = fdc.reconstruct(square(5), on_bench("gains", 0.05), **RESOLVED)
    assert result.warnings == []
    assert velocity_error(result, FLOW) < 7.5 and score.coverage(result, flows.truth(FLOW))[0] > 0.8
    for sizes in (result.fit["calibration"][name] for name in ("du_dn", "p")):
        assert sizes["gain"] == pytest.approx(0.05, rel=0.4) and sizes["place"] < 0.015


def test_an_error_that_is_stated_to_be_zero_is_held():
    result = fdc.reconstruct(square(5), on_bench("gains", 0.05), place_error=0, offset_error=0, **RESOLVED)
    assert result.settings["place_error"] == 0
    for sizes in (result.fit["calibration"][name] for name in ("du_dn", "p")):
        assert (sizes["gain"], sizes["place"]) == (pytest.approx(0.05, rel=0.4), 0)
    assert result.fit["calibration"]["du_dn"]["offset"] == 0  # the taps' offsets also hold the unknown force's pressure


def test_a_stated_calibration_is_held():
    data = on_bench("places", 0.03)
    result = fdc.reconstruct(square(5), data, place_error=0.03, **SMALL)
    assert velocity_error(result, FLOW) < 7 and result.warnings == []
    assert [sizes["place"] for sizes in result.fit["calibration"].values()] == [0.03, 0.03]
    assert fdc.forecast(result, data, steps=60, degree=4).agrees
    with pytest.warns(fdc.ReconstructionWarning, match="forecast misses the readings of du_dn"):
        fdc.forecast(result, replace(data, du_dn=1.5 * data.du_dn), steps=60, degree=4)


def test_gains_that_no_rig_has_are_a_poor_fit():
    data = on_bench("none", 0)
    gains = 1 + 0.35 * np.cos(2 * np.arange(len(data.points)))
    with pytest.warns(fdc.ReconstructionWarning, match="poor fit.*the size of du_dn is off"):
        result = fdc.reconstruct(
            square(4), replace(data, du_dn=gains[:, None] * data.du_dn, p=None), degree=4, modes=40
        )
    assert result.fit["calibration"]["du_dn"]["gain"] == pytest.approx(0.1)


def test_an_exact_viscosity_is_neither_corrected_nor_questioned():
    data = replace(on_bench("none", 0), viscosity=1.03)
    found, held = (fdc.reconstruct(square(5), replace(data, exact_viscosity=exact), **SMALL) for exact in (False, True))
    assert found.viscosity == pytest.approx(1, rel=0.01)
    assert held.viscosity == 1.03 and not held.fit["viscosity_corrected"]
    assert (found.settings["viscosity_tolerance"], held.settings["viscosity_tolerance"]) == (0.15, None)
    taps = fdc.reconstruct(square(4), replace(data, du_dn=None, exact_viscosity=True), degree=4, modes=40)
    assert (taps.viscosity, taps.fit["viscosity_deviation"]) == (1.03, 0)


@pytest.mark.long
@pytest.mark.parametrize("fault, size, limit", [("gains", 0.02, 5), ("places", 0.03, 7)])
def test_the_bench_with_no_settings(fault, size, limit):
    result = fdc.reconstruct(
        mesh("square"), fdc.BoundaryData(**instruments.bench(fault, size, flows.clean("test1")[0]))
    )
    assert velocity_error(result, "test1") < limit and result.warnings == []


@pytest.mark.long
def test_an_inward_corner_does_not_pass_for_errors_of_the_rig_but_gains_there_are_found():
    fine, rng = mesh("lshape_fine"), np.random.default_rng(1)
    run = fdc.simulate(fine, vortex_flow(fine), viscosity=1, times=np.linspace(0, 0.225, 2001), noise=0.1)
    solver = fdc.InverseSolver(fdc.InverseProblem(mesh("lshape"), run.data))
    shear, taps = 1 + 0.05 * rng.normal(size=(2, len(run.data.points)))
    perfect, spoilt = map(
        solver.solve, [run.data, replace(run.data, du_dn=shear[:, None] * run.data.du_dn, p=taps * run.data.p)]
    )
    assert max(size for sizes in perfect.fit["calibration"].values() for size in sizes.values()) < 0.02
    assert spoilt.fit["calibration"]["du_dn"]["gain"] == pytest.approx(0.05, rel=0.4)
    for result in (perfect, spoilt):
        found = fd.Function(run.initial_velocity.function_space()).interpolate(result.initial_velocity)
        assert relative_difference(found, run.initial_velocity) < 0.08 and result.warnings == []
