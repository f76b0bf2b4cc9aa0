import dataclasses
import json
import subprocess
import sys
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
from support.paths import CHECKOUT, FIXTURES, MESHES
from support.small_results import PERFECT_RIG, contents, made_up, square

import fdcarleman as fdc
from fdcarleman.cli import main
from fdcarleman.cli.arguments import parse
from fdcarleman.fields.hdf5 import load_functions
from fdcarleman.flow.resolution import MAX_UNKNOWNS
from fdcarleman.problem.settings import Settings

SQUARE = str(MESHES / "square.msh")
CHEAP = ["--residual", "projected", "--degree", "3", "--modes", "60", "--time-vectors", "7", "--no-deviations"]
CHEAP += [f"--{name.replace('_', '-')}={size}" for name, size in PERFECT_RIG.items()]


def python(*words, ranks=1):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    return subprocess.run([*launcher, sys.executable, *map(str, words)], cwd=CHECKOUT, capture_output=True, text=True)


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.fixture(scope="module")
def readings(reference, tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "test2.npz"
    fdc.BoundaryData(**reference("test2")[0]).save(path)
    return str(path)


@pytest.mark.parametrize(
    "words", [["--version"], ["-h"], ["reconstruct", "--help"], ["simulate", "-h"], ["demo", "-h"]]
)
def test_help_and_version_do_not_start_firedrake(words):
    run = python("-X", "importtime", "-m", "fdcarleman", *words)
    assert run.returncode == 0 and "fdcarleman" in run.stdout
    assert "firedrake" not in run.stderr and "mpi4py" not in run.stderr


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("", "-a_view -b -1e-3 -c text -log_view :log.txt"),
        ("-log_view", ""),
        ("-fdc_velocity_ksp_type cg", "-fdc_velocity_ksp_view"),
        (f"-options_file {SQUARE} -log_view", "-shift -2"),
    ],
)
def test_petsc_options_are_told_from_ours(before, after):
    line = f"reconstruct {before} {SQUARE} {SQUARE} --carleman-centre -1e1 -2 {after} -N 20 --out o --forecast"
    arguments, petsc = parse(line.split())
    assert petsc == f"{before} {after}".split()
    assert (arguments.N, arguments.carleman_centre, arguments.forecast) == (20, [-10, -2], None)
    assert [arguments.mesh] == arguments.data == [Path(SQUARE)]
    objects = {"carleman_weight", "observations", "unknowns"}
    assert {field.name for field in dataclasses.fields(Settings)} - set(vars(arguments)) == objects


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("MESH DATA --degre 3", "did you mean --degree"),
        ("MESH DATA --visc 3", "no flag --visc"),
        ("MESH DATA -degree 3", "did you mean --degree"),
        ("MESH DATA -carleman_lambda 3", "did you mean --carleman-lambda"),
        ("MESH DATA --degree 1", "degree must be"),
        ("MESH DATA --viscosity -1", "viscosity must be"),
        ("MESH DATA --forecast 0.1", "before the last reading"),
        ("MESH DATA --forecast --outflow 9", "not a tag"),
        ("MESH DATA --outflow 9 --outflow 2", "not a tag"),
        ("MESH DATA --inflow 1 --inflow 3 --inflow-speed 1 --outflow 2", "once for each of the 2"),
        ("MESH DATA --inflow 1 --inflow-speed fast --outflow 2", "a number or a table"),
        ("MESH DATA --inflow 1 --inflow-speed 1", "needs --outflow"),
        ("MESH DATA --slip 2 --outflow 2", "both outflow and slip"),
        ("MESH DATA --mesh-scale 0", "scale must be"),
        ("MESH DATA --force DATA", "lacks force"),
        ("MESH DATA --truth MESH", "not an HDF5 file"),
        ("MESH DATA --initial-guess absent.h5", "no such file"),
        ("MESH DATA --out MESH", "not a folder"),
        ("MESH DATA -options_file absent", "no file"),
        ("MESH absent.npz", "no such file"),
        ("absent.msh DATA", "cannot load the mesh"),
        ("MESH", "required: DATA"),
    ],
)
def test_bad_input_is_one_line_before_any_work(readings, tmp_path, capsys, words, cause):
    words = [{"MESH": SQUARE, "DATA": readings}.get(word, word) for word in words.split()]
    assert main(["reconstruct", "--out", str(tmp_path / "out"), *words]) == 2
    out, err = capsys.readouterr()
    assert not out and err.count("\n") == 1 and cause in err
    assert not contents(tmp_path)


