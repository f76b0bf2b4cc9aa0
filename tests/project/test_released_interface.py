"""Everything in released.py still works."""

import inspect
import json
import pkgutil
import sys
import warnings
from dataclasses import replace
from importlib import import_module

import firedrake as fd
import flows
import numpy as np
import pytest
import released
from fdcarleman.cli.setting_flags import given_settings
from firedrake.petsc import PETSc
from PIL import Image
from support.paths import FIXTURES, MESHES
from support.small_results import made_up, quietly, square

import fdcarleman as fdc
from fdcarleman import examples
from fdcarleman.cases import paper_case
from fdcarleman.cli import main
from fdcarleman.cli.arguments import parse

SUMMARY_1 = FIXTURES / "summary_v1.json"
ALL_SETTINGS = released.SETTINGS | released.NEWTON_SETTINGS
FIRST_VALUES = {name: values[0] for name, values in released.SETTINGS.items()}


@pytest.fixture(scope="module")
def made():
    """One object of each documented class. The result has a working mesh, and so every file in its output."""
    mesh = square(4)
    case = paper_case("test2", mesh)
    run = fdc.simulate(
        mesh, case.velocity, viscosity=1.0, force=case.force, final_time=0.4, steps=100, noise=0.1, probes=[[0.1, 0.2]]
    )
    result = quietly(square(5, name="own"), run.data, working_mesh=mesh)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fdc.ReconstructionWarning)  # that so coarse a result disagrees
        ahead = fdc.forecast(result, run.data, steps=50)
    solver = fdc.ForwardSolver(fdc.ForwardProblem(mesh, case.velocity, viscosity=1.0, final_time=0.4))
    objects = case, run, run.data, result, ahead, solver, fdc.TimeBasis(4, 0.4), fdc.ConvergenceError("", [{}], result)
    return {type(one).__name__: one for one in (*objects, run.probes)}


@pytest.fixture(scope="module")
def results(made):
    """A result of the paper's method, and one of each stage of the default."""
    mesh, data = square(4), flows.data("test1")
    return {
        "paper": quietly(mesh, data, method="paper", modes=None),
        "picard": made["Reconstruction"],
        "newton": quietly(mesh, replace(data, p=None, dp_dn=None), modes=20, viscosity_tolerance=0),
    }


@pytest.mark.parametrize("module", released.NAMES)
def test_names_are_at_their_import_paths(module):
    for name in released.NAMES[module].split():
        found = getattr(import_module(module), name)
        assert callable(found), name
        assert name not in fdc.__all__ or found is getattr(fdc, name), name


def test_the_packages_list_of_names_has_lost_none():
    assert set(released.NAMES["fdcarleman"].split()) <= set(fdc.__all__)


def test_errors_keep_their_bases():
    assert issubclass(fdc.InputError, ValueError) and issubclass(fdc.ConvergenceError, RuntimeError)
    assert issubclass(fdc.ReconstructionWarning, UserWarning)


@pytest.mark.parametrize("name", released.SIGNATURES)
def test_arguments_keep_their_places_and_defaults(name):
    then = inspect.signature(eval(f"(lambda {released.SIGNATURES[name]}: None)", dict(released.SIGNATURE_CONSTANTS)))
    now = inspect.signature(pkgutil.resolve_name(f"fdcarleman.{name}")).parameters
    for position, old in enumerate(then.parameters.values()):
        new = now[old.name]
        if old.kind is old.KEYWORD_ONLY:
            assert new.kind in (new.KEYWORD_ONLY, new.POSITIONAL_OR_KEYWORD), old.name
        else:
            assert new.kind is old.kind, old.name
        if old.kind is old.POSITIONAL_OR_KEYWORD:
            assert list(now).index(old.name) == position, old.name
        assert old.default is old.empty or new.default == old.default, old.name
    for new in (now[added] for added in now.keys() - then.parameters.keys()):
        assert new.default is not new.empty or new.kind is new.VAR_KEYWORD, f"{new.name} is new, and required"


@pytest.mark.parametrize("kind", released.ATTRIBUTES)
def test_objects_keep_their_attributes(kind, made):
    assert [name for name in released.ATTRIBUTES[kind].split() if not hasattr(made[kind], name)] == []


