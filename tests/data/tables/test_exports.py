"""Tables as Excel, LabVIEW, Fluent and COMSOL write them, and names with spaces."""

import datetime

import numpy as np
import openpyxl
import pytest
from support.layouts import write
from support.paths import USER_FILES

from fdcarleman.data import BoundaryData
from fdcarleman.errors import InputError

TABLES = USER_FILES / "tables"
LABVIEW, FLUENT = ((TABLES / name).read_text() for name in ("labview.lvm", "fluent_report.out"))
HEADER, ROWS = ["time", "p1 [Pa]", "p2 [Pa]"], [[0, 100, 200], [0.25, 90, 180], [0.5, 81, 162]]
IN_PASCALS = {"units": {"p": "Pa"}}


def load(path, **options):
    return BoundaryData.load(path, **{"sensors": TABLES / "taps.csv", "density": 1000} | options)


def assert_right(data):
    assert (data.times.tolist(), data.points.tolist()) == ([0, 0.25, 0.5], [[0.5, 0], [1.5, 0]])
    np.testing.assert_allclose(data.p, [[0.1, 0.2], [0.09, 0.18], [0.081, 0.162]])


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("quoted_spaces.txt", {}),
        ("fluent_report.out", IN_PASCALS),
        ("tap_names.csv", {}),
        ("logger.xlsx", {}),
        ("labview.lvm", {}),
        ("labview.lvm", {"fields": {"t": "X_Value"}}),
    ],
)
def test_a_users_export(caplog, name, options):
    assert_right(load(TABLES / name, **options))
    assert not caplog.text


def test_the_airs_pressure_is_not_the_reading(tmp_path, caplog):
    assert load(TABLES / "ambient_pressure.csv", sensors=None, density=1).p.tolist() == [[3], [4]]
    load(write(tmp_path / "a.csv", ["t,x,y,p_atm", "0,0,0,1"]), sensors=None)
    assert "'p_atm' is read in atmospheres" in caplog.text
    with pytest.raises(InputError, match="p appears twice"):
        load(write(tmp_path / "a.csv", ["t,x,y,p_bar,pressure [Pa]", "0,0,0,1,2"]), sensors=None)


def test_a_unit_may_stand_in_a_title(tmp_path):
    assert load(TABLES / "comsol_mm.txt", sensors=None).points.tolist() == [[0.5, 0], [1.5, 0]]
    path = write(tmp_path / "a.csv", ["% Length unit,cm", "Time units: ms", "% x,y [m],t,p (Pa)", "50,2,500,1"])
    data = load(path, sensors=None)
    assert (data.points.tolist(), data.times.tolist()) == ([[0.5, 2]], [0.5])


@pytest.mark.parametrize(
    ("header", "between"),
    [
        *((between.join(["Time (s)", "tap 1 (Pa)", "tap 2 (Pa)"]), between) for between in (", ", ";", "\t", " ")),
        ("elapsed time    tap 1    tap 2", " "),
        ("time,p 1,p 2", ","),
    ],
)
def test_names_may_have_spaces(tmp_path, header, between):
    rows = [between.join(map(str, row)) for row in ROWS]
    assert_right(load(write(tmp_path / "a.txt", [header, *rows, header, rows[-1]]), **IN_PASCALS))


def test_tabs_keep_an_empty_cell_whatever_the_names(tmp_path):
    lines = ["note\tx\tt, s\ty\t\tp [Pa]", "\t0.5\t0\t0\t1\t7", "\t0.5\t2\t0\t2\t9"]
    data = load(write(tmp_path / "a.txt", lines), sensors=None, density=1)
    assert (data.times.tolist(), data.p.tolist()) == ([0, 2], [[7], [9]])


def test_spaces_that_pad_the_commas_are_no_delimiter(tmp_path):
    lines = ["t,  x,  y,  p_pa,  id,note", "0,  1,  2,  3,  4,ok"]
    assert load(write(tmp_path / "a.csv", lines), sensors=None, density=1).p.tolist() == [[3]]


def test_a_sensors_name_may_have_spaces(tmp_path):
    sensors = write(tmp_path / "s.txt", ["sensor x y", '"tap 1" 0.5 0', '"tap 2" 1.5 0'])
    assert_right(load(TABLES / "tap_names.csv", sensors=sensors))


def test_fluent_repeats_its_titles_at_a_restart(tmp_path):
    assert_right(load(write(tmp_path / "a.out", [FLUENT, FLUENT]), **IN_PASCALS))


def without_times(text):
    for time in ("0.00", "0.25", "0.50"):
        text = text.replace(f"\n{time}\t", "\n\t")
    return text.replace("X_Columns\tOne", "X_Columns\tNo")


