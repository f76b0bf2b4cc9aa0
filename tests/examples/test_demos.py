import ast
import json
import runpy
import shutil
import subprocess
import sys
from importlib import resources
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
from records import RECORDS
from support.paths import CHECKOUT, MESHES
from support.recovery import MARGIN

import fdcarleman as fdc
from fdcarleman import examples
from fdcarleman.cases import paper_case

pytestmark = pytest.mark.long

DEMOS = CHECKOUT / "demos"
NAMES = sorted(path.stem for path in DEMOS.glob("*.py"))

# Each demo's flags, and bounds in percent on its errors of velocity and pressure with --quick.
# A bound is at most 1.4 times the error that was measured.
RUNS = {
    "paper_test1": (["--method", "paper"], 42, 75),
    "paper_test2": ([], 4.2, 26),
    "paper_test3": ([], 16, 30),
    "own_weight": ([], 18, 28),
    "disk": ([], 5.7, 3.8),
    "hole": ([], 4.8, 13),
    "lshape": ([], 4.4, 7.3),
    "partial_wall": ([], 6.7, 18),
    "channel": ([], 6, 1.55),
    "cube": ([], 58, 75),
    "vessel": ([], 34, 32),
    "cavity": ([], 6.3, 4.6),
    "vortex_street": ([], 9, 15.5),
    "free_stream": ([], 2.6, 14),
}
# The errors in percent that the docs give for a demo without flags. The slowest comes first.
HEADLINES = {
    "vortex_street": {"velocity": 4.4},
    "cube": {"velocity": 5.1, "pressure": 8.6},
    "cavity": {"velocity": 3.3},
}


@pytest.fixture
def run(monkeypatch, tmp_path):
    """run(name, *words) runs a lone copy of a demo in this process, and returns its variables."""
    monkeypatch.chdir(tmp_path)

    def run(name, *words):
        monkeypatch.setattr(sys, "argv", [name, *map(str, words)])
        return runpy.run_path(str(shutil.copy(DEMOS / f"{name}.py", tmp_path)), run_name="__main__")

    return run


def summary_in(folder):
    return json.loads(Path(folder, "summary.json").read_text())


@pytest.mark.parametrize("name", HEADLINES)
def test_a_demo_at_full_size_has_its_documented_error(name, run):
    run(name)
    summary = summary_in(f"out/{name}")
    assert summary["converged"] and summary["warnings"] == []
    for field, figure in HEADLINES[name].items():
        assert summary["errors"][field] <= figure + MARGIN, field


@pytest.mark.parametrize("name", RUNS)
def test_a_demo_recovers_its_flow(name, run, capfd):
    words, velocity, pressure = RUNS[name]
    variables = run(name, "--quick", *words)
    summary = summary_in(f"out/{name}")
    errors = summary["errors"]
    assert summary["converged"]
    assert "paper" not in words or summary["settings"]["method"] == "paper"
    assert f"velocity {errors['velocity']:.1f}%" in capfd.readouterr().out

    if name == "own_weight":  # the weight reaches the solver
        assert abs(errors["pressure"] - variables["unweighted"]["pressure"]) > 1
        assert variables["unweighted"]["velocity"] < 18

    if name.startswith("paper_"):  # the formulas in the script are the paper's
        case, dx = paper_case(name.removeprefix("paper_"), variables["fine"]), fd.dx(degree=4)
        gaps = variables["u0"] - case.velocity, variables["f"] - case.force
        assert fd.assemble(sum(fd.inner(gap, gap) for gap in gaps) * dx) < 1e-10
    assert errors["velocity"] < velocity and errors["pressure"] < pressure


def test_the_pulse_demo_has_the_published_drag_and_lift(run):
    """V. John's, of 2004. Its velocity starts from rest, so it has no relative error there."""
    variables, summary = run("pulse"), summary_in("out/pulse")
    assert summary["warnings"] == [] and Path("out/pulse/flow.gif").exists()
    assert variables["drag"] == pytest.approx(2.951, rel=0.03) and variables["lift"] == pytest.approx(0.478, rel=0.15)
    errors, covered, _ = zip(*RECORDS["pulse"].field_scores(variables["result"]).values(), strict=True)
    assert max(errors) < 7 and sum(covered) > 0.75 * len(covered)


def test_the_bend_demo_follows_a_beat_from_twelve_taps(run):
    variables = run("bend")
    result, truth, times = variables["result"], variables["truth"], variables["readings"].times[::10]
    assert result.warnings == []
    rates = truth["flow_rate"][::10]
    assert np.linalg.norm(result.flow_rate("outlet", times)[0] - rates) < 0.04 * np.linalg.norm(rates)
    cells, weights = fd.PointEvaluator(result.mesh, truth["points"], tolerance=0.2), truth["weights"]
    for t, true in zip(truth["times"][1:].clip(*result.window), truth["u"][1:], strict=True):
        error, deviation = cells.evaluate(result.velocity(t)) - true, cells.evaluate(result.velocity_std(t))
        assert np.sum(weights @ error**2) < 0.07**2 * np.sum(weights @ true**2)
        assert np.average(np.all(np.abs(error) <= 2 * deviation, axis=1), weights=weights) > 0.75


@pytest.mark.filterwarnings("ignore::fdcarleman.ReconstructionWarning")  # that the mesh is coarse
def test_the_contraction_demo_converges_only_with_the_wall_weight(run):
    factors = run("contraction", "--quick")["factors"]
    assert factors["wall"][1] < 0.8 and min(factors["wall"][0], *factors["scaled"], *factors["literal"]) > 1.2
    assert Path("out/contraction/contraction.png").exists()


