"""The size of the noise, at each time and sensor."""

import numpy as np
import pytest

from fdcarleman.observe.noise import Noise
from fdcarleman.observe.observation import Observation


def test_noise_is_found_in_time_and_by_sensor():
    times = np.linspace(0, 0.4, 4001)
    signal = np.exp(-8 * times)[:, None] * np.ones(20)
    levels = np.where(np.arange(20) == 3, 0.3, 0.05)
    samples = signal * (1 + levels * np.random.default_rng(0).normal(size=signal.shape))
    noise = Noise.of(35, times, samples)
    found = np.sqrt(np.outer(noise.in_time, noise.by_sensor))
    np.testing.assert_allclose(found[:3000], (signal * levels)[:3000], rtol=0.1)


class Taps(Observation):
    name, is_pressure, operator = "p", True, None


@pytest.mark.parametrize("gauge", [0, 0.1, 1e3])
def test_the_noise_of_a_flow_that_dies_early_is_found_at_any_gauge(gauge):
    """For most of the record its variance is below the floor, and a gauge is all that is left of the readings."""
    times = np.linspace(0, 0.4, 4001)
    signal = np.exp(-60 * times)[:, None] * np.resize([1, -1], 20)
    noise = Taps(times, gauge + signal * (1 + 0.05 * np.random.default_rng(0).normal(size=signal.shape))).noise
    found = np.sqrt(noise.in_time * noise.by_sensor.mean())
    np.testing.assert_allclose(found[:400], 0.05 * signal[:400, 0], rtol=0.1)
