"""Parts of a record, and the time steps that follow its readings."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from fdcarleman.flow.implicit import FLOW_CHANGE
from fdcarleman.observe.excerpt import Pace, during
from fdcarleman.observe.observation import Observation

TIMES = np.linspace(0, 1, 4001)


class Wave(Observation):
    name = "wave"

    def __init__(self, rate, noise=0.0):
        phases, rng = np.linspace(0, np.pi, 8, endpoint=False), np.random.default_rng(0)
        super().__init__(TIMES, np.sin(rate * TIMES[:, None] + phases) + noise * rng.normal(size=(len(TIMES), 8)))

    def operator(self, spaces):
        raise NotImplementedError


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.floats(2, 30), st.sampled_from([0, 0.05]))
def test_a_step_is_a_fixed_share_of_a_period_whatever_the_noise(rate, noise):
    pace = Pace([Wave(rate, noise)])
    assert pace.resolves(0.6 * FLOW_CHANGE / rate, 0, 1)
    assert not pace.resolves(1.6 * FLOW_CHANGE / rate, 0, 1)


def test_a_step_of_a_whole_period_does_not_hide_the_wave():
    assert not Pace([Wave(20 * np.pi)]).resolves(0.1, 0, 1)


def test_a_brief_event_shows_in_a_long_window():
    steady = Wave(0, 0.02)
    assert Pace([steady]).resolves(0.1, 0, 1)
    steady.samples *= 1 + 0.2 * np.exp(-(((TIMES[:, None] - 0.5) / 0.005) ** 2))
    assert not Pace([steady]).resolves(0.1, 0, 1) and Pace([steady]).resolves(0.1, 0.6, 1)


def test_parts_hold_each_reading_once_on_their_own_clocks():
    whole = Wave(5, 0.01)
    whole.samples[2000:3001] = np.nan
    first, second, gap, last = (during(whole, k / 4, (k + 1) / 4) for k in range(4))
    assert gap is None and second.times[0] > 0 and second.times[-1] == 0.25
    np.testing.assert_array_equal(np.vstack([first.samples, second.samples]), whole.samples[:2001])
    np.testing.assert_array_equal(last.noise.in_time, whole.noise.in_time[3001:])
