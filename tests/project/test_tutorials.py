"""The notebooks run as written, and find what their text says."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from support.paths import CHECKOUT

FIGURES = {"logger": 3, "openfoam": 1, "channel": 3}


def renew(notebook):
    command = [sys.executable, CHECKOUT / "scripts" / "run_tutorials.py", notebook]
    return subprocess.run(command, capture_output=True, text=True, timeout=900)


def assert_has_its_output(path):
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert [output for output in outputs if output.get("name") == "stderr" or output.output_type == "error"] == []
    kinds = [kind for output in outputs for kind in output.get("data", {})]
    assert sum(kind.startswith("image/") for kind in kinds) == FIGURES[path.stem]
    assert path.stat().st_size < 500_000


def summary_from(name, case, folder):
    shutil.copytree(CHECKOUT / "tutorials" / case, folder / case)
    notebook = Path(shutil.copy(CHECKOUT / "tutorials" / f"{name}.ipynb", folder))
    run = renew(notebook)
    assert run.returncode == 0, run.stderr
    assert_has_its_output(notebook)
    summary = json.loads((folder / "out" / case / "summary.json").read_text())
    assert summary["fit"]["consistent"]
    return summary


@pytest.mark.long
def test_the_loggers_faults_are_found_and_its_flow_is_recovered(tmp_path):
    summary = summary_from("logger", "tank", tmp_path)
    (warning,) = summary["warnings"]
    assert "wired backwards" in warning and summary["fit"]["suspect_sensors"] == [34]
    assert summary["fit"]["spikes"] == 3 and summary["forecast"]["agrees"]
    assert summary["viscosity"] == pytest.approx(1.04e-3, rel=0.03)
    assert summary["errors"]["velocity"] < 9 and summary["errors"]["pressure"] < 3


@pytest.mark.long
def test_openfoams_vortex_is_recovered(tmp_path):
    summary = summary_from("openfoam", "cavity", tmp_path)
    assert summary["warnings"] == []
    assert summary["viscosity"] == 0.01 and summary["forecast"]["agrees"]
    assert summary["errors"]["velocity"] < 8 and summary["errors"]["pressure"] < 2


@pytest.mark.long
def test_the_channels_flow_rate_is_found_from_its_taps(tmp_path):
    summary = summary_from("channel", "channel", tmp_path)
    assert summary["warnings"] == [] and "flow.gif" in summary["files"]
    error = re.search(r"the flow rate is ([\d.]+)% off", (tmp_path / "channel.ipynb").read_text())
    assert float(error[1]) < 1.5


@pytest.mark.parametrize("name", FIGURES)
def test_a_notebook_is_stored_with_its_output(name):
    assert_has_its_output(CHECKOUT / "tutorials" / f"{name}.ipynb")


def test_output_with_a_local_path_is_not_stored(tmp_path):
    path, cell = tmp_path / "leaky.ipynb", nbformat.v4.new_code_cell("import os; print(os.path.abspath('log.csv'))")
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), path)
    before, run = path.read_text(), renew(path)
    assert run.returncode and "shows a local path" in run.stderr
    assert path.read_text() == before


def test_a_collision_in_the_kernel_cache_leaves_no_trace(tmp_path):
    source = (
        "from loopy.codegen import code_gen_cache as cache\ntry: cache._collision_check(1, 2)\nexcept KeyError: pass"
    )
    path = tmp_path / "collision.ipynb"
    nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)]), path)
    assert renew(path).returncode == 0
    assert nbformat.read(path, as_version=4).cells[0].outputs == []
