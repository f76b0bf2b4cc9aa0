"""The command on files as users have them."""

import json
import shlex

import numpy as np
import pytest
from support.layouts import assert_readings, foam_arrays, write_paraview
from support.paths import FIXTURES, MESHES, USER_FILES
from support.user_files import DATA, RIGHT

import fdcarleman as fdc
from fdcarleman.cli import main

CAVITY = FIXTURES / "cavity"  # a 16 x 16 lid-driven cavity with 24 patchProbes, as OpenFOAM 1912 left it


def test_an_openfoam_case_gives_the_velocity_that_its_readings_do(tmp_path):
    cheap = ["--degree", "2", "--modes", "30", "--time-vectors", "5", "--no-deviations", "--viscosity", "0.01"]
    cheap += ["--viscosity-tolerance", "0"]  # the case has stresses, which a corrected viscosity would scale
    errors = []
    for data in (CAVITY / "postProcessing/taps", FIXTURES / "cavity_readings.npz"):
        words = [CAVITY, data, "--truth", FIXTURES / "cavity_truth.npz", "--out", tmp_path, *cheap]
        assert main(["reconstruct", *map(str, words)]) == 0
        errors.append(json.loads((tmp_path / "summary.json").read_text())["errors"]["velocity"])
    assert errors[0] == pytest.approx(errors[1], abs=0.01)
    assert errors[0] < 35  # so coarse a case gives 25


@pytest.mark.parametrize(
    "words",
    [
        "{data}/constant_z.csv",
        "{data}/vtp/walls.pvd --viscosity 1e-3",
        "{data}/vtp --viscosity 1e-3 --time-step 0.5",
        "{data}/logger/wide.csv --sensors {data}/logger/positions.csv --viscosity 1e-3 --density 1000",
        "{data}/openfoam_kinematic_tau.csv --units tau=m2/s2 --stress-on fluid",
        "{other} --fields tau=S:0,S:1,S:2 p=Q --fields u= --units tau=Pa p=kPa --stress-on wall --density 1000 "
        "--viscosity 1e-3",
    ],
)
def test_flags_bring_the_right_readings_to_the_solver(tmp_path, monkeypatch, words):
    points, arrays = foam_arrays(RIGHT)
    arrays = {"S": -1000 * arrays["wallShearStress"], "Q": arrays["p"], "U": np.ones((3, 3, 3))}
    other, problems = write_paraview(tmp_path, RIGHT.times, points, arrays), []
    monkeypatch.setattr("fdcarleman.cli.reconstruct.solve_and_write", lambda _, problem, *__: problems.append(problem))
    words = shlex.split(words.format(data=shlex.quote(str(DATA)), other=shlex.quote(str(other))))
    assert main(["reconstruct", str(USER_FILES / "control.vtu"), *words, "--out", str(tmp_path / "out")]) == 0
    assert_readings(problems[0].data, RIGHT)


def test_simulate_writes_only_the_quantities_asked_for(tmp_path):
    words = ["--out", str(tmp_path / "a.npz"), "--times", "3", "--steps", "10", "--quantities", "p"]
    assert main(["simulate", str(MESHES / "square.msh"), *words]) == 0
    data = fdc.BoundaryData.load(tmp_path / "a.npz")
    assert data.du_dn is None and data.dp_dn is None and data.p.any()
