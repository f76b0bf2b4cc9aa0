import numpy as np
import pytest

from fdcarleman.observe.noise import Noise
from fdcarleman.observe.response import lagged
from fdcarleman.observe.spans import common_level


@pytest.mark.parametrize("lag", [0.002, 0.1, 5.0])
def test_a_lagging_sensor_reads_a_sine_with_the_gain_and_phase_of_its_filter(lag):
    steps, instants = np.linspace(0, 2, 41), np.sort(np.random.default_rng(0).uniform(0, 2, 300))
    matrix, memory = lagged(steps, instants, lag)
    wave = 1 / (1 + 3j * lag)
    found = matrix @ np.sin(3 * steps[1:]) + wave.imag * memory
    np.testing.assert_allclose(found, (wave * np.exp(3j * instants)).imag, atol=1e-3)


def test_hum_on_all_taps_is_no_noise_even_with_gaps():
    rng, times = np.random.default_rng(0), np.linspace(0, 1, 400)
    taps = np.outer(np.cos(3 * times), np.arange(4)) + rng.normal(0, 0.01, (400, 4)) + np.sin(300 * times)[:, None]
    taps[rng.random(taps.shape) < 0.05] = np.nan
    noise = Noise.of(35, times, taps - (level := common_level(times, taps)), level)
    assert np.sqrt(noise.in_time.mean() * noise.by_sensor.mean()) == pytest.approx(0.01, rel=0.15)
