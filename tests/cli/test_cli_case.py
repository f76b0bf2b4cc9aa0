"""The command on an OpenFOAM case that has fields only."""

import json
import re
import shutil

import firedrake as fd
import numpy as np
import pytest
from support.layouts import assert_readings
from support.small_results import made_up
from support.user_files import stored_cases

import fdcarleman as fdc
from fdcarleman.cli import main
from fdcarleman.cli.arguments import parse
from fdcarleman.cli.readings import given_readings
from fdcarleman.fields.case_truth import given_truth
from fdcarleman.output import errors
from fdcarleman.output.scoring import scored


@pytest.fixture
def cases(tmp_path):
    return stored_cases(tmp_path)


@pytest.fixture(scope="module")
def mesh(tmp_path_factory):
    folder = stored_cases(tmp_path_factory.mktemp("mesh"))
    return fdc.load_mesh(folder / "binary")


def readings(mesh, case, *words):
    return given_readings(parse(["reconstruct", str(case), "--out", "out", *words])[0], mesh)[0]


def remove_times(case, start, stop):
    for folder in sorted(case.glob("0.*"))[start:stop]:
        shutil.rmtree(folder)


def numbers_in(path, after):
    """A list of a field's file, read without the package."""
    body = re.search(rf"{after}.*?List<\w+>\s*\d+\s*\((.*?)\)\s*;", path.read_text(), re.DOTALL)[1]
    return np.array(re.sub("[()]", " ", body).split(), float)


def test_the_command_needs_only_the_case(cases):
    case, out = cases / "ascii", cases / "out"
    remove_times(case, 30, None)
    remove_times(case, 0, 10)  # so coarse a case cannot resolve the lid's sudden start
    cheap = "--degree 2 --modes 30 --time-vectors 5 --no-deviations --frames 2 --point 0.05 0.05"
    words = [case, "--sensors", "24", "--truth", case, "--out", out, *cheap.split()]
    assert main(["reconstruct", *map(str, words)]) == 0
    summary = json.loads((out / "summary.json").read_text())
    series = summary["errors_in_time"]
    assert series["times"] == pytest.approx(0.002 * np.arange(11, 31))
    assert series["velocity"][0] == pytest.approx(summary["errors"]["velocity"])
    assert max(series["velocity"]) < 30  # so coarse a case gives 22
    assert summary["viscosity"] == 0.01


def test_the_readings_are_the_stored_values_at_the_faces(mesh, cases):
    case = cases / "ascii"
    data = readings(mesh, case)
    assert data.points.shape == (48, 2) and data.exact_viscosity and data.times[0] == 0.002
    on_lid = np.isclose(data.points[:, 1], 0.1)
    stress = numbers_in(case / "0.08/wallShearStress", "lid").reshape(12, 3)
    np.testing.assert_allclose(data.du_dn[-1, on_lid], stress[:, :2] / 0.01)
    np.testing.assert_allclose(data.p[-1, on_lid], numbers_in(case / "0.08/p", "internalField")[-12:])
    assert (np.diff(data.points[on_lid, 0]) > 0).all() and data.points[on_lid, 0].mean() == pytest.approx(0.05)


@pytest.mark.parametrize("form", ["binary", "gzipped", "decomposed"])
def test_each_way_of_storing_gives_the_same(mesh, cases, form):
    remove_times(cases / "ascii", 3, None)
    found, expected = (readings(mesh, cases / name) for name in (form, "ascii"))
    assert_readings(found, expected, rtol=2e-4)  # a stress from six digits of U
    truths = [given_truth(cases / name, mesh).samples(-1) for name in (form, "ascii")]
    orders = [np.lexsort(truth["points"].round(5).T) for truth in truths]
    for key in truths[0]:
        np.testing.assert_allclose(truths[0][key][orders[0]], truths[1][key][orders[1]], rtol=2e-4, err_msg=key)


def test_a_case_without_a_stress_model_gives_its_gradient(mesh, cases):
    found, expected = (readings(mesh, cases / name) for name in ("gradient", "binary"))
    floor = np.isclose(found.points[:, 1], 0) & (np.abs(found.points[:, 0] - 0.05) < 0.03)
    np.testing.assert_allclose(found.du_dn[:, floor, 0], expected.du_dn[:, floor, 0], rtol=0.05)
    np.testing.assert_allclose(found.du_dn[:, 5, 0], expected.du_dn[:, 5, 0], rtol=0.05)


