"""Steady readings, and the noise, lag and density that readings carry, in memory and in files."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from support.layouts import assert_same
from support.paths import FIXTURES

from fdcarleman.data import BoundaryData, Probes
from fdcarleman.errors import InputError

POINTS = [[2, 0], [0, 0], [1, 0.5]]
VECTORS = [[0.1, 0], [0.2, 1], [np.nan, 3]]
STATED = {"lag": [0, 0.02, 0.1], "density": 1056, "viscosity": 1e-3}
WALL = BoundaryData(None, POINTS, VECTORS, [1, 2, 1 / 3], noise={"p": [0.1, np.nan, 0], "du_dn": 1 / 7}, **STATED)
INSIDE = Probes(None, POINTS, VECTORS, noise={"u": [0.1, 0.2, 0.3]}, **STATED)


def table(folder, text, name="a.csv"):
    (folder / name).write_text(text)
    return folder / name


def test_copies_keep_what_was_stated():
    assert WALL.steady and WALL.with_noise(0.1).du_dn.shape == (3, 2) and "steady" in repr(INSIDE)
    assert replace(WALL, p=None).noise.keys() == {"du_dn"}
    fewer = replace(WALL, points=POINTS[:2], du_dn=VECTORS[:2], p=None, lag=0.5, noise={"du_dn": WALL.noise["du_dn"]})
    assert_equal((fewer.noise, fewer.lag), ({"du_dn": [1 / 7] * 2}, [0.5] * 2))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"noise": 0.2}, "must be a dict"),
        ({"noise": {"tau": 1}}, "key 'tau'"),
        ({"noise": {"p": -1}}, "not negative"),
        ({"noise": {"p": [1, 1]}}, "each of 3 sensors"),
        ({"lag": np.nan}, "is NaN"),
        ({"density": 0}, "positive"),
        ({"p": [[1, 2, 3]]}, r"shape \(sensors\)"),
    ],
)
def test_bad_statements_are_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        replace(WALL, **change)


@pytest.mark.parametrize("suffix", [".npz", ".csv"])
def test_files_lose_nothing(tmp_path, suffix):
    assert_same(BoundaryData.load(FIXTURES / f"readings_v4{suffix}"), WALL)
    assert_same(Probes.load(FIXTURES / f"probes_v2{suffix}"), INSIDE)
    for one in (WALL, INSIDE, replace(INSIDE, times=[0, 1, 2], u=[VECTORS] * 3)):
        one.save(path := tmp_path / f"a{suffix}")
        assert_same(type(one).load(path), one)


@pytest.mark.parametrize(
    ("label", "size"),
    [("std", 50), ("p_std [Pa]", 0.05), ("Sigma p", 50), ("uncertainty (hPa)", 5), ("stdev_Pa", 0.05), ("pSD", None)]
    + [("std [%]", None), ("sigma [N/m]", None), ("T_std", None), ("x_std", None), ("pressure noise", 50)],
)
def test_a_table_without_a_time_is_steady_and_its_deviations_are_noise(tmp_path, label, size):
    path = table(tmp_path, f"x [mm],y [mm],p [kPa],{label}\n20,0,3,50\n10,0,1,0\n")
    data = BoundaryData.load(path, density=1000)
    assert (data.times, data.density, data.p.tolist(), bool(data.warnings)) == (None, 1000, [3, 1], size is None)
    assert_equal(data.noise, {"p": [size, np.nan]} if size else {})


def test_a_field_of_vectors_has_one_deviation_a_point(tmp_path):
    path = table(tmp_path, "x,y,u [mm/s],v [mm/s],Std dev (U) [mm/s],Std dev (V) [mm/s]\n0.5,0.2,4,2,1,7\n")
    assert_allclose(Probes.load(path).noise["u"], [5e-3])
    assert Probes.load(path).steady and Probes.load(path, instant=2).u.shape == (1, 1, 2)


def test_what_is_stated_is_in_the_file_s_units_and_order(tmp_path):
    rows = "".join(f"{t},{x},0,1,2,0\n" for t in (0, 10) for x in (5, 3))
    path = table(tmp_path, "t [ms],x,y,p [kPa],WSS_x [mPa],WSS_y [mPa]\n" + rows)
    fluid = {"density": 1000, "viscosity": 1e-6, "stress_on": "wall"}
    data = BoundaryData.load(path, noise={"p": [0.1, 0.2], "WSS": 3}, lag=20, **fluid)
    assert data.points[:, 0].tolist() == [5, 3]
    assert_allclose([data.noise["p"], data.noise["du_dn"], data.lag], [[0.1, 0.2], [3, 3], [0.02, 0.02]])
    data.save(tmp_path / "a.npz")
    assert_allclose(BoundaryData.load(tmp_path / "a.npz", viscosity=2e-6).noise["du_dn"], 1.5)
    with pytest.raises(InputError, match="key 'u'"):
        BoundaryData.load(path, noise={"u": 1}, **fluid)
    made = BoundaryData.from_wall_stress(
        None, POINTS, VECTORS, [1, 2, 3], density=2, viscosity=0.1, noise={"tau": 1, "pressure": 4}, lag=3
    )
    assert_allclose([made.noise["du_dn"][0], made.noise["p"][0], made.lag[0], made.density], [5, 2, 3, 2])


def test_a_logger_s_one_row_is_steady(tmp_path):
    sensors = table(tmp_path, "sensor,x,y,lag [ms]\n1,0,0,20\n2,1,0,\n", "sensors.csv")
    data = BoundaryData.load(table(tmp_path, "p1 [Pa],p2 [Pa]\n4,2\n"), sensors=sensors, density=2)
    assert (data.times, data.p.tolist(), data.lag.tolist()) == (None, [2, 1], [0.02, 0])


def test_sensors_whose_names_differ_by_symbols_are_two(tmp_path):
    sensors = table(tmp_path, "sensor,x,y,quantity\n<b>,0,0,p\n@b,1,0,p\n", "sensors.csv")
    data = BoundaryData.load(table(tmp_path, "t,@b [Pa],<b> [Pa]\n0,4,2\n"), sensors=sensors, density=2)
    assert (data.labels.sensors, data.p.tolist()) == (("<b>", "@b"), [[1, 2]])


def test_a_record_whose_time_is_not_recognised_is_not_steady(tmp_path):
    with pytest.raises(InputError, match="name the time"):
        BoundaryData.load(table(tmp_path, "idő,x,y,p\n0,0,0,1\n1,0,0,2\n"))
