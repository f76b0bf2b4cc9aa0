"""Forces, true states and speeds from samples and tables."""

import firedrake as fd
import numpy as np
import pytest
from support.layouts import write
from support.small_results import square
from support.user_files import FORCES

import fdcarleman as fdc
from fdcarleman.cases import paper_case
from fdcarleman.fields.force import load_force
from fdcarleman.fields.sampled import sampled_function
from fdcarleman.fields.speeds import read_speeds
from fdcarleman.fields.truth import as_truth


@pytest.mark.parametrize("count", [None, 1500, 3500], ids=["grid", "scattered", "many"])
def test_samples_are_interpolated_accurately(count):
    axes = np.meshgrid(np.linspace(-1, 1, 30), np.cos(np.linspace(0, np.pi, 40)))
    points = np.random.default_rng(0).uniform(-1.1, 1.1, (count, 2)) if count else np.reshape(axes, (2, -1)).T
    mesh = square(3)
    x, y = fd.SpatialCoordinate(mesh)
    field = sampled_function(mesh, points, np.sin(3 * points[:, 0] + 2 * points[:, 1]), "f")
    assert fd.norm(field - fd.sin(3 * x + 2 * y)) < 1e-3


def test_a_force_is_read_from_samples(reference, tmp_path):
    truth, mesh = reference("test2")[1], square(6)
    np.savez(tmp_path / "f.npz", **truth)
    table = np.c_[truth["force"], truth["points"]][::-1]
    np.savetxt(tmp_path / "f.csv", table, delimiter=";", header="Force_X;force_y;x;y", comments="")
    force = paper_case("test2", mesh).force
    for name in ("f.npz", "f.csv"):
        assert fd.norm(load_force(tmp_path / name, mesh) - force) < 1e-3 * fd.norm(force)
    (tmp_path / "f.csv").write_text("x,y,force_x,force_y\n0,0,sin(x),0\n")
    with pytest.raises(fdc.InputError, match="line 2: .* is not a finite number"):
        load_force(tmp_path / "f.csv", mesh)


def test_tables_give_a_force_and_a_truth(tmp_path):
    mesh = fd.UnitSquareMesh(2, 2)
    x, y = fd.SpatialCoordinate(mesh)
    field = fd.as_vector([1250 + 100 * y, x - 9.75])
    assert fd.norm(load_force(FORCES / "title_row.csv", mesh) - field) < 1e-8
    _, *rows = (FORCES / "right.csv").read_text().splitlines()
    velocity, pressure = as_truth(
        write(tmp_path / "t.csv", ["x,y,u0_x,u0_y,p0", *(f"{r},2" for r in rows)]), mesh
    ).fields
    assert fd.norm(velocity - field) + fd.norm(pressure - 2) < 1e-8
    with pytest.raises(fdc.InputError, match="samples 1 and 26 are at one point but have different values"):
        load_force(write(tmp_path / "f.csv", ["x,y,force_x,force_y", *rows, "0,0,2500,0"]), mesh)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,speed\n0,1\n1,\n", "line 3 lacks"),
        ("t,speed\n0,1\n0,2\n", "lines 2 and 3"),
        ("t,speed\n10:00:00,1\n10:00:01,2\n", "a clock's"),
        ("0,1\n1,2\n", "t,speed"),
    ],
)
def test_a_bad_table_of_speeds_is_refused(tmp_path, text, cause):
    (tmp_path / "speed.csv").write_text(text)
    with pytest.raises(fdc.InputError, match=cause):
        read_speeds(tmp_path / "speed.csv")
