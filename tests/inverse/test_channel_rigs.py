"""Plain channels with a few taps, whose errors must lie within the deviations."""

from functools import cache

import firedrake as fd
import numpy as np
import pytest
from scipy.signal import lfilter

import fdcarleman as fdc

NU, TIMES, CLOCK = 0.05, np.linspace(0, 4, 201), np.linspace(0, 10, 501)
X = np.array([0.35, 0.95, 1.85, 2.45, 3.05, 3.65])
TAPS = np.c_[X, X > 1]


def channel(along, across, bump=0.0):
    mesh = fd.RectangleMesh(along, across, 4, 1)
    x = mesh.coordinates.dat.data
    x[:, 1] += (1 - x[:, 1]) * bump * np.clip(1 - abs(x[:, 0] - 1.5) / 0.5, 0, 1)
    return mesh


def recovered(p, bump=0.0, times=TIMES, viscosity=NU, lag=None, **settings):
    noisy = p + 0.01 * np.sqrt(np.mean(p**2)) * np.random.default_rng(0).normal(size=p.shape)
    data = fdc.BoundaryData(times, TAPS, p=noisy, viscosity=viscosity, lag=lag)
    return fdc.reconstruct(channel(8, 3, bump), data, wall_velocity={1: fdc.Inflow()}, outflow=2, **settings)


def rate_error(result, true, times=TIMES):
    """Return the flow rate's relative error and deviation, once it is checked that the one covers the other."""
    rate, deviation = result.flow_rate(2, times)
    assert np.mean(abs(rate - true) <= 2 * deviation) > 0.9
    return np.linalg.norm([rate - true, deviation], axis=1) / np.linalg.norm(true + 0 * times)


def pulse(t):
    return 1 + 0.4 * np.sin(np.pi * t / 1.5)


@cache
def pulsing_taps():
    walls = {"wall_velocity": {1: fdc.Inflow(speed=(CLOCK, pulse(CLOCK - 6)))}, "outflow": 2}
    return fdc.simulate(channel(24, 5, 0.4), (0, 0), viscosity=NU, degree=3, times=CLOCK, sensors=TAPS, **walls).data.p


def test_a_short_record_leaves_a_falling_flow_rate_open():
    rate = 2 / 3 * (1 - 0.05 * TIMES)
    drop = 12 * 0.01 * rate + 1.2 * np.gradient(rate, TIMES)
    rate_error(recovered(np.outer(drop, 4 - X), viscosity=0.01), rate)


def test_offsets_do_not_average_away_in_a_long_record():
    times, offsets = np.linspace(0, 400, 801), 0.04 * np.sign(2 - X)
    p = 8 * NU * (4 - X + 3.65 * offsets) + 0 * times[:, None]
    result = recovered(p, times=times, offset_error=0.15, viscosity_tolerance=0)
    assert result.fit["record"]["windows"] > 10 and rate_error(result, 2 / 3, times)[1] < 0.15


def test_a_wrong_viscosity_is_in_the_deviations():
    error, deviation = rate_error(recovered(8 * NU * (4 - X) + 0 * TIMES[:, None], viscosity=1.08 * NU), 2 / 3)
    assert deviation < 1.5 * error


def test_hum_on_all_taps_cancels():
    p = pulsing_taps()[300:]
    result = recovered(p + 0.1 * abs(p).max() * np.sin(2 * np.pi * 7.3 * TIMES)[:, None], 0.4)
    assert rate_error(result, 2 / 3 * pulse(TIMES))[0] < 0.02 and result.warnings == []


def test_swapped_taps_are_exchanged():
    with pytest.warns(fdc.ReconstructionWarning, match=r"\(0.95, 0\) and \(2.45, 1\) look swapped.*exchanged"):
        result = recovered(pulsing_taps()[300:, [0, 3, 2, 1, 4, 5]], 0.4, degree=4)
    assert rate_error(result, 2 / 3 * pulse(TIMES))[0] < 0.02


def test_gains_do_not_hide_a_slow_clock():
    with pytest.warns(fdc.ReconstructionWarning, match="the size of p is off|fit only with gains"):
        recovered(pulsing_taps()[300:], 0.4, times=2 * TIMES, degree=4)


def test_widely_scattered_gains_must_be_stated():
    p = pulsing_taps()[300:] * (1 + 0.085 * np.array([1, -1, 1, -1, 1, -1]))
    with pytest.warns(fdc.ReconstructionWarning, match="fit only with gains that differ by"):
        assert recovered(p, 0.4).fit["consistent"]
    assert recovered(p, 0.4, gain_error=0.085).warnings == []


def test_a_stated_lag_is_taken_out():
    kept = np.exp(-0.02 / 0.15)
    mean = (1 - kept) * 0.15 / 0.02
    result = recovered(lfilter([1 - mean, mean - kept], [1, -kept], pulsing_taps(), axis=0)[300:], 0.4, lag=0.15)
    assert rate_error(result, 2 / 3 * pulse(TIMES))[0] < 0.02 and result.warnings == []


@pytest.mark.parametrize("name", ["plug", "skewed"])
def test_an_inlet_that_is_not_developed_is_covered(name):
    fine, points = channel(24, 5), np.mgrid[0.1:3.9:20j, 0.1:0.9:7j].reshape(2, -1).T
    y = fd.SpatialCoordinate(fine)[1]
    walls = {
        "wall_velocity": {1: fdc.Inflow("uniform" if name == "plug" else 27 / 4 * y * y * (1 - y), 1.0)},
        "outflow": 2,
    }
    run = fdc.simulate(
        fine, (0, 0), viscosity=NU, degree=3, times=np.r_[0, 6 + TIMES], sensors=TAPS, probes=points, **walls
    )
    result = recovered(run.data.p[1:])
    at = fd.PointEvaluator(result.mesh, points).evaluate
    error, deviation = np.linalg.norm(
        [at(result.velocity(2.0)) - run.probes.u[101], at(result.velocity_std(2.0))], axis=2
    )
    assert np.mean(error <= 2 * deviation) > 0.85 and np.linalg.norm(deviation) < 2 * np.linalg.norm(error)


def test_water_in_a_microchannel_may_be_logged_slowly():
    height, speed, times = 1e-4, 0.01, np.arange(50) / 100
    p = 8e-6 * speed / height * (4 - X) * np.random.default_rng(0).normal(1, 0.01, (50, 6))
    data = fdc.BoundaryData(times, height * TAPS, p=p, viscosity=1e-6)
    result = fdc.reconstruct(
        fd.RectangleMesh(8, 3, 4 * height, height), data, wall_velocity={1: fdc.Inflow()}, outflow=2
    )
    assert rate_error(result, 2 / 3 * speed * height, times)[0] < 0.01 and result.warnings == []