@pytest.mark.parametrize("maker", released.RESULT_KEYS)
def test_a_result_keeps_the_keys_of_its_records(maker, results):
    result = results[maker]
    assert (result.history[-1]["stage"] == "newton") == (maker == "newton")
    records = {"history": result.history[-1], "fit": result.fit, "settings": result.settings}
    for name, keys in released.RESULT_KEYS[maker].items():
        assert set(keys.split()) - records[name].keys() == set(), name
    assert {*ALL_SETTINGS, *released.SETTINGS_WITHOUT_A_FLAG} - result.settings.keys() == set()


def test_each_setting_is_used_as_given(made):
    result = quietly(square(4), made["BoundaryData"], **FIRST_VALUES)
    for name, value in FIRST_VALUES.items():
        assert np.array_equal(result.settings[name], value), name
    assert result.settings["residual_reason"]


def test_settings_keep_their_defaults(results):
    for maker, defaults in (("picard", released.DEFAULT_SETTINGS), ("paper", released.PAPER_DEFAULT_SETTINGS)):
        assert {name: results[maker].settings[name] for name in defaults} == defaults


def test_each_petsc_prefix_reaches_a_solver_and_each_event_is_logged(tmp_path):
    def counts():
        return {name: PETSc.Log.Event(name).getPerfInfo()["count"] for name in released.PETSC_EVENTS.split()}

    PETSc.Log.begin()
    database, before = PETSc.Options(), counts()
    options = [
        prefix + ("snes" if "anderson" in prefix else "ksp") + "_error_if_not_converged"
        for prefix in released.PETSC_PREFIXES.split()
    ]
    for name in options:
        database[name] = False  # as by default; even a direct solver reads this one
    try:
        inflow = f"simulate {MESHES / 'square.msh'} --times 3 --steps 10 --inflow 1 --outflow 2".split()
        assert main([*inflow, "--out", str(tmp_path)]) == 0
        small = {"modes": 20, "time_vectors": 5, "viscosity_tolerance": 0}
        iterative = {"solver_parameters": {"velocity_mat_type": "matfree"}, "max_iterations": 1}
        quietly(square(4), flows.data("test1"), **small | iterative)
        fast = quietly(square(4), flows.data("speed60"), newton=True, **small)
        assert {record["stage"] for record in fast.history} == {"picard", "anderson", "newton"}
        assert [name for name in options if not database.used(name)] == []
    finally:
        for name in options:
            del database[name]
    assert [name for name, count in counts().items() if count == before[name]] == []


@pytest.mark.parametrize("name", ALL_SETTINGS)
def test_a_setting_keeps_its_values_and_its_flag(name, made):
    problem = fdc.InverseProblem(square(4), made["BoundaryData"])
    for value in ALL_SETTINGS[name]:
        fdc.InverseSolver(problem, **{name: value})
        words = [f"--{name.replace('_', '-')}", *map(str, np.atleast_1d(value))]
        for command in ("reconstruct", "demo"):
            arguments, _ = parse([*released.COMMANDS[command].split(), *words])
            assert given_settings(arguments) == {name: value}


@pytest.mark.parametrize("command", released.COMMANDS)
def test_flags_keep_their_values_and_defaults(command):
    line = released.COMMANDS[command].split()
    arguments, _ = parse(line)
    assert {name: getattr(arguments, name) for name in released.FLAG_DEFAULTS[command]} == (
        released.FLAG_DEFAULTS[command]
    )
    for words, value in released.FLAGS[command].items():
        arguments, for_petsc = parse([*line, *words.split(), "-log_view"])
        assert getattr(arguments, words.split()[0].lstrip("-").replace("-", "_")) == value, words
        assert for_petsc == ["-log_view"]


@pytest.mark.parametrize("flag", released.PRINTING_FLAGS)
def test_a_flag_that_only_prints(flag, capsys):
    with pytest.raises(SystemExit, match="0"):
        parse([flag])
    assert "fdcarleman" in capsys.readouterr().out


