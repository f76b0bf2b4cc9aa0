"""Whether an OpenFOAM case is one transient, laminar, Newtonian run on a fixed mesh, in either flavour."""

import os
import shutil

import numpy as np
import pytest
from support.layouts import write, write_probes, write_raw
from support.paths import USER_FILES
from support.user_files import foam_case

from fdcarleman.data import BoundaryData
from fdcarleman.errors import InputError

CASES = USER_FILES / "openfoam"
TAPS = "postProcessing/taps"
CONTROL = BoundaryData.load(CASES / "control" / TAPS)
POINTS = np.array([[0.5, 0, 0.05], [1, 1, 0.05]])


@pytest.fixture
def load(tmp_path):
    def load_case(name, files=(), **options):
        case = foam_case(name, tmp_path)
        for path, text in dict(files).items():
            write(case / path, [text])
        return BoundaryData.load(case / TAPS, **options)

    return load_case


def test_a_sound_case_is_read_in_silence(load, caplog):
    data = load("control")
    np.testing.assert_allclose(data.times, np.arange(1, 7) / 10)
    np.testing.assert_allclose(data.du_dn[[0, -1], 0, 0], [0.00386876, 0.0208813])
    assert (data.viscosity, data.exact_viscosity, caplog.text) == (0.01, True, "")


@pytest.mark.parametrize(
    "files",
    [
        {"constant/physicalProperties": "viscosityModel constant; nu 1e-2 [m^2/s];"},
        {"constant/transportProperties": "transportModel Newtonian; nu 0.01; powerLawCoeffs {nu 5; n 2;}"},
        {"constant/momentumTransport": "simulationType laminar; laminar {model Stokes;} RAS {model kEpsilon;}"},
        {"constant/turbulenceProperties": "simulationType RAS; RAS {RASModel kOmega; turbulence off;}"},
        {"constant/dynamicMeshDict": "dynamicFvMesh staticFvMesh;"},
        {"constant/dynamicMeshDict": "mover {type motionSolver;}", "0.3/U": ""},
        {"constant/dynamicMeshDict": "mover {type motionSolver;}", "system/controlDict": "application icoFoam;"},
        {"system/fvSchemes": "ddtSchemes {/* default steadyState; */ default CrankNicolson 0.9;}"},
        {"system/controlDict": "endTime 0.2;"},
    ],
)
def test_what_the_solver_did_not_use_is_no_fault(load, caplog, files):
    np.testing.assert_array_equal(load("control", files).du_dn, CONTROL.du_dn)
    assert not caplog.text


@pytest.mark.parametrize(
    ("name", "files", "cause"),
    [
        ("two_viscosities", {}, "transportProperties has nu 0.01 and .*physicalProperties has nu 1e-05"),
        ("non_newtonian", {}, "Maxwell, which is not one Newtonian fluid"),
        ("moving", {}, "the mesh moves"),
        ("control", {"constant/momentumTransport": "simulationType laminar; laminar {model Giesekus;}"}, "Giesekus"),
        ("control", {"constant/transportProperties": "transportModel BirdCarreau; nu 1;"}, "BirdCarreau"),
        (
            "control",
            {
                "constant/momentumTransport": "simulationType laminar; "
                "laminar {model generalisedNewtonian; viscosityModel Casson;}"
            },
            "Casson",
        ),
        ("control", {"constant/transportProperties": "nu $water;"}, "not a plain number"),
        ("control", {"constant/dynamicMeshDict": "mover {type motionSolver;}"}, "mesh moves .*motionSolver"),
        ("control", {"processors2/0.3/polyMesh/points": ""}, "mesh moves .*processors2"),
    ],
)
def test_another_kind_of_case_is_refused(load, name, files, cause):
    with pytest.raises(InputError, match=cause):
        load(name, files)


@pytest.mark.parametrize(
    ("name", "files", "warning"),
    [
        ("non_newtonian", {}, "Maxwell"),
        ("stale_restart", {}, "0.3/p disagrees with 0/p at the time 0.4"),
        ("control", {"constant/momentumTransport": "simulationType LES;"}, "turbulence model"),
        ("control", {"system/controlDict": "application simpleFoam;"}, "steady solver simpleFoam"),
    ],
)
def test_a_case_in_doubt_is_named(load, caplog, name, files, warning):
    assert not load(name, files, viscosity=0.01).exact_viscosity
    assert warning in caplog.text


def test_a_given_viscosity_settles_two(load, caplog):
    np.testing.assert_array_equal(load("two_viscosities", viscosity=0.01).du_dn, CONTROL.du_dn)
    assert not caplog.text


def test_a_stress_is_kept_only_where_it_was_renewed(load, caplog):
    data = load("stale_shear")
    np.testing.assert_array_equal(data.du_dn[2::3], CONTROL.du_dn[2::3])
    np.testing.assert_array_equal(data.p, CONTROL.p)
    assert np.isnan(data.du_dn[[0, 1, 3, 4]]).all() and "executeControl timeStep" in caplog.text


