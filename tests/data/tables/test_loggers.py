"""Loggers' counters, clocks and array channels, Tecplot's zones, and the binary formats."""

import sys
from dataclasses import replace

import nptdms
import numpy as np
import pyarrow
import pytest
import scipy.io
from pyarrow import parquet
from support.layouts import write
from support.paths import USER_FILES

from fdcarleman.data import BoundaryData
from fdcarleman.errors import InputError

LOGGERS, TAPS = USER_FILES / "loggers", USER_FILES / "tables/taps.csv"
TIMES, PASCALS = np.array([0, 0.25, 0.5]), np.array([[100.0, 200], [90, 180], [81, 162]])


def load(path, **options):
    return BoundaryData.load(path, **{"sensors": TAPS, "density": 1000} | options)


def assert_right(data, times=TIMES):
    np.testing.assert_allclose(data.times, times)
    np.testing.assert_allclose(data.p, PASCALS / 1000)


def log(folder, header, clocks):
    rows = [f"{clock},{one},{two}" for clock, (one, two) in zip(clocks, PASCALS, strict=True)]
    return write(folder / "a.csv", [f"{header},p1 [Pa],p2 [Pa]", *rows])


@pytest.mark.parametrize(
    ("name", "options", "times"),
    [
        ("dropped-frames/log.csv", {"time_step": 0.25}, [0, 0.25, 1.25]),
        ("split-clock/log.csv", {}, [0.5, 0.75, 1]),
        ("tecplot-zones/wall.dat", {"sensors": None}, TIMES),
        ("toa5-array/log.dat", {}, TIMES),
    ],
)
def test_a_users_log(name, options, times):
    assert_right(load(LOGGERS / name, **options), times)


@pytest.mark.parametrize(
    ("header", "clocks", "options"),
    [
        ("Scan No.", [70, 71, 72], {"time_step": 0.25}),
        ("nsec,secs", ["0,0", "250000000,0", "500000000,0"], {}),
        ("Time,ms", ["10:00:00,750", "10:00:01,0", "10:00:01,250"], {}),
        ("timestamp,time [ms]", ["10:00:00,4000", "10:00:00,4250", "10:00:00,4500"], {}),
        ("t [s],t [ms]", ["0,0", "0.25,250", "0.5,500"], {}),
    ],
)
def test_counters_and_clocks_in_two_columns(tmp_path, header, clocks, options):
    assert_right(load(log(tmp_path, header, clocks), **options))


def test_two_clocks_that_disagree_are_refused(tmp_path):
    with pytest.raises(InputError, match="the time appears twice"):
        load(log(tmp_path, "t [s],t [ms]", ["0,0", "0.25,5000", "0.5,9000"]))


@pytest.mark.parametrize(("label", "kind"), [("Ticks", "a clock or a counter"), ("Overrange", "a flag")])
def test_a_warning_names_a_suspect_column_and_stays_with_the_readings(tmp_path, label, kind):
    data = load(log(tmp_path, label, [0, 0, 1]), time_step=0.25)
    (warning,) = replace(data.with_noise(0.1), viscosity=1).warnings
    assert f"a.csv: ignoring '{label}', though that looks like {kind}" in warning
    data.save(tmp_path / "a.npz")
    assert BoundaryData.load(tmp_path / "a.npz").warnings == ()


def test_an_element_of_an_array_needs_its_position(tmp_path):
    with pytest.raises(InputError, match=r"the channel 'P\[0\]' has no row"):
        load(write(tmp_path / "a.csv", ["t,P[0],P[1]", "0,1,2"]), units={"p": "Pa"})


@pytest.mark.parametrize(("name", "rate"), [("800Hz.xlsx", 800), ("2kHz.xlsx", 2000)])
def test_excels_times_below_a_millisecond(name, rate):
    times = load(LOGGERS / "xlsx-submillisecond" / name).times
    np.testing.assert_allclose(times, np.arange(len(times)) / rate, atol=1e-12)


