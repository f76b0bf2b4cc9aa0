"""Records that go on changing to their end, and past the horizon. None of these tests solves for a flow."""

import flows
import numpy as np
import pytest
from scipy.signal import lfilter
from support.recovery import mesh

import fdcarleman as fdc
from fdcarleman.observe.noise import Noise
from fdcarleman.observe.smoothing import Smoothed
from fdcarleman.observe.time_space import TimeSpace
from fdcarleman.observe.tolerances import LEAST_NOISE
from fdcarleman.problem.experiment import Experiment
from fdcarleman.problem.settings import Settings


def deviation(noise):
    return np.sqrt(noise.in_time.mean() * noise.by_sensor.mean())


@pytest.mark.parametrize("end, cycles, size", [(0.01, 7, 1), (0.1, 70, 1), (0.1, 70, 0.05), (30, 40, 1)])
def test_an_oscillation_is_not_taken_for_noise(end, cycles, size):
    rng, times = np.random.default_rng(0), np.linspace(0, end, 4000)
    phases = 2 * np.pi * cycles * times[:, None] / end + rng.uniform(0, 7, 8)
    samples = 1 + size * (np.sin(phases) + 0.2 * np.sin(2 * phases)) + 0.02 * rng.normal(size=phases.shape)
    samples[rng.random(samples.shape) < 0.05] = np.nan
    assert deviation(Noise.of(35, times, samples)) == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize("correlation, white", [(0.8, 0), (0.98, 0), (0.995, 0), (0.98, 0.5)])
def test_slow_noise_is_not_taken_for_signal(correlation, white):
    rng, times = np.random.default_rng(0), np.linspace(0, 0.4, 2001)
    noise = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=(3001, 24)), axis=0)[1000:]
    noise += white * rng.normal(size=noise.shape)
    samples = np.exp(-20 * times)[:, None] + 0.02 * noise
    in_one_piece = Smoothed.of(TimeSpace.of_decays(fdc.TimeBasis(35, 0.4), 1500, LEAST_NOISE), times, samples)
    np.testing.assert_allclose(Noise.of(35, times, samples).leftover, in_one_piece.leftover, atol=1e-9)


def test_the_whole_record_is_screened():
    first, times = flows.data("test1", noise=0), np.linspace(0, 20, 3000)
    size, points = 1 + 0.5 * np.sin(8 * times), first.points[::4]
    shear, p = np.multiply.outer(size, first.du_dn[20, ::4]), np.multiply.outer(size, first.p[20, ::4])
    data = fdc.BoundaryData(times, points, shear, p, viscosity=1).with_noise(0.02)
    data.p[:] += 1e3 * points[:, 1]
    data.du_dn[2500, 10] = -9999
    whole = Experiment.of(fdc.InverseProblem(mesh("square"), data))
    assert whole.screening.figures == {"spikes": 2, "sentinels": 0, "saturated": 0, "suspect_sensors": []}
    shear = whole.observations(Settings())[0]
    assert len(shear.times) == len(times) and shear.noise_level == pytest.approx(0.02 / np.sqrt(3), rel=0.1)
