"""Rows that step back, gaps, dates as bare numbers, and steps without times."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.layouts import write
from support.paths import USER_FILES

from fdcarleman.data import BoundaryData, timeline
from fdcarleman.errors import InputError

TABLES = USER_FILES / "tables"
LOGGER = {"sensors": TABLES / "taps.csv", "density": 1000}
TWO_RUNS = [10, 110, 210, 310, 14, 114, 214]


@pytest.fixture
def load(tmp_path):
    def load_rows(rows, header="t,x,y,p", **options):
        return BoundaryData.load(write(tmp_path / "a.csv", [header, *rows]), **options)

    return load_rows


def by_time(times):
    return [f"{t},{x},0,{t}" for t in times for x in range(3)]


def by_sensor(times):
    return [f"{t},{x},0,{t}" for x in range(3) for t in times]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("clock_steps_back.csv", "line 4: the time steps back .* 12-hour clock"),
        ("two_runs.csv", "line 6: the time steps back .* second run"),
        ("excel_serial_dates.csv", "looks like a date in a spreadsheet's days: .*--units t=d"),
    ],
)
def test_a_users_clock_in_doubt_is_refused(name, cause):
    with pytest.raises(InputError, match=cause):
        BoundaryData.load(TABLES / name, **LOGGER)


@pytest.mark.parametrize("layout", [by_time, by_sensor])
@pytest.mark.parametrize("times", [TWO_RUNS, TWO_RUNS[::-1], [57, 58, 59, 0], [0, 2, 4, 6, 1, 3, 5, 7]])
def test_a_clock_that_starts_again_is_refused(load, layout, times):
    with pytest.raises(InputError, match="the clock starts again"):
        load(layout(times))


def test_a_second_run_at_the_same_times_is_named(load):
    with pytest.raises(InputError, match="lines 2 and 5 .* if the clock starts again"):
        load([f"{row % 3},0,0,{row}" for row in range(6)])


@pytest.mark.parametrize("layout", [by_time, by_sensor])
@pytest.mark.parametrize("times", [[4, 5, 6, 7, 0, 1, 2, 3], [0, 1, 2, 4, 3, 5, 6, 7]])
def test_rows_that_sorting_mends_are_read_with_a_warning(load, caplog, layout, times):
    assert load(layout(times)).p[:, 0].tolist() == list(range(8))
    assert "the time steps back" in caplog.text


@pytest.mark.parametrize(
    "rows",
    [
        by_sensor(range(8)),
        by_time(range(8))[::-1],
        by_time(range(6)) + by_time(range(3, 8)),
        by_sensor(range(4)) + by_sensor(range(4, 8)),
        list(np.random.default_rng(0).permutation(by_time(range(8)))),
    ],
)
def test_other_orders_are_read_in_silence(load, caplog, rows):
    assert load(rows).p[:, 2].tolist() == list(range(8))
    assert not caplog.text


def test_one_channel_may_be_listed_after_another(load, caplog):
    rows = [f"{t},1," for t in range(8)] + [f"{t + 0.1},,2" for t in range(8)]
    assert len(load(rows, "t,p1 [Pa],p2 [Pa]", **LOGGER).times) == 16 and not caplog.text


def test_no_shuffle_of_a_short_table_is_refused():
    for times in permutations(range(5)):
        timeline.check_order(np.array(times), np.zeros(5), "line", np.arange(5))


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.integers(4, 40), st.integers(4, 40), st.floats(0.01, 0.99), st.floats(1e-6, 1e3))
def test_two_runs_that_overlap_are_always_refused(first, second, offset, step):
    times = step * np.r_[np.arange(first), np.arange(second) + offset]
    with pytest.raises(InputError, match=f"line {first}: "):
        timeline.check_order(times, np.zeros(len(times)), "line", np.arange(len(times)))


@pytest.mark.parametrize(
    ("times", "is_named"),
    [([0, 1, 2, 4000, 4001], True), ([0, 1.7e9, 1.7e9 + 1], True), ([0, 1e-3, 1e-2, 0.1, 1], False), ([0, 9], False)],
)
def test_a_gap_that_dwarfs_the_record_is_named_by_every_reader(load, tmp_path, caplog, times, is_named):
    data = load(by_time(times))
    np.savez(tmp_path / "a.npz", times=times, points=data.points, p=data.p)
    BoundaryData.load(tmp_path / "a.npz")
    assert caplog.text.count("the gap between") == 2 * is_named


@pytest.mark.parametrize(
    ("start", "second", "unit"),
    [(46085.4, 1 / 86400, "d"), (740045.4, 1 / 86400, "d"), (1.77e12, 1e3, "ms"), (1.77e18, 1e9, "ns")],
)
def test_a_date_as_a_number_needs_its_unit(load, start, second, unit):
    rows = by_time(start + second * np.arange(3))
    with pytest.raises(InputError, match=f"looks like a date .*--units t={unit}"):
        load(rows)
    np.testing.assert_allclose(np.diff(load(rows, units={"t": unit}).times), 1, rtol=1e-4)
    assert load(rows, "t [s],x,y,p").times[0] == start


@pytest.mark.parametrize("times", [[1.77e9, 1.77e9 + 0.5], [46085, 46086, 46087]])
def test_seconds_since_1970_or_midnight_stay_seconds(load, times):
    assert load(by_time(times)).times.tolist() == times


def test_steps_become_times(load, caplog):
    assert load(["1,2", "3,4"], "p1 [Pa],p2 [Pa]", time_step=0.5, **LOGGER).times.tolist() == [0, 0.5]
    assert load(by_time([10, 20]), "Time Step,x,y,p", time_step=0.5).times.tolist() == [5, 10]
    assert "numbered 10 apart, so they are 5 s apart" in caplog.text
    with pytest.raises(InputError, match="steps may be missing"):
        load(["1,2", "3,4", ",", "5,6"], "p1 [Pa],p2 [Pa]", time_step=0.5, **LOGGER)


@pytest.mark.parametrize(("label", "times"), [("t", [0, 0.5]), ("t [s]", [0, 1]), ("time", ["10:00:00", "10:00:01"])])
def test_a_step_is_refused_for_true_times(load, label, times):
    with pytest.raises(InputError, match="times of its own"):
        load([f"{t},0,0,1" for t in times], f"{label},x,y,p", time_step=2)
