"""An inflow that is given wrongly, or not at all. The readings are from another mesh and another stepper."""

import warnings
from dataclasses import replace
from functools import cache

import firedrake as fd
import numpy as np
import pytest

import fdcarleman as fdc

SPEED, SMALL = 12.0, {"degree": 4, "modes": 20}
STATIONS = np.array([(x, y) for x in (0.4, 1.1, 1.9, 2.6) for y in (0.0, 1.0)])


def channel(cells, comm=fd.COMM_WORLD):
    return fd.RectangleMesh(3 * cells, cells, 3, 1, comm=comm)


def pulsing(t):
    return SPEED * (1 + 0.5 * np.sin(25 * t))


@cache
def simulated(steady):
    """From t = 0.3 on, when the start is forgotten."""
    clock = np.linspace(0, 0.6, 601)
    inflow = fdc.Inflow(speed=SPEED if steady else (clock, pulsing(clock)))
    mesh, times = channel(5, fd.COMM_SELF), clock[::2]
    run = fdc.simulate(
        mesh, (0, 0), viscosity=1, times=times, keep=[0.3], sensors=STATIONS, noise=0.02, steps=300, degree=3,
        wall_velocity={1: inflow}, outflow=2, quantities=("du_dn", "p"),
    )  # fmt: skip
    late = slice(150, None)
    return replace(run.data, times=times[late], du_dn=run.data.du_dn[late], p=run.data.p[late], u=None), run


def recovered(speed, steady=True, comm=fd.COMM_WORLD, **settings):
    walls = {"wall_velocity": {1: fdc.Inflow(speed=speed)}, "outflow": 2}
    return fdc.reconstruct(channel(3, comm), simulated(steady)[0], **walls, **SMALL | settings)


def error(result, steady=True):
    true = simulated(steady)[1].velocity(0.3)
    return fd.errornorm(true, fd.Function(true.function_space()).interpolate(result.initial_velocity)) / fd.norm(true)


def test_the_true_inflow_is_confirmed():
    result = recovered(SPEED, force=(0, 0))
    assert result.fit["inflow_factor"] == pytest.approx(1, abs=0.005) and error(result) < 0.01


@pytest.mark.parametrize("given, force", [(0.85, (0, 0)), (1.1, None)])
def test_an_inexact_inflow_is_corrected_and_the_forecast_has_it(given, force):
    result = recovered(given * SPEED, force=force)
    assert given * result.fit["inflow_factor"] == pytest.approx(1, abs=0.01)
    assert error(result) < 0.02 and result.warnings == []
    assert fdc.forecast(result, simulated(True)[0], degree=3, steps=60).readings["du_dn"]["mismatch"] < 0.015


@pytest.mark.parametrize("given", [2 / 3, 0.2])
def test_an_inflow_beyond_the_tolerance_is_corrected_with_a_warning(given):
    with pytest.warns(fdc.ReconstructionWarning, match="correct the inflow .* beyond 20%"):
        result = recovered(given * SPEED)
    assert given * result.fit["inflow_factor"] == pytest.approx(1, abs=0.02)


def test_a_wrong_inflow_that_is_held_is_never_returned_quietly():
    with warnings.catch_warnings(action="error"), pytest.raises((fdc.ConvergenceError, fdc.ReconstructionWarning)):
        recovered(2 * SPEED, inflow_tolerance=0, force=(0, 0))


@pytest.mark.filterwarnings("ignore::fdcarleman.ReconstructionWarning")
def test_a_held_inflow_is_the_one_that_is_spun_up():
    """Or the first step would make up the difference, by a pressure without bound."""
    result = recovered(1.06 * SPEED, inflow_tolerance=0, force=(0, 0))
    assert -result.flow_rate(1, 0.3)[0] == pytest.approx(1.06 * 2 / 3 * SPEED, rel=1e-3)
    assert fd.norm(result.initial_pressure) < 1.2 * fd.norm(result.pressure(0.4))


def test_a_pulse_that_is_given_too_high_is_run_up_and_corrected():
    clock = np.linspace(0, 0.6, 121)
    result = recovered((clock, 1.05 * pulsing(clock)), steady=False, force=(0, 0))
    assert 1.05 * result.fit["inflow_factor"] == pytest.approx(1, abs=0.01)
    assert error(result, steady=False) < 0.025 and result.warnings == []


@pytest.mark.parametrize("steady", [True, False])
def test_an_unknown_inflow_is_found_in_time(steady):
    result = recovered(None, steady, force=(0, 0))
    assert error(result, steady) < 0.05 and result.warnings == []
    for t in (0.35, 0.45, 0.55):
        rate = fd.assemble(result.velocity(t)[0] * fd.ds(2))
        assert rate == pytest.approx(2 / 3 * (SPEED if steady else pulsing(t)), rel=0.02)
    assert fdc.forecast(result, simulated(steady)[0], degree=3, steps=100).agrees


def test_an_unknown_inflow_is_found_in_a_duct():
    """The readings are those of Boussinesq's series for the developed flow in a square duct, with −dp/dx = 100."""
    n = np.arange(1, 200, 2)
    shear = 400 / np.pi**2 * np.sum(np.tanh(n * np.pi / 2) * (-1) ** (n // 2) / n**2)
    rate = 100 / 12 * (1 - 192 / np.pi**5 * np.sum(np.tanh(n * np.pi / 2) / n**5))
    points = np.array([(x, *place) for x in (0.4, 0.9, 1.6) for place in ((0, 0.5), (1, 0.5), (0.5, 0), (0.5, 1))])
    du_dn, p = np.tile([-shear, 0, 0], (40, 12, 1)), np.tile(100 * (2 - points[:, 0]), (40, 1))
    data = fdc.BoundaryData(np.linspace(0, 0.02, 40), points, du_dn, p, viscosity=1).with_noise(0.02)
    walls = {"wall_velocity": {1: fdc.Inflow()}, "outflow": 2}
    result = fdc.reconstruct(fd.BoxMesh(4, 3, 3, 2, 1, 1), data, force=(0, 0, 0), degree=3, modes=10, **walls)
    assert result.warnings == []
    np.testing.assert_allclose(result.flow_rate(2, [0, 0.01, 0.02])[0], rate, rtol=0.03)


def test_an_inlet_that_was_not_named_is_called_that():
    """No flow fits, so the iteration may end either way."""
    outcomes = (fdc.ConvergenceError, fdc.ReconstructionWarning)
    with warnings.catch_warnings(action="error"), pytest.raises(outcomes, match="likeliest cause.*no inlet"):
        fdc.reconstruct(channel(3), simulated(True)[0], force=(0, 0), outflow=2, **SMALL)


def test_swapped_taps_are_named_where_no_neighbours_can_tell():
    data = simulated(True)[0]
    walls = {"wall_velocity": {1: fdc.Inflow(speed=SPEED)}, "outflow": 2}
    with pytest.warns(fdc.ReconstructionWarning, match=r"p at \(0.4, 0\) and \(1.9, 1\) look swapped"):
        fdc.reconstruct(
            channel(3), replace(data, p=data.p[:, [5, 1, 2, 3, 4, 0, 6, 7]]), force=(0, 0), **walls, **SMALL
        )


@pytest.mark.parallel(2)
@pytest.mark.parametrize("speed", [1.1 * SPEED, None])
def test_ranks_find_the_same_inflow(speed):
    alone, shared = (recovered(speed, comm=comm, force=(0, 0)) for comm in (fd.COMM_SELF, fd.COMM_WORLD))
    assert fd.norm(shared.initial_velocity) == pytest.approx(fd.norm(alone.initial_velocity), rel=1e-3)
