"""Parts of a record, and the time steps that follow its readings."""

from types import SimpleNamespace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from fdcarleman.assimilate.steps import CHANGE, Pace
from fdcarleman.observe.observation import Observation

TIMES = np.linspace(0, 1, 4001)


class Wave(Observation):
    name = "wave"

    def __init__(self, rate, noise=0.0):
        phases, rng = np.linspace(0, np.pi, 8, endpoint=False), np.random.default_rng(0)
        super().__init__(TIMES, np.sin(rate * TIMES[:, None] + phases) + noise * rng.normal(size=(len(TIMES), 8)))

    def operator(self, spaces):
        raise NotImplementedError


def resolves(wave, step, begin=0.0):
    """Whether this step is kept from `begin` to the end, where the inflow shows in the readings alone."""
    walls = SimpleNamespace(steady=True, may_change=True)
    model = SimpleNamespace(observations=[wave], walls=walls, experiment=SimpleNamespace(readings=wave, is_open=False))
    return Pace(model).longest(begin, step, len(TIMES)) == step


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.floats(2, 30), st.sampled_from([0, 0.05]))
def test_a_step_is_a_fixed_share_of_a_period_whatever_the_noise(rate, noise):
    wave = Wave(rate, noise)
    assert resolves(wave, 0.6 * CHANGE / rate)
    assert not resolves(wave, 1.6 * CHANGE / rate)


def test_a_step_of_a_whole_period_does_not_hide_the_wave():
    assert not resolves(Wave(20 * np.pi), 0.1)


def test_a_brief_event_shows_in_a_long_window():
    steady = Wave(0, 0.02)
    assert resolves(steady, 0.1)
    steady.samples *= 1 + 0.2 * np.exp(-(((TIMES[:, None] - 0.5) / 0.005) ** 2))
    assert not resolves(steady, 0.1) and resolves(steady, 0.1, 0.6)


def test_parts_hold_each_reading_once():
    whole = Wave(5, 0.01)
    whole.samples[2000:3001] = np.nan
    first, second, gap, last = (whole.during(k / 4, (k + 1) / 4) for k in range(4))
    assert gap is None and second.times[0] > 0.25 and second.times[-1] == 0.5
    np.testing.assert_array_equal(np.vstack([first.samples, second.samples]), whole.samples[:2001])
    np.testing.assert_array_equal(last.noise.in_time, whole.noise.in_time[3001:])
