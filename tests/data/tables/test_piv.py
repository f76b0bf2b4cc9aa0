"""The exports of PIV's programs. Each stored one has three true vectors, and most have a false one."""

import numpy as np
import pytest
from support.layouts import write
from support.paths import USER_FILES

from fdcarleman.data import Probes
from fdcarleman.errors import InputError

POINTS, U = [[0.1, 0.1], [0.1, 0.2], [0.2, 0.2]], [[0.3, 0.01], [0.32, 0.02], [0.31, 0.03]]
ROWS = [f"{x},{y},{u},{v}" for (x, y), (u, v) in zip(POINTS, U, strict=True)]


def assert_right(probes):
    np.testing.assert_allclose(probes.points, POINTS)
    np.testing.assert_allclose(probes.u[0], U)


@pytest.mark.parametrize("name", ["dantec-index", "dantec-status", "davis10-speed", "davis8-txt", "insight-series"])
def test_a_series_of_frames(name):
    assert_right(probes := Probes.load(USER_FILES / "piv" / name / "frames", time_step=0.02))
    np.testing.assert_allclose(np.diff(probes.times), [0.02, 0.02])


def test_pivlabs_tecplot_has_its_units_in_a_comment(tmp_path):
    assert_right(Probes.load(path := USER_FILES / "piv/pivlab-isnan/frame.dat", instant=0))
    with pytest.raises(InputError, match="the unit 'px'"):
        Probes.load(write(tmp_path / "a.dat", [path.read_text().replace("[m]", "[px]")]), instant=0)


@pytest.mark.parametrize(
    ("label", "true", "false"),
    [("Status", 0, 16), ("Vector type [-]", 1, 2), ("isValid [1]", "True", "False"), ("outlier", 0, 1), ("CHC", 2, -2)],
)
def test_a_marked_vector_is_no_reading(tmp_path, label, true, false):
    lines = [f"x,y,u,v,{label}", *(f"{row},{true}" for row in ROWS), f"0.2,0.1,5,5,{false}"]
    assert_right(probes := Probes.load(write(tmp_path / "a.csv", lines), instant=0))
    assert f"marked as false or masked by {label}" in probes.warnings[0]


def test_an_unknown_mark_is_named(tmp_path):
    lines = ["x,y,u,v,Validation", *(f"{row},1" for row in ROWS)]
    (warning,) = Probes.load(write(tmp_path / "a.csv", lines), instant=0).warnings
    assert "'Validation', though that looks like a flag" in warning


def test_lengths_are_taken_before_indices_and_pixels(tmp_path):
    header = "x,y,x (pix)[pix],y (pix)[pix],U [pix],V [pix],x (m)[m],y (m)[m],U[m/s],V[m/s]"
    rows = [f"{i},{j},16,32,2,3,{row}" for (i, j), row in zip([(0, 0), (0, 1), (1, 1)], ROWS, strict=True)]
    assert_right(Probes.load(write(tmp_path / "a.csv", [header, *rows]), instant=0))
    with pytest.raises(InputError, match="as grid indices do"):
        Probes.load(write(tmp_path / "a.csv", [header.replace(" (m)[m]", "other"), *rows]), instant=0)


def test_frames_may_leave_out_their_false_vectors(tmp_path):
    write(tmp_path / "Export.a5.000000.csv", ["x,y,u,v", *ROWS])
    write(tmp_path / "Export.a5.000001.csv", ["x,y,u,v", *ROWS[1:]])
    assert_right(probes := Probes.load(tmp_path, time_step=0.5))
    np.testing.assert_array_equal(probes.u[1], [[np.nan] * 2, *U[1:]])
    assert probes.times.tolist() == [0, 0.5]


def test_a_frames_own_solution_time_gives_way_to_the_users(tmp_path):
    for step in (1, 2):
        write(tmp_path / f"B{step}.dat", ["VARIABLES = x y u v", f"ZONE F=POINT SOLUTIONTIME={step / 10}", *ROWS])
    assert Probes.load(tmp_path).times.tolist() == [0.1, 0.2]
    assert Probes.load(tmp_path, time_step=2).times.tolist() == [2, 4]
    assert Probes.load(tmp_path / "B1.dat", instant=0).times.tolist() == [0]


def test_davis_in_stereo(tmp_path):
    title = '#DaVis 8.4.0 3D-vector 16 2 2 "position" "mm" "position" "mm" "velocity" "m/s"'
    probes = Probes.load(write(tmp_path / "a.txt", [title, "1\t2\t3\t0,5\t1\t2", "2\t2\t3\t0\t-0\t0"]), instant=0)
    assert (probes.points.tolist(), probes.u.tolist()) == ([[0.001, 0.002, 0.003]], [[[0.5, 1, 2]]])
