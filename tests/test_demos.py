import json
import runpy
import subprocess
import sys
from pathlib import Path

import firedrake as fd
import pytest

from fdcarleman.cases import paper_case

ROOT = Path(__file__).parents[1]
DEMOS, MESHES = ROOT / "demos", ROOT / "meshes"

# Each demo's flags, and bounds in percent on its errors of velocity and pressure with --quick.
RUNS = {
    "paper_test1": (["--method", "paper"], 42, 75),
    "paper_test2": ([], 6, 28),
    "paper_test3": ([], 17, 30),
    "disk": ([], 30, 12),
    "hole": ([], 7, 13),
    "lshape": ([], 17, 13),
    "partial_wall": ([], 25, 14),
    "channel": ([], 6, 8),
    "cube": ([], 58, 75),
}


@pytest.fixture
def run(monkeypatch, tmp_path):
    """run(name, *words) runs a demo in this process, from an empty folder, and returns its variables."""
    monkeypatch.syspath_prepend(DEMOS)
    monkeypatch.chdir(tmp_path)

    def run(name, *words):
        monkeypatch.setattr(sys, "argv", [name, *map(str, words)])
        return runpy.run_path(str(DEMOS / f"{name}.py"), run_name="__main__")

    return run


def summary_in(folder):
    return json.loads(Path(folder, "summary.json").read_text())


@pytest.mark.parametrize("name", sorted({path.stem for path in DEMOS.glob("*.py")} - {"common"}))
def test_a_demo_recovers_its_flow(name, run, capsys):
    words, velocity, pressure = RUNS[name]
    variables = run(name, "--quick", *words)
    summary = summary_in(f"out/{name}")
    errors = summary["errors"]
    assert summary["converged"]
    assert "paper" not in words or summary["settings"]["method"] == "paper"
    assert f"velocity {errors['velocity']:.1f}%" in capsys.readouterr().out

    if name.startswith("paper_"):  # the formulas in the script are the paper's
        case, dx = paper_case(name.removeprefix("paper_"), variables["fine"]), fd.dx(degree=4)
        gaps = variables["u0"] - case.velocity, variables["f"] - case.force
        assert fd.assemble(sum(fd.inner(gap, gap) for gap in gaps) * dx) < 1e-10
    assert errors["velocity"] < velocity and errors["pressure"] < pressure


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


def test_a_demo_takes_a_mesh_and_petsc_options_under_mpiexec(tmp_path):
    def launch(*words, launcher=()):
        command = [*launcher, sys.executable, DEMOS / "disk.py", "--quick", *words]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=900)

    misspelt = launch("--mseh", MESHES / "square.msh")
    assert misspelt.returncode == 2 and "did you mean --mesh?" in misspelt.stderr

    options = ["-fdc_pressure_pc_type", "lu", "-fdc_pressure_ksp_view", "-fdc_velocity_kps_view", "-nonsense", "1"]
    done = launch(*options, "--mesh", MESHES / "square.msh", "--out", "here", launcher=["mpiexec", "-n", "2"])
    assert done.returncode == 0, done.stderr
    assert "type: lu" in done.stdout and done.stdout.count("relative L2 errors") == 1
    unused = [line.split()[-1] for line in done.stderr.splitlines() if "unused PETSc option" in line]
    assert sorted(unused) == ["-fdc_velocity_kps_view", "-nonsense"]
    summary = summary_in(tmp_path / "here")
    assert (summary["ranks"], summary["mesh"]["cells"]) == (2, 120)
    assert summary["errors"]["velocity"] < 18
