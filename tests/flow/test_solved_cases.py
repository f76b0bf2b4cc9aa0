"""Cases that OpenFOAM v1912 and v2412 have run, whose walls or equations are not what their first files suggest."""

import shutil
import tarfile

import numpy as np
import pytest
from support.layouts import write
from support.paths import MESHES, USER_FILES

import fdcarleman as fdc
from fdcarleman.cli.arguments import parse
from fdcarleman.cli.readings import given_readings
from fdcarleman.flow.case import case_caveats, case_conditions


@pytest.fixture
def cases(tmp_path):
    with tarfile.open(USER_FILES / "solved_cases.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def readings(mesh, *words):
    return given_readings(parse(["reconstruct", *map(str, words), "--out", "out"])[0], mesh)


def stored(case):
    return readings(fdc.load_mesh(case), case, "--sensors", 8)[0]


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("name", "velocities", "outflows"),
    [
        ("if-else", {1: (1, 0)}, []),
        ("include-overrides", {1: (3, 0)}, []),
        ("moving-wall-value", {1: (1, 0)}, []),
        ("translating-normal", {1: (1, 0)}, []),
        ("restart-u", {}, []),
        ("outlet-as-inlet", {}, [1]),
    ],
)
def test_the_lid_is_what_the_solver_wrote(cases, name, velocities, outflows):
    assert case_conditions(fdc.load_mesh(cases / name), [], False) == (velocities, outflows, [])


@pytest.mark.parametrize("name", ["if-else", "include-overrides"])
def test_a_first_field_that_is_not_plain_is_not_interpreted(cases, name):
    for folder in (cases / name).glob("0.*"):
        shutil.rmtree(folder)
    with pytest.raises(fdc.InputError, match="'lid' .* cannot be modelled"):
        case_conditions(fdc.load_mesh(cases / name), [], False)


def test_a_restart_counts_only_within_the_readings_times(cases):
    mesh = fdc.load_mesh(cases / "restart-u")
    assert case_conditions(mesh, [], False, (0, 0.05))[0] == {1: (1, 0)}
    readings(mesh, cases / "restart-u")
    with pytest.raises(fdc.InputError, match=r"'lid' \(it changes by the time 0.05\)"):
        case_conditions(mesh, [], False)


def test_an_inlet_that_a_restart_changed_has_an_unknown_speed(cases, caplog):
    mesh = fdc.load_mesh(cases / "restart")
    assert [case_conditions(mesh, [], False, window)[0][1].speed for window in (None, (0.2, 0.4))] == [None, 2]
    assert "unknown speed: the case's patch 'inlet' (it changes by the time 0.2)" in caplog.text


def test_a_steady_flow_rate_has_the_speed_that_was_written(cases):
    for path in (cases / "porous").glob("0*/U"):
        edit(path, "fixedValue;", "flowRateInletVelocity; volumetricFlowRate constant 0.1;")
    assert case_conditions(fdc.load_mesh(cases / "porous"), [], False)[0][1].speed == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("mrf", "constant/MRFProperties has 'spin'"),
        ("porous", "constant/fvOptions has 'plug explicitPorositySource'"),
        ("turbulence-off", "frozen nut of up to 0.01"),
    ],
)
def test_a_term_that_is_not_modelled_is_named(cases, name, cause):
    assert any(cause in warning for warning in stored(cases / name).warnings)


def test_a_rotating_frame_is_named_whatever_the_readings(cases):
    mesh = fdc.load_mesh(cases / "mrf")
    assert "constant/MRFProperties has 'spin'" in case_caveats(mesh, [])[0]
    assert not case_caveats(mesh, stored(cases / "mrf").warnings)


def test_a_term_that_is_not_active_is_no_fault(cases):
    edit(cases / "mrf/constant/MRFProperties", "active yes", "active no")
    assert stored(cases / "mrf").warnings == ()


def test_a_frozen_eddy_viscosity_leaves_the_viscosity_to_be_fitted(cases):
    data = fdc.BoundaryData.load(cases / "turbulence-off/postProcessing/taps")
    assert not data.exact_viscosity and "nut" in data.warnings[0]


def test_a_patch_probe_sits_at_its_faces_centre(cases):
    taps = cases / "patchprobes-position/postProcessing/taps"
    np.testing.assert_allclose(fdc.BoundaryData.load(taps).points, [[0.1, 0.08125]] * 3)
    assert "half a face away" in fdc.BoundaryData.load(shutil.copytree(taps, cases / "alone")).warnings[0]


def test_a_folder_between_the_runs_own_is_left_out(cases):
    case = cases / "moving-wall-value"
    shutil.copytree(case / "0.05", case / "0.025")
    data = stored(case)
    assert data.times.tolist() == [0.01, 0.02, 0.03, 0.04, 0.05] and "0.025 and 0 more lie between" in data.warnings[0]


def test_a_set_with_a_distance_is_read_if_it_has_positions(tmp_path):
    path = write(tmp_path / "0.1/line.xy", ["# distance x y z p", "0 1 0 0 5", "1 2 1 0 6"])
    data = fdc.BoundaryData.load(tmp_path, units={"p": "m2/s2"})
    assert (data.points.tolist(), data.p.tolist(), data.warnings) == ([[1, 0], [2, 1]], [[5, 6]], ())
    write(path, ["# distance p", "0 5"])
    with pytest.raises(fdc.InputError, match="give its set the axis xyz"):
        fdc.BoundaryData.load(tmp_path)


def test_labviews_files_are_put_on_one_clock():
    folder = USER_FILES / "loggers/lvm-start-time"
    words = [MESHES / "disk.msh", folder / "a.lvm", folder / "b.lvm", "--sensors", folder / "positions.csv"]
    sets = readings(fdc.load_mesh(words[0]), *words, "--density", 1, "--viscosity", 1)
    np.testing.assert_allclose([one.times[[0, -1]] for one in sets], [[0, 0.9], [0.5, 1.4]])