def test_the_flags_of_simulate_do_what_its_arguments_do(tmp_path):
    flags = "--case test3 --viscosity 2 --final-time 0.1 --peak-speed 3 --times 5 --sensors 12 --degree 3 --steps 10"
    flags += " --noise 0.05 --seed 3 --quantities du_dn p"
    assert main(["simulate", str(MESHES / "square.msh"), "--out", str(tmp_path / "a.npz"), *flags.split()]) == 0
    found, mesh = fdc.BoundaryData.load(tmp_path / "a.npz"), examples.mesh("square")
    case, times = paper_case("test3", mesh), np.linspace(0, 0.1, 5)
    problem = fdc.ForwardProblem(
        mesh, fd.Constant(3) * case.velocity, viscosity=2, force=case.force, start_time=7, final_time=7.1
    )
    solver = fdc.ForwardSolver(problem, degree=3, steps=10)
    expected = solver.solve(sensors=12, times=7 + times, noise=0.05, seed=3, quantities=("du_dn", "p")).data
    assert found.viscosity == 2 and found.dp_dn is None
    np.testing.assert_allclose(found.times, times)
    for name in ("points", "du_dn", "p"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-8, err_msg=name)


def test_a_forecast_takes_petsc_options_under_its_prefix(made):
    options = {"solver_parameters": {"ksp_type": "nonesuch"}, "options_prefix": "ahead_"}
    with pytest.raises(fdc.InputError, match="PETSc refused the options under -ahead_"):
        fdc.forecast(made["Reconstruction"], made["BoundaryData"], steps=50, **options)


def test_output_replaces_a_version_1_folder_and_keeps_its_files_and_keys(made, tmp_path):
    for name in json.loads(SUMMARY_1.read_bytes())["files"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("earlier")
    (tmp_path / "notes.txt").write_text("the user's")
    result, ahead = made["Reconstruction"], made["Forecast"]
    with pytest.raises(fdc.InputError, match="not listed"):  # only the summary makes these files ours
        fdc.write_output(result, tmp_path)

    (tmp_path / "summary.json").write_bytes(SUMMARY_1.read_bytes())
    summary = fdc.write_output(result, tmp_path, truth=made["Simulation"], forecast=ahead)
    files = {path.relative_to(tmp_path).as_posix(): path.read_bytes() for path in tmp_path.rglob("*.*")}
    assert files.pop("notes.txt") == b"the user's" and b"earlier" not in files.values()
    assert set(released.FILES.split()) <= files.keys() == set(summary["files"])

    records = {"summary": summary, "readings": ahead.readings, "reading": ahead.readings["du_dn"]}
    records |= {name: summary[name] for name in ("errors", "forecast", "mesh", "versions")}
    for name, keys in released.KEYS.items():
        assert set(keys.split()) <= records[name].keys(), name

    with fd.CheckpointFile(str(tmp_path / "result.h5"), "r") as file:
        mesh = file.load_mesh("own")
        for name in released.SAVED_FUNCTIONS.split():
            assert fd.norm(file.load_function(mesh, name)) == pytest.approx(fd.norm(getattr(result, name))), name


@pytest.mark.parametrize("name", released.EXAMPLE_MESHES.split())
def test_an_example_mesh_loads(name):
    assert examples.mesh(name).geometric_dimension == (3 if name == "cube" else 2)


@pytest.mark.parametrize("name", released.EXAMPLE_FLOWS.split())
def test_an_example_flow_has_readings_and_a_truth(name):
    data, truth = examples.flow(name)
    assert data.du_dn.any() and data.p.any() and data.viscosity > 0
    assert truth["u0"].shape == truth["points"].shape == (len(truth["p0"]), data.points.shape[1])


@pytest.mark.parametrize("words", released.SCRIPT_FLAGS)
def test_a_scripts_flags_keep_their_values(words, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["mine.py", *words.split()])
    with examples.command_line(None, method=True, quick={"N": 20}) as args:
        found = vars(args)
    assert {name: found[name] for name in released.SCRIPT_FLAGS[words]} == released.SCRIPT_FLAGS[words]
    assert found["settings"].get("N") == (20 if found["quick"] else None)


def test_the_vorticity_is_drawn_in_as_many_frames_as_asked_for(tmp_path):
    result = made_up(square(2))
    examples.draw_vorticity(result, tmp_path, frames=3, end=10.5)
    assert {path.name for path in tmp_path.iterdir()} == set(released.VORTICITY_FILES.split())
    with Image.open(tmp_path / "vorticity.gif") as animation:
        assert animation.n_frames == 3
    with pytest.raises(fdc.InputError, match="outside"):
        examples.draw_vorticity(result, tmp_path, end=11)
