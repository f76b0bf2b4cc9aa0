"""Steady flows, from one mean value a sensor."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
import score
from support.pipes import INLET, OUTLET, PIPE, pipe

import fdcarleman as fdc
from fdcarleman import examples

X = np.linspace(0.5, 3.5, 6)
UNKNOWN = {"wall_velocity": {INLET: fdc.Inflow()}, **PIPE}
CYLINDER = {"steady": True, "wall_velocity": {"inflow": fdc.Inflow()}, "outflow": "outflow"}


def taps(errors=0.0, **stated):
    """Return the readings of Poiseuille's flow of peak 1 in a pipe of radius 1, whose flow rate is π/2."""
    return fdc.BoundaryData(None, np.c_[X, 1 + 0 * X], p=4 * 0.05 * (4 - X) + errors, viscosity=0.05, **stated)


@pytest.mark.parallel([1, 2])
def test_taps_give_poiseuilles_flow_rate_and_the_viscosity_sets_its_deviation():
    result = fdc.reconstruct(pipe(8, 3)[0], taps(), **UNKNOWN)
    rate, deviation = result.flow_rate(OUTLET)
    assert result.window == (0, 0) and result.warnings == []
    assert rate == pytest.approx(np.pi / 2, rel=3e-3) and deviation / rate == pytest.approx(0.05, rel=0.25)
    assert result.flow_rate(INLET) == pytest.approx((-rate, deviation), rel=1e-3)


def test_a_stated_noise_gives_the_deviation_of_a_straight_lines_slope():
    result = fdc.reconstruct(
        pipe(8, 3)[0], taps(noise={"p": 0.05}), viscosity_tolerance=0, inflow_tolerance=0, **UNKNOWN
    )
    rate, deviation = result.flow_rate(OUTLET)
    assert deviation / rate == pytest.approx(0.05 / np.linalg.norm(X - X.mean()) / 0.2, rel=0.05)


def test_a_smooth_residual_widens_the_deviation_and_is_located():
    with pytest.warns(fdc.ReconstructionWarning, match=r"laminar flow.*worst in p at \("):
        result = fdc.reconstruct(pipe(8, 3)[0], taps(0.2 * (X > 2)), viscosity_tolerance=0, **UNKNOWN)
    rate, deviation = result.flow_rate(OUTLET)
    assert abs(rate - np.pi / 2) < 2.5 * deviation


def test_a_creeping_flow_is_as_certain_as_a_faster_one():
    data = taps()
    result = fdc.reconstruct(pipe(8, 3)[0], replace(data, p=1e-3 * data.p), **UNKNOWN)
    assert result.flow_rate(OUTLET)[0] == pytest.approx(np.pi / 2000, rel=3e-3) and result.fit["uncertainty"] < 0.15


def test_swapped_cables_are_exchanged():
    data = taps()
    with pytest.warns(fdc.ReconstructionWarning, match=r"\(1.1, 1\) and \(2.3, 1\) look swapped.*exchanged"):
        result = fdc.reconstruct(pipe(8, 3)[0], replace(data, p=data.p[[0, 3, 2, 1, 4, 5]]), **UNKNOWN)
    assert result.flow_rate(OUTLET)[0] == pytest.approx(np.pi / 2, rel=3e-3) and result.fit["consistent"]


def test_gravity_across_a_channel_is_no_flow():
    y, mesh = np.arange(6) % 2.0, fd.RectangleMesh(8, 3, 4, 1)
    data = fdc.BoundaryData(None, np.c_[X, y], p=8 * 0.05 * (4 - X) - 9.81 * y, viscosity=0.05)
    result = fdc.reconstruct(mesh, data, wall_velocity={INLET: fdc.Inflow()}, outflow=OUTLET)
    assert result.flow_rate(OUTLET)[0] == pytest.approx(2 / 3, rel=0.01) and result.warnings == []
    assert result.body_force.dat.data_ro.mean(axis=0) == pytest.approx([0, -9.81], abs=0.01)


def test_the_cylinders_means_give_its_flow():
    readings, truth = examples.flow("cylinder20")
    result = fdc.reconstruct(examples.mesh("channel"), readings.with_noise(0.1), **CYLINDER)
    assert score.velocity_error(result, truth) < 1.5 and result.warnings == []


def test_a_cylinder_that_sheds_vortices_is_called_unstable_with_their_period():
    """Schäfer and Turek's Strouhal number of 0.30 is a period of 0.33."""
    with pytest.warns(fdc.ReconstructionWarning) as caught:
        fdc.reconstruct(examples.mesh("channel"), examples.flow("cylinder100")[0], **CYLINDER)
    assert any("unstable" in str(one.message) and "period of 0.3" in str(one.message) for one in caught)


def test_the_papers_method_refuses_steady_readings():
    with pytest.raises(fdc.InputError, match="steady readings"):
        fdc.reconstruct(pipe(8, 3)[0], taps(), method="paper", **UNKNOWN)