def test_the_heat_demo_recovers_its_initial_state(run):
    assert run("heat", "--quick")["error"] < 5.5


@pytest.mark.filterwarnings("ignore::fdcarleman.ReconstructionWarning")
def test_the_nozzles_taps_are_covered_or_warned_of_and_one_station_mends_them(run):
    variables = run("fda_nozzle")
    for result in variables["results"].values():
        rate, deviation = (value / variables["NOMINAL_RATE"] for value in result.flow_rate("outflow"))
        is_covered = abs(rate - 1) < 2.5 * (deviation**2 + 0.05**2) ** 0.5
        assert is_covered or any("laminar flow" in text and "worst in p at" in text for text in result.warnings)
    assert variables["distances"]["trial 243 and one station"] < 0.09 and Path("out/fda_nozzle/profiles.png").exists()


def test_every_demo_is_run():
    assert sorted([*RUNS, "bend", "contraction", "fda_nozzle", "heat", "pulse"]) == NAMES


@pytest.mark.parametrize("name", NAMES)
def test_a_demo_imports_public_names_at_its_top(name):
    public = {"firedrake", "numpy", "fdcarleman", "fdcarleman.cases", "fdcarleman.output", "gmsh"}
    public |= {"matplotlib.figure", "meshio", *sys.stdlib_module_names}
    script = ast.parse((DEMOS / f"{name}.py").read_text(encoding="utf-8"))
    for node in ast.walk(script):
        if isinstance(node, ast.Import | ast.ImportFrom):
            modules = {node.module} if isinstance(node, ast.ImportFrom) else {alias.name for alias in node.names}
            assert node in script.body and modules <= public
        assert not (isinstance(node, ast.Attribute) and node.attr.startswith("_"))


def test_the_packaged_meshes_are_those_in_meshes():
    packaged = resources.files("fdcarleman.mesh.packaged")
    originals = {path.name: path.read_bytes() for path in MESHES.glob("*.msh")}
    assert {path.name: path.read_bytes() for path in packaged.iterdir() if path.suffix == ".msh"} == originals


@pytest.mark.parametrize("name", ["disc", "disk.msh", "../meshes/disk", None])
def test_an_unknown_mesh_is_refused_with_the_names(name):
    with pytest.raises(fdc.InputError, match="the names are annulus, .*disk"):
        examples.mesh(name)


def test_the_forward_degree_is_above_the_default():
    assert [examples.forward_degree(mesh) for mesh in (fd.UnitSquareMesh(2, 2), fd.UnitCubeMesh(1, 1, 1))] == [6, 5]


@pytest.mark.parametrize("flag", ["-h", "--help"])
def test_help_gives_the_mathematics_and_the_flags(flag, run, capsys):
    with pytest.raises(SystemExit) as stop:
        run("paper_test1", flag)
    text = capsys.readouterr().out
    assert stop.value.code == 0
    assert all(word in text for word in ("div u = 0", "--out", "--quick", "--mesh", "--method"))


@pytest.mark.parametrize(("error", "status"), [(fdc.ConvergenceError("it diverged"), 3), (KeyboardInterrupt(), 130)])
def test_a_failure_ends_a_demo_with_the_commands_status(error, status, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(sys, "argv", ["mine.py", "--out", str(tmp_path)])
    with pytest.raises(SystemExit) as stop, examples.command_line(None):
        raise error
    assert stop.value.code == status
    assert capsys.readouterr().err == ("fdcarleman: error: it diverged\n" if status == 3 else "")


@pytest.mark.parametrize(
    ("name", "words", "message"),
    [
        ("paper_test2", ["--mesh", MESHES / "disk.msh"], "is set in the square"),
        ("hole", ["--mesh", "absent.msh"], "absent.msh"),
        ("channel", ["--mesh", MESHES / "disk.msh"], "there is no flag --mesh"),
        ("disk", ["-quick"], "did you mean --quick?"),
    ],
)
def test_bad_input_is_refused_in_one_line(name, words, message, run, capsys):
    with pytest.raises(SystemExit) as stop:
        run(name, *words)
    (line,) = capsys.readouterr().err.splitlines()
    assert stop.value.code == 2 and message in line
    assert not Path("out", name).exists()


@pytest.mark.mpiexec
def test_a_copied_demo_takes_a_mesh_and_petsc_options_under_mpiexec(tmp_path):
    script = shutil.copy(DEMOS / "disk.py", tmp_path / "mine.py")

    def launch(*words):
        command = ["mpiexec", "-n", "2", sys.executable, script, "--quick", *words]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=900)

    misspelt = launch("--mseh", MESHES / "square.msh")
    assert misspelt.returncode == 2 and misspelt.stderr.count("did you mean --mesh?") == 1
    assert not misspelt.stdout and "Traceback" not in misspelt.stderr

    options = ["-fdc_pressure_pc_type", "lu", "-fdc_pressure_ksp_view", "-fdc_velocity_kps_view", "-nonsense", "1"]
    done = launch(*options, "--mesh", MESHES / "square.msh", "--out=here")
    assert done.returncode == 0, done.stderr
    assert "type: lu" in done.stdout and done.stdout.count("relative L2 errors") == 1
    unused = [line.split()[-1] for line in done.stderr.splitlines() if "unused PETSc option" in line]
    assert sorted(unused) == ["-fdc_velocity_kps_view", "-nonsense"]
    assert "Option left" not in done.stdout + done.stderr
    summary = summary_in(tmp_path / "here")
    assert (summary["ranks"], summary["mesh"]["cells"]) == (2, 120)
    assert summary["errors"]["velocity"] < 18 and summary["errors"]["pressure"] < 8.3