def test_labviews_channels_keep_their_own_rates_and_starts(tmp_path):
    text = (LOGGERS / "lvm-two-rates/log.lvm").read_text()
    for start, late in (("10:00:00.0", 0), ("10:00:00.4", 0.4)):
        data = load(write(tmp_path / "a.lvm", [text.replace("\t10:00:00.0\nY", f"\t{start}\nY")]), density=1)
        read = ~np.isnan(data.p[:, 1])
        np.testing.assert_allclose([data.times[read] - late, data.p[read, 1]], [[0, 0.5]] * 2, atol=1e-12)
        np.testing.assert_allclose(data.p[:, 0], data.times)


def test_labviews_segments_that_count_from_zero_follow_their_clock(tmp_path):
    text = (USER_FILES / "tables/labview.lvm").read_text()
    second = text[text.index("Channels") :].replace("10:00:00.5", "10:00:02.5")
    assert load(write(tmp_path / "a.lvm", [text, second])).times.tolist() == [*TIMES, *TIMES + 2]


def test_tecplots_zones_may_be_steps_or_have_elements(tmp_path):
    text = (LOGGERS / "tecplot-zones/wall.dat").read_text()
    assert_right(load(write(tmp_path / "a.dat", [text.replace("SOLUTIONTIME", "C")]), sensors=None, time_step=0.25))
    elements = text.replace("I=2, F=POINT", "N=2, E=1, F=FEPOINT").replace("0\nZONE", "0\n1 2\nZONE")
    assert_right(load(write(tmp_path / "a.dat", [elements]), sensors=None))


def test_tdms_waveforms(tmp_path):
    def channel(index, start):
        timing = {"wf_increment": 0.25, "wf_start_time": np.datetime64(f"2026-03-04T10:00:{start}")}
        return nptdms.ChannelObject("run", f"p{index + 1}", PASCALS[:, index].copy(), timing | {"unit_string": "Pa"})

    for name, start in (("a.tdms", "00.0"), ("b.tdms", "00.5")):
        with nptdms.TdmsWriter(tmp_path / name) as writer:
            writer.write_segment([channel(0, "00.0"), channel(1, start)])
    assert_right(load(tmp_path / "a.tdms"))
    np.testing.assert_allclose(load(tmp_path / "b.tdms").p[:, 1], [np.nan, np.nan, 0.2, 0.18, 0.162])


@pytest.mark.parametrize(
    "clock", [TIMES, (1e9 * TIMES).astype("m8[ns]"), np.datetime64("2026-03-04") + (1e3 * TIMES).astype("m8[ms]")]
)
def test_parquet(tmp_path, clock):
    table = pyarrow.table({"time": clock, "p1 [Pa]": PASCALS[:, 0], "p2 [Pa]": PASCALS[:, 1]})
    parquet.write_table(table, tmp_path / "a.parquet")
    assert_right(load(tmp_path / "a.parquet"))


@pytest.mark.parametrize(
    ("variables", "sensors"),
    [
        ({"t": TIMES, "p1": PASCALS[:, 0], "p2": PASCALS[:, 1], "operator": "Ada"}, TAPS),
        ({"log": {"t": TIMES, "p": PASCALS.T}}, TAPS),
        ({"times": TIMES, "points": [[0.5, 0], [1.5, 0]], "p": PASCALS}, None),
    ],
)
def test_matlab(tmp_path, variables, sensors):
    scipy.io.savemat(tmp_path / "a.mat", variables | {"density": 1000})
    assert_right(load(tmp_path / "a.mat", sensors=sensors, density=None, units={"p": "Pa"}))


@pytest.mark.parametrize("suffix", [".tdms", ".mat", ".parquet"])
def test_a_damaged_binary_file_is_refused(tmp_path, suffix):
    with pytest.raises(InputError, match=f"is not a {suffix} file"):
        load(write(tmp_path / f"a{suffix}", ["time,p1,p2"] * 20))


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "nptdms", None)
    with pytest.raises(InputError, match=r"needs the package nptdms: pip install 'fdcarleman\[loggers\]'"):
        load(write(tmp_path / "a.tdms", ["x"]))