def test_simulate_then_reconstruct_needs_only_a_mesh(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", SQUARE, "--viscosity", "1e-6", "--noise", "0.1", "--steps", "200"]) == 0
    _, *advised = capsys.readouterr().out.splitlines()[-1].split()
    assert main([*advised, *CHEAP, "--force", "square_readings_truth.h5", "--forecast", "5e5"]) == 0
    summary = summary_in(tmp_path / "out")
    assert summary["errors"]["velocity"] < 25  # the cheap settings give 17, and the defaults 5
    assert summary["settings"]["force_known"]
    assert summary["forecast"]["agrees"] and summary["forecast"]["final_time"] == 5e5
    assert "forecast.png" in summary["files"] and "deviations.png" not in summary["files"]


def test_the_inflow_is_parabolic(tmp_path):
    flow = ["--inflow", "1", "--inflow-speed", "2", "--outflow", "2", "--peak-speed", "0"]
    assert main(["simulate", SQUARE, "--out", str(tmp_path / "a.csv"), "--times", "3", "--steps", "10", *flow]) == 0
    data = fdc.BoundaryData.load(tmp_path / "a.csv")
    x, y = data.points.T
    assert np.allclose(data.u[-1], np.c_[2 * (1 - y**2), 0 * y], atol=1e-6)
    assert np.allclose(data.p[-1], 4 * (1 - x), atol=1e-5)
    (pressure,) = load_functions(tmp_path / "a_truth.h5", fd.COMM_WORLD, ("initial_pressure",))
    assert fd.assemble(pressure * fd.dx) == pytest.approx(16, rel=1e-5)


def test_the_inflow_is_taken_on_a_mesh_too_fine_for_a_forward_solve(readings, tmp_path, monkeypatch):
    monkeypatch.setitem(MAX_UNKNOWNS, 2, 10)
    posed = []
    monkeypatch.setattr("fdcarleman.cli.reconstruct.solve_and_write", lambda _, problem, *rest: posed.append(problem))
    flow = ["--inflow", "1", "--inflow-speed", "2", "--outflow", "2"]
    assert main(["reconstruct", SQUARE, str(readings), "--out", str(tmp_path / "out"), *flow]) == 0
    assert posed[0].wall_velocity[1].speed == 2


def test_two_inlets_fill_a_channel_drawn_in_other_units(tmp_path):
    (tmp_path / "speed.csv").write_text("time [ms];speed [cm/s]\n0;0\n1000;300\n")
    flow = f"--inflow 1 --inflow-speed 2 --inflow 3 --inflow-speed {tmp_path / 'speed.csv'} --outflow 2 --slip 4"
    run = f"--mesh-scale 0.5 --final-time 0.5 --times 3 --steps 10 --degree 2 --peak-speed 0 --out {tmp_path / 'a.npz'}"
    assert main(["simulate", SQUARE, *run.split(), *flow.split()]) == 0
    data = fdc.BoundaryData.load(tmp_path / "a.npz")
    x, y = data.points.T
    left, bottom = np.isclose(x, -0.5), np.isclose(y, -0.5)
    assert np.allclose(data.u[-1, left, 0], 2 * (1 - (y[left] - 0.5) ** 2))
    assert np.allclose(data.u[-1, bottom, 1], 1.5 * (1 - 4 * x[bottom] ** 2))


@pytest.mark.mpiexec
def test_two_ranks_take_petsc_options_and_report_the_unused_once(readings, tmp_path):
    (tmp_path / "options").write_text("-fdc_stokes_ksp_view\n-in_a_file 1\n")
    options = ["-options_file", tmp_path / "options", "-log_view", "-fdc_stokes_typo", "-shift", "-2"]
    options += ["--initial-guess", FIXTURES / "result_v1.h5"]
    run = python("-m", "fdcarleman", "reconstruct", SQUARE, readings, "--out", tmp_path, *CHEAP, *options, ranks=2)
    assert run.returncode == 0, run.stderr
    assert "KSP Object: (fdc_stokes_) 2 MPI processes" in run.stdout and "fdc_output" in run.stdout
    assert run.stdout.count("the output is in") == 1 and "never used" not in run.stdout
    unused = [message for message in summary_in(tmp_path)["warnings"] if "unused" in message]
    assert sorted(message.split()[-1] for message in unused) == ["-fdc_stokes_typo", "-in_a_file", "-shift"]
    assert all((run.stdout + run.stderr).count(message) == 1 for message in unused)


def test_a_failed_iteration_saves_its_best_and_exits_non_zero(readings, tmp_path, monkeypatch, capsys):
    best = dataclasses.replace(made_up(square(2)), converged=False)

    def diverge(*_, **__):
        raise fdc.ConvergenceError("it diverged; try a finer mesh", best.history, best)

    monkeypatch.setattr(fdc.InverseSolver, "solve", diverge)
    assert main(["reconstruct", SQUARE, readings, "--out", str(tmp_path)]) == 3
    assert "try a finer mesh" in capsys.readouterr().err
    summary = summary_in(tmp_path)
    assert "finer mesh" in summary["failure"] and len(summary["history"]) == 2
    assert not fdc.load_result(tmp_path / "result.h5").converged


def test_the_demo_prints_its_errors(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("fdcarleman.cli.demo.FORWARD_CELLS", 8)
    assert main(["demo", "--case", "test1", *CHEAP]) == 0
    error = summary_in(tmp_path / "fdcarleman-demo")["errors"]["velocity"]
    assert error < 20 and f"velocity {error:.1f}%" in capsys.readouterr().out