@pytest.mark.parametrize(
    ("stress", "kept"),
    [
        ([1, 2, 2, 2, 3, 3], [1, 4]),
        ([1, 1, 1, 2, 2, 2], [0, 3]),
        ([0, 0, 0, 0, 0, 1], [5]),
        ([0, 1, 2, 3, 4, 5], [1, 2, 3, 4, 5]),
        ([2, 1.1, 1.00001, 1, 1, 1], range(6)),
        ([1, 1, 1, 1, 1, 1], range(6)),
    ],
)
def test_a_staircase_is_told_from_a_flow_that_settles(tmp_path, stress, kept):
    arrays = {"p": CONTROL.p[:, :2, None], "wallShearStress": np.multiply.outer(stress, np.eye(2, 3))}
    data = BoundaryData.load(write_probes(tmp_path, CONTROL.times, POINTS, arrays), viscosity=1)
    assert np.flatnonzero(np.isfinite(data.du_dn[:, 0, 0])).tolist() == list(kept)


def test_taps_on_a_moving_wall_alone_keep_their_pressure(tmp_path):
    arrays = {"p": CONTROL.p[:, :2, None]} | dict.fromkeys(("U", "wallShearStress"), np.ones((6, 2, 3)))
    data = BoundaryData.load(write_probes(tmp_path, CONTROL.times, POINTS, arrays), viscosity=1)
    assert np.isnan(data.du_dn).all() and np.isfinite(data.p).all()


@pytest.mark.parametrize("later", [[0.4, 0.5, 0.6], [0.35, 0.45, 0.7]])
def test_a_true_restart_is_joined_in_silence(tmp_path, caplog, later):
    for start, times in (("0", CONTROL.times), ("0.3", np.array(later))):
        write_probes(tmp_path, times, POINTS, {"p": np.multiply.outer(times**2, [[1], [2]])}, start)
    assert BoundaryData.load(tmp_path, units={"p": "m2/s2"}).times.tolist() == [0.1, 0.2, 0.3, *later]
    assert not caplog.text


def test_folders_after_the_end_time_are_left_out(load, caplog):
    assert load("leftover_times").times.tolist() == [0.1, 0.2, 0.3]
    assert "taps/0.4 on lie after endTime 0.3" in caplog.text


def test_an_older_runs_folders_show_by_their_readings_and_their_age(tmp_path, caplog):
    taps = shutil.copytree(CASES / "leftover_times" / TAPS, tmp_path / "taps", copy_function=shutil.copy)
    BoundaryData.load(taps, viscosity=1)
    assert "jump between the times 0.3 and 0.4" in caplog.text and "long before" not in caplog.text
    for path in taps.glob("0.[45]/*"):
        os.utime(path, (1e9, 1e9))
    BoundaryData.load(taps, viscosity=1)
    assert "0.5 was written long before 0.1" in caplog.text


def test_one_folder_of_another_run_shows_by_its_readings(tmp_path):
    times = np.arange(1, 9) / 10
    write_raw(tmp_path, times, POINTS, {"p": np.multiply.outer(times, [[1], [2]])})
    write_raw(tmp_path, np.array([0.45]), POINTS, {"p": np.full((1, 2, 1), 9.0)})
    assert "jump between the times 0.4 and 0.45" in BoundaryData.load(tmp_path).warnings[0]


@pytest.mark.parametrize("stress_label", ["wallShearStress_{}", "wallShearSt..."])
def test_the_surfaces_of_openfoam_org(tmp_path, stress_label):
    taps = shutil.copytree(CASES / "org_xy" / TAPS, tmp_path / "taps")
    for path in taps.glob("*/*"):
        for axis in "xyz":
            path.write_text(path.read_text().replace(f"wallShearStress_{axis}", stress_label.format(axis)))
    data = BoundaryData.load(taps, viscosity=0.01)
    assert (data.times.tolist(), data.points.tolist()) == ([0.1, 0.2, 0.3], [[0.5, 0], [1.5, 0]])
    assert data.p.tolist() == [[3, 6], [2, 4], [1, 2]]
    np.testing.assert_allclose(data.du_dn[..., 0], -data.p)


@pytest.mark.parametrize("name", [TAPS, f"{TAPS}*", "postProcessing/*"])
def test_a_folder_for_each_patch_is_joined(name):
    data = BoundaryData.load(CASES / "folder_per_patch" / name)
    assert (data.points.tolist(), data.p.tolist()) == ([[1, 1], [1, 0]], [[1, 4], [2, 5]])


def test_one_patchs_folder_names_the_others(caplog):
    assert BoundaryData.load(CASES / "folder_per_patch" / f"{TAPS}Lid").p.tolist() == [[1], [2]]
    assert "'tapsWalls' beside it is not read" in caplog.text


@pytest.mark.parametrize("layout", [write_probes, write_raw])
def test_folders_are_joined_only_if_their_sensors_differ(tmp_path, layout):
    def folder(name, points, value):
        layout(tmp_path / name, CONTROL.times, points, {"p": np.full((6, 2, 1), value)})

    folder("tapsA", POINTS, 1.0)
    folder("tapsB", POINTS + [1, 0, 0], 2.0)
    assert BoundaryData.load(tmp_path / "taps*").p.tolist() == [[1, 1, 2, 2]] * 6
    folder("tapsOld", POINTS, 3.0)
    with pytest.raises(InputError, match="two values at one time and position"):
        BoundaryData.load(tmp_path / "taps*")


def test_of_a_steady_run_only_the_last_iteration_is_read(tmp_path):
    case = foam_case("steady", tmp_path)
    data = BoundaryData.load(case / "postProcessing/taps")
    assert data.steady and "only its last iteration" in data.warnings[0]
    (case / "system/fvSchemes").unlink()
    np.testing.assert_array_equal(data.p, BoundaryData.load(case / "postProcessing/taps").p[-1])
