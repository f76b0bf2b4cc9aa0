"""Everything in released.py still works."""

import inspect
import json
import pkgutil
import warnings
from importlib import import_module

import numpy as np
import pytest
import released
from support.paths import FIXTURES
from support.small_results import quietly, square

import fdcarleman as fdc
from fdcarleman.cases import paper_case
from fdcarleman.cli.arguments import parse
from fdcarleman.cli.setting_flags import given_settings

SUMMARY_1 = FIXTURES / "summary_v1.json"
FIRST_VALUES = {name: values[0] for name, values in released.SETTINGS.items()}


@pytest.fixture(scope="module")
def made():
    """One object of each documented class."""
    mesh = square(4)
    case = paper_case("test2", mesh)
    run = fdc.simulate(mesh, case.velocity, viscosity=1.0, force=case.force, final_time=0.4, steps=100, noise=0.1)
    result = quietly(mesh, run.data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fdc.ReconstructionWarning)  # that so coarse a result disagrees
        ahead = fdc.forecast(result, run.data, steps=50)
    objects = case, run, run.data, result, ahead, fdc.TimeBasis(4, 0.4), fdc.ConvergenceError("", [{}], result)
    return {type(one).__name__: one for one in objects}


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


def test_each_setting_is_used_as_given(made):
    """So are the prefixes of the PETSc solvers that every run has."""
    options = {f"{prefix.removeprefix('fdc_')}ksp_type": "preonly" for prefix in released.PETSC_PREFIXES.split()}
    result = quietly(made["Reconstruction"].mesh, made["BoundaryData"], solver_parameters=options, **FIRST_VALUES)
    for name, value in FIRST_VALUES.items():
        assert np.array_equal(result.settings[name], value), name
    assert result.settings["residual_reason"]
    assert not [message for message in result.warnings if "unused" in message]


def test_settings_keep_their_defaults(made):
    assert {name: made["Reconstruction"].settings[name] for name in released.DEFAULT_SETTINGS} == (
        released.DEFAULT_SETTINGS
    )


@pytest.mark.parametrize("name", released.SETTINGS)
def test_a_setting_keeps_its_values_and_its_flag(name, made):
    problem = fdc.InverseProblem(made["Reconstruction"].mesh, made["BoundaryData"])
    for value in released.SETTINGS[name]:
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

    records = {"summary": summary, "history": result.history[0], "fit": result.fit}
    records |= {"readings": ahead.readings, "reading": ahead.readings["du_dn"]}
    records |= {name: summary[name] for name in ("errors", "forecast", "versions")}
    for name, keys in released.KEYS.items():
        assert set(keys.split()) <= records[name].keys(), name
