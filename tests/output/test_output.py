import json
import os

import firedrake as fd
import numpy as np
import pytest
import score
from matplotlib.image import imread
from support.paths import MESHES
from support.small_results import coarse, contents, formulas, made_up, square, write_files

import fdcarleman as fdc
from fdcarleman.output import errors
from fdcarleman.output.folder import write_failure
from fdcarleman.output.sections import section
from fdcarleman.output.tables import WallSeries


def test_the_folder_holds_everything(reference, tmp_path):
    result, truth = coarse(), reference("test2")[1]
    summary = fdc.write_output(result, tmp_path, truth=truth)
    assert summary == json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert set(summary["files"]) == {name for name, content in contents(tmp_path).items() if content}
    assert (summary["settings"], summary["history"]) == (result.settings, result.history)
    assert {"fdcarleman", "firedrake", "petsc", "numpy"} <= set(summary["versions"])
    found = [summary["errors"][name] for name in ("velocity_x", "velocity_y", "pressure")]
    assert found == pytest.approx(score.errors(result.initial_velocity, result.initial_pressure, truth))
    for name in ("fields", "deviations", "comparison", "history"):
        assert imread(tmp_path / f"{name}.png").std() > 0.05
    assert b'Name="initial_velocity_std"' in (tmp_path / "initial" / "initial_0.vtu").read_bytes()
    assert fdc.load_result(tmp_path / "result.h5").history == result.history


def test_a_solid_walls_slight_leak_counts_as_no_flow():
    figure = WallSeries(coarse(), np.linspace(*coarse().window, 5)).table().draw()
    assert [axes.get_title()[:5] for axes in figure.axes] == ["force"] * 8


@pytest.mark.parallel(2)
def test_output_under_mpi(tmp_path):
    folder, mesh = fd.COMM_WORLD.bcast(tmp_path), square(3)
    u, p, _ = formulas(mesh)
    summary = fdc.write_output(made_up(mesh), folder / "out", truth=(2 * u, p), deviations=False)
    assert summary["errors"]["velocity"] == pytest.approx(50)
    assert summary["history"][0]["relP"] is None  # it was infinite
    assert {"initial/initial_0_1.vtu", "comparison.png"} <= set(summary["files"])
    with pytest.raises(fdc.InputError, match="not a folder"):
        fdc.write_output(made_up(mesh), folder / "out" / "summary.json")


def test_errors_against_fields_on_another_mesh_keep_the_gauge():
    truth = made_up(square(3))
    found = errors(made_up(square(2)), (fd.as_vector([2 * truth.initial_velocity[0], 0]), truth.initial_pressure + 1))
    assert found["velocity_x"] == pytest.approx(50)
    assert np.isnan(found["velocity_y"])
    assert found["pressure"] == pytest.approx(100 / np.sqrt(36 + 1 / 9))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: 3, "must be a Simulation"),
        (lambda t: {"points": t["points"]}, "lacks u0, p0"),
        (lambda t: t | {"p0": t["p0"][1:]}, "p0 has shape"),
        (lambda t: t | {"u0": t["u0"] * np.nan}, "not finite"),
        (lambda t: t | {"points": t["points"] * 1000}, "check the units"),
        (lambda t: t | {"points": t["points"] / 1000}, "do not cover"),
        (lambda t: "absent.npz", "no such file"),
    ],
)
def test_a_bad_truth_is_refused(reference, tmp_path, change, cause):
    with pytest.raises(fdc.InputError, match=cause):
        fdc.write_output(made_up(square(2)), tmp_path / "out", truth=change(reference("test2")[1]))
    assert not contents(tmp_path)


@pytest.mark.parametrize(
    ("make", "area", "perimeter"),
    [
        (lambda: square(3, quadrilateral=True), 4, 8),
        (lambda: fdc.load_mesh(MESHES / "annulus.msh"), 0.91 * np.pi, 2.6 * np.pi),
        (lambda: fd.CubeMesh(2, 3, 2, 2.0), 4, 8),
    ],
    ids=["quadrilaterals", "curved with a hole", "slices"],
)
def test_what_is_drawn_is_the_field_on_the_true_shape(make, area, perimeter):
    mesh = make()
    position = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 3)).interpolate(fd.SpatialCoordinate(mesh))
    view = section(mesh, {"x": position})
    corners = view.points[view.triangles]
    assert np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2 == pytest.approx(area, rel=5e-4)
    assert np.linalg.norm(np.diff(view.outline, axis=1), axis=2).sum() == pytest.approx(perimeter, rel=5e-4)
    assert np.allclose(view.values["x"][:, :2], view.points)
    assert np.allclose(view.values["x"][:, 2:], 1, atol=1e-3)


def test_stale_files_go_and_the_users_stay(tmp_path):
    write_files(tmp_path, "comparison.png", "fields.png", "flow/flow_0.vtu", "forecast/forecast_0.vtu", text="old")
    for name in ("notes.txt", "flow/state.pvsm"):
        (tmp_path / name).write_text("mine")
    summary = json.loads((tmp_path / "summary.json").read_text())
    (tmp_path / "summary.json").write_text(json.dumps(summary | {"files": [*summary["files"], "notes.txt"]}))
    write_files(tmp_path, "fields.png")
    left = contents(tmp_path)
    del left["summary.json"]
    assert left == {"fields.png": b"new", "notes.txt": b"mine", "flow": False, "flow/state.pvsm": b"mine"}


@pytest.mark.parametrize("name", ["summary.json", "fields.png", "flow"])
def test_a_users_file_under_one_of_our_names_is_not_replaced(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(fdc.InputError, match=name):
        write_files(tmp_path, "fields.png")
    assert contents(tmp_path) == {name: b"mine"}


@pytest.mark.parametrize("failing", range(6))
def test_a_failure_at_any_move_leaves_the_earlier_output(tmp_path, monkeypatch, failing):
    write_files(tmp_path, "fields.png", "flow/flow_0.vtu", text="old")
    before, calls, replace = contents(tmp_path), iter(range(100)), os.replace

    def unreliable(source, target):
        if next(calls) == failing:
            raise OSError(5, "Input/output error")
        replace(source, target)

    monkeypatch.setattr(os, "replace", unreliable)
    with pytest.raises(fdc.InputError, match="Input/output"):
        write_files(tmp_path, "fields.png", "forecast/forecast_0.vtu")
    assert contents(tmp_path) == before


def test_a_failure_while_drawing_leaves_the_earlier_output(tmp_path, monkeypatch):
    write_files(tmp_path, "fields.png", text="old")
    before = contents(tmp_path)
    monkeypatch.setattr("fdcarleman.output.figures.history_figure", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        fdc.write_output(made_up(square(2)), tmp_path)
    assert contents(tmp_path) == before


def test_a_failed_iteration_is_saved_beside_good_output_until_the_next_success(tmp_path):
    error = fdc.ConvergenceError("it diverged")
    assert write_failure(error, tmp_path, fd.COMM_WORLD) == tmp_path
    write_files(tmp_path, "fields.png")
    before = contents(tmp_path)
    assert write_failure(error, tmp_path, fd.COMM_WORLD) == tmp_path / "failed"
    assert before.items() < contents(tmp_path).items()
    write_files(tmp_path, "fields.png")
    assert contents(tmp_path) == before