@pytest.mark.parametrize("count", [4, 12, 24, 40])
def test_the_sensors_are_spread_over_the_solid_walls(mesh, cases, count):
    points = readings(mesh, cases / "binary", "--sensors", str(count)).points
    sides = [np.isclose(points[:, axis], level).sum() for axis in (0, 1) for level in (0, 0.1)]
    assert len(np.unique(points, axis=0)) == count and np.ptp(sides) <= 2


def test_a_wall_that_is_not_solid_has_no_sensors(mesh, cases):
    case = cases / "binary"
    assert readings(mesh, case, "--slip", "lid").points[:, 1].max() < 0.099
    for path in case.glob("0*/U"):
        path.write_bytes(path.read_bytes().replace(b"fixedValue", b"slip"))
    assert readings(mesh, case).points[:, 1].max() < 0.099


def test_fields_in_pascals_need_a_density(mesh, cases):
    case, kinematic = cases / "ascii", readings(mesh, cases / "ascii")
    for path in [*case.glob("0*/p"), *case.glob("0*/wallShearStress")]:
        path.write_text(path.read_text().replace("[0 2 -2", "[1 -1 -2"))
    with pytest.raises(fdc.InputError, match="needs a density"):
        readings(mesh, case)
    heavy = readings(mesh, case, "--density", "4", "--viscosity", "0.01")
    np.testing.assert_allclose(4 * heavy.p, kinematic.p)
    np.testing.assert_allclose(4 * heavy.du_dn, kinematic.du_dn)


def test_a_missing_stress_is_derived_from_the_velocity_as_openfoam_does(mesh, cases):
    found = readings(mesh, cases / "gradient")
    gradients = numbers_in(max(cases.glob("gradient/0.*")) / "grad(U)", "lid").reshape(12, 3, 3)
    np.testing.assert_allclose(
        found.du_dn[-1, :12], gradients[:, 1, :2] * [1, 0], rtol=1e-4, atol=1e-9
    )  # along the wall
    for path in cases.rglob("wallShearStress"):
        path.unlink()
    assert_readings(readings(mesh, cases / "decomposed"), readings(mesh, cases / "binary"), rtol=2e-4)
    assert readings(mesh, cases / "binary", "--fields", "tau=").du_dn is None


@pytest.mark.parametrize(
    ("file", "change", "cause"),
    [
        ("binary/0.004/p", lambda text: text[:1200], "0.004/p cannot be used, since a list is cut short"),
        ("ascii/0.004/p", lambda text: text[:1200], "0.004/p cannot be used"),
        ("ascii/0.004/p", lambda text: re.sub(rb"144\n\(\n\S+", b"143\n(", text), "of another mesh"),
        ("ascii/0.004/p", lambda text: re.sub(rb"144\n\(\n\S+", b"144\n(\nnan", text), "not finite"),
        ("ascii/0.004/p", lambda text: text.replace(b"lid", b"top"), "no entry for the patch 'lid'"),
    ],
)
def test_a_damaged_or_unfit_case_is_refused(mesh, cases, file, change, cause):
    (cases / file).write_bytes(change((cases / file).read_bytes()))
    with pytest.raises(fdc.InputError, match=cause):
        readings(mesh, cases / file.split("/")[0])


@pytest.mark.parallel([1, 2])
def test_a_case_scores_each_of_its_times_by_volume(tmp_path):
    case = stored_cases(tmp_path) / "ascii"
    mesh = fdc.load_mesh(fd.COMM_WORLD.bcast(case))
    truth = given_truth(case, mesh)
    assert truth.weights.sum() == pytest.approx(1e-3) and truth.weights @ truth.points == pytest.approx([5e-5, 5e-5])
    result = made_up(mesh)
    start, end = result.window
    truth.times = np.r_[start - 1, start * (1 + 1e-6), (start + end) / 2, end + 1]
    initial, scores = scored(result, truth)
    assert scores["errors_in_time"]["times"] == [start, (start + end) / 2] and initial is not None
    true = numbers_in(case / "0.004/U", "internalField").reshape(-1, 3)[:, :2]
    misses = fd.PointEvaluator(mesh, truth.points).evaluate(result.velocity((start + end) / 2)) - true
    expected = 100 * np.sqrt((truth.weights @ misses**2).sum() / (truth.weights @ true**2).sum())
    assert scores["errors_in_time"]["velocity"][1] == pytest.approx(expected)

    truth.times[1] = start - 0.5
    assert scored(result, truth)[1]["errors"] is None
    with pytest.raises(fdc.InputError, match="no fields at the result's first time"):
        errors(result, truth)