def with_two_times(text, last="0.50"):
    for old, new in [("p1\t", "p1\tX_Value\t"), ("Pa\tPa", "Pa\t\tPa"), ("100.0\t", "100.0\t0.00\t")]:
        text = text.replace(old, new)
    return text.replace("90.0\t", "90.0\t0.25\t").replace("81.0\t", f"81.0\t{last}\t")


@pytest.mark.parametrize(
    "text",
    [
        LABVIEW.replace(".", ",").replace("\n", "\r\n"),
        LABVIEW.replace("\t", ","),
        LABVIEW.replace("180.0", "180.0\tvalve open"),
        LABVIEW.replace("\n0.50", LABVIEW[LABVIEW.index("\nChannels") : LABVIEW.index("\n0.00")] + "\n0.50"),
        LABVIEW.replace("\n0.50", "\n***Start_Special***\n7\t8\n***End_Special***\n0.50"),
        without_times(LABVIEW),
        without_times(LABVIEW).replace(".", ","),
        with_two_times(LABVIEW),
    ],
    ids=["commas", "separator", "comment", "segments", "special", "no times", "no times, commas", "two times"],
)
def test_labviews_settings(tmp_path, text):
    assert_right(load(write(tmp_path / "a.lvm", [text])))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LABVIEW.replace("Pa\t", "Volts\t"), "the unit 'Volts'"),
        (LABVIEW.replace("90.0", "oops"), "line 25: 'oops'"),
        (without_times(LABVIEW).replace("0.25", "1.0"), "Delta_X does not settle it"),
    ],
    ids=lambda value: value[-20:],
)
def test_labview_in_doubt_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        load(write(tmp_path / "a.lvm", [text]))


def test_labviews_channels_may_have_their_own_columns_of_times(tmp_path):
    data = load(write(tmp_path / "a.lvm", [with_two_times(LABVIEW, "0.51")]))
    np.testing.assert_array_equal(np.c_[data.times, data.p][2:], [[0.5, 0.081, np.nan], [0.51, np.nan, 0.162]])


def test_labview_takes_a_stated_step(tmp_path):
    assert_right(load(write(tmp_path / "a.lvm", [without_times(LABVIEW).replace("0.25", "1.0")]), time_step=0.25))


@pytest.mark.parametrize(
    "clock",
    [
        float,
        str,
        lambda t: datetime.datetime(2026, 3, 4) + datetime.timedelta(seconds=t),
        lambda t: datetime.time(10, microsecond=int(1e6 * t)),
        lambda t: datetime.timedelta(hours=30, seconds=t),
    ],
)
def test_a_workbook_may_hold_both_tables(tmp_path, clock):
    log = [["Rig 2, run 7"], [], [None, *HEADER, "note"], *([None, clock(t), *row] for t, *row in ROWS)]
    log[-1].append('a "b",\nc')
    path = workbook(tmp_path / "a.xlsx", about=[["text"]], log=log, at=[["sensor", "x", "y"], [1, 0.5, 0], [2, 1.5, 0]])
    assert_right(load(path, sensors=path))


@pytest.mark.parametrize(
    ("sheets", "cause"),
    [
        ({"one": [HEADER, *ROWS], "two": [HEADER, *ROWS]}, "the sheets 'one', 'two' each hold such a table"),
        ({"one": [HEADER, [0, 1, 2], [1, "=B2*2", 2]]}, r"line 3: '=B2\*2' in column p1"),
        ({"one": [HEADER, [0, "#DIV/0!", 2]]}, "line 2: '#DIV/0!'"),
        ({"one": [["a", "b"]]}, "in the sheet 'one', no header"),
        ({}, "the workbook is empty"),
    ],
)
def test_a_workbook_in_doubt_is_refused(tmp_path, sheets, cause):
    with pytest.raises(InputError, match=cause):
        load(workbook(tmp_path / "a.xlsx", **sheets))


def test_a_workbook_has_a_size_limit(monkeypatch):
    monkeypatch.setattr("fdcarleman.data.tables.workbook.MAX_WORKBOOK_BYTES", 1000)
    with pytest.raises(InputError, match="beyond the limit of 1,000"):
        load(TABLES / "logger.xlsx")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("a.xls", "must end in one of"),
        ("a.xlsx", "not an Excel workbook"),
        ("a.npz", "has its own positions"),
        ("a.csv", "only one name is known in the header"),
    ],
)
def test_a_refusal_gives_its_true_cause(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        load(write(tmp_path / name, ["time,left,right", "0,1,2"]))
