"""Series with a file for each step."""

import shutil

import numpy as np
import pytest
from support.layouts import write
from support.paths import USER_FILES

from fdcarleman.data import BoundaryData
from fdcarleman.errors import InputError

SERIES = USER_FILES / "series"
FLUENT = {"units": {"p": "Pa", "tau": "Pa"}, "stress_on": "wall", "density": 1, "viscosity": 1}


def tables(folder, names, text="x,y,p\n0,0,{n}\n1,0,0"):
    for number, name in enumerate(names):
        write(folder / name, [text.format(n=number)])
    return folder


@pytest.mark.parametrize(
    ("name", "step"), [("wall.vtp.series", None), ("by_index.pvd", 0.25), ("", 0.25), ("wall_*.vtp", 0.25)]
)
def test_a_series_of_surfaces(caplog, name, step):
    data = BoundaryData.load(SERIES / "vtp" / name, time_step=step)
    assert (data.times.tolist(), data.p.tolist(), caplog.text) == ([0, 0.25, 0.5], [[3, 6], [2, 4], [1, 2]], "")


def test_times_that_may_be_numbers_of_steps_are_named(caplog):
    assert BoundaryData.load(SERIES / "vtp/by_index.pvd").times.tolist() == [0, 1, 2]
    assert "--time-step" in caplog.text


def test_fluents_tables():
    data = BoundaryData.load(SERIES / "tables", time_step=0.25, **FLUENT)
    assert (data.times.tolist(), data.p.tolist()) == ([0.25, 0.5, 0.75], [[300, 600], [200, 400], [100, 200]])
    np.testing.assert_allclose(data.du_dn, [[[-0.1, 0], [-0.2, 0]]] * 3)


@pytest.mark.parametrize(
    ("names", "options", "times"),
    [
        (["w_9.csv", "w_10.csv", "w_12.csv"], {"time_step": 2}, [18, 20, 24]),
        (["wall-0001", "wall-0002", "wall-0003"], {"time_step": 2}, [2, 4, 6]),
        (["w.0.txt", "w.1.txt", "w.2.txt"], {"time_step": 2}, [0, 2, 4]),
        (["w-5e-02.csv", "w-0.1.csv", "w-0.15.csv"], {}, [0.05, 0.1, 0.15]),
        (["w100.csv", "w200.csv", "w300.csv"], {"units": {"t": "ms"}}, [0.1, 0.2, 0.3]),
    ],
)
def test_files_are_ordered_by_their_numbers(tmp_path, names, options, times):
    data = BoundaryData.load(tables(tmp_path, [*names, "notes.txt"]), **options)
    assert (data.times.tolist(), data.p[:, 0].tolist()) == (times, [0, 1, 2])


def test_tables_may_be_listed_or_hold_their_own_times(tmp_path):
    tables(tmp_path, ["a.csv", "b.csv"])
    write(tmp_path / "w.csv.series", ['{"files": [{"name": "a.csv", "time": 0.5}, {"name": "b.csv", "time": 2}]}'])
    assert BoundaryData.load(tmp_path / "w.csv.series").times.tolist() == [0.5, 2]
    tables(tmp_path, ["w1.csv", "w2.csv"], "t,x,y,p\n0.{n},0,0,1")
    assert BoundaryData.load(tmp_path).times.tolist() == [0, 0.1]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("w3.csv", "x,y,p\n0,0.1,1\n1,0,0", "w1.csv and w3.csv differ in their points"),
        ("w3.csv", "x,y,p [Pa]\n0,0,1\n1,0,0", "differ in their columns or units"),
        ("w3.csv", "x,y,p\n0,0,oops", "w3.csv: line 2: 'oops'"),
        ("w3.csv", "t,x,y,p\n0,0,0,1\n1,0,0,1", "w3.csv: it holds 2 times"),
        ("w02.csv", "x,y,p\n0,0,1\n1,0,0", "w02.csv and w2.csv both have the time 2"),
        ("old1.csv", "x,y,p\n0,0,1\n1,0,0", r"several series: .* 'old\*.csv', 'w\*.csv'"),
    ],
)
def test_a_stray_step_is_refused(tmp_path, name, text, cause):
    write(tables(tmp_path, ["w1.csv", "w2.csv"]) / name, [text])
    with pytest.raises(InputError, match=cause):
        BoundaryData.load(tmp_path, time_step=1)


@pytest.mark.parametrize(
    ("name", "cause"), [("vtp/repeated_times.pvd", "both have the time 100"), ("tables", "no times: .*--time-step")]
)
def test_steps_without_times_of_their_own_are_refused(name, cause):
    with pytest.raises(InputError, match=cause):
        BoundaryData.load(SERIES / name)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (("0.25", "0.0"), "wall_0.vtp and wall_1.vtp both have the time 0"),
        (("0.25", "null"), "a time that is a number"),
        (("]}", ""), "needs a whole list"),
        (("files", "other"), "needs a whole list"),
        (("0.5", "-99"), "at wall_2.vtp: the time steps back"),
    ],
)
def test_a_bad_list_is_refused(tmp_path, change, cause):
    path = shutil.copytree(SERIES / "vtp", tmp_path / "vtp") / "wall.vtp.series"
    path.write_text(path.read_text().replace(*change))
    with pytest.raises(InputError, match=cause):
        BoundaryData.load(path)
