"""When the data move a given number, on linear models whose answer is known."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fdcarleman.assimilate.check import Fit
from fdcarleman.assimilate.parameters import Parameter, Preference, corrected

TIGHT, LOOSE = Parameter("tight", 0.15, 0.1), Parameter("loose", 0.15, 0.2)
COUNT = 2000


def preference(columns, data, current=(1.0, 1.0), parameters=(TIGHT, LOOSE)):
    rows = np.c_[data - columns @ np.log(current), columns]
    return Preference.of(parameters, np.array(current), rows.T @ rows, COUNT)


def linear_model(seed):
    rng = np.random.default_rng(seed)
    return 100 * rng.normal(size=(COUNT, 2)), rng.normal(size=COUNT)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.floats(0.02, 0.1), st.sampled_from([-1, 1]), st.sampled_from([0, 1]))
def test_only_the_wrong_number_is_moved(seed, size, sign, which):
    columns, noise = linear_model(seed)
    found = preference(columns, sign * size * columns[:, which] + noise)
    assert np.log(found.wanted[which]) == pytest.approx(sign * size, abs=1e-3)
    assert found.wanted[1 - which] == 1


def test_a_number_that_the_data_do_not_call_for_returns_to_the_given_one():
    assert preference(*linear_model(0), current=(1.05, 0.97)).wanted.tolist() == [1, 1]


def test_of_two_numbers_that_look_alike_the_looser_is_moved():
    columns, noise = linear_model(0)
    found = preference(columns[:, [0, 0]], 0.1 * columns[:, 0] + noise)
    assert found.wanted == pytest.approx([1, np.exp(0.1)], abs=1e-3)


def test_a_number_that_mimics_a_moved_one_is_fitted_with_it():
    columns, noise = linear_model(0)
    columns[:, 1] = columns[:, 0] + 0.05 * columns[:, 1]
    mimic = replace(LOOSE, spread=0.01, mimics=TIGHT.name)

    def wanted(errors, other):
        return np.log(preference(columns, columns @ errors + noise, parameters=(TIGHT, other)).wanted)

    assert wanted([0.1, 0.03], replace(mimic, mimics=None)) == pytest.approx([0.13, 0], abs=1e-3)
    assert wanted([0.1, 0.03], mimic) == pytest.approx([0.1, 0.03], abs=0.01)
    assert wanted([0, 0], mimic).tolist() == [0, 0]


def test_a_mimic_that_the_data_barely_show_is_held_by_its_prior():
    """A slope of one standard deviation asks for 5 / 25. The prior adds 1 / 0.1² to that curvature."""
    products = np.array([[1251, 5e3, 5], [5e3, 1e5, 0], [5, 0, 25]])
    found = Preference.of((TIGHT, replace(LOOSE, spread=0.1, mimics=TIGHT.name)), np.ones(2), products, 1000, 1.0)
    assert np.log(found.wanted) == pytest.approx([0.05, 5 / 125])


def test_a_change_too_slight_to_make_stays_in_the_deviation():
    columns, noise = linear_model(0)
    found = preference(columns, 0.0015 * columns[:, 0] + noise)
    assert found.settled and np.linalg.norm(found.root[0]) == pytest.approx(0.0015, rel=0.3)


@dataclass
class Fitted:
    fit: Fit
    preference: Preference


@pytest.mark.parametrize("true, kept, likelier", [(1.1, 1.1, None), (2.0, 1.0, 2.0)])
def test_steps_end_at_the_true_factor_or_name_it(true, kept, likelier):
    columns, noise = linear_model(0)
    data = np.log(true) * columns[:, 0] + noise

    def fitted(_, factors):
        current = tuple(factors.values())
        misfit = np.linalg.norm(data - columns @ np.log(current)) / np.sqrt(COUNT)
        return Fitted(Fit({}, misfit, 1, 1), preference(columns, data, current))

    found, beyond = corrected(fitted(None, {"tight": 1.0, "loose": 1.0}), fitted)
    assert found.preference.current == pytest.approx([kept, 1], abs=3e-3)
    assert beyond == ({TIGHT: pytest.approx(likelier, abs=3e-3)} if likelier else {})
