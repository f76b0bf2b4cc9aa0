"""The names, keywords, attributes and flags that the user docs show exist, and the snippets run."""

import ast
import inspect
import re
import shlex
import warnings
from dataclasses import fields
from pkgutil import resolve_name

import pytest
from support.paths import CHECKOUT

import fdcarleman as fdc
from fdcarleman.cli import main
from fdcarleman.cli.flags import add_commands
from fdcarleman.problem.settings import TABLE
from fdcarleman.runtime.command_line import Parser

PAGES = {path.name: path.read_text() for path in [CHECKOUT / "README.md", *(CHECKOUT / "docs").glob("*.md")]}
TEXT = "\n".join(PAGES.values())
SNIPPETS = re.findall(r"```python\n(.*?)```", TEXT, re.DOTALL) + re.findall(r"`(fdc\.[^`]*\))`", TEXT)


def found(pattern, text=TEXT):
    matches = set(re.findall(pattern, text, re.MULTILINE))
    assert matches, f"the docs have no {pattern}"
    return sorted(matches)


def test_the_names_exist():
    names = found(r"^\.\. auto\w+:: fdcarleman\.([\w.]+)") + found(r"\bfdc\.(\w+(?:\.\w+)*)")
    assert all(resolve_name(f"fdcarleman.{name}") is not None for name in names)


def test_the_reference_has_every_public_name():
    assert set(fdc.__all__) <= set(found(r"^\.\. auto\w+:: fdcarleman\.(\w+)"))


@pytest.mark.long
@pytest.mark.parametrize("page", sorted(name for name, text in PAGES.items() if "```python" in text))
def test_a_pages_snippets_run_in_order(page, tmp_path, monkeypatch):
    """They run as in a clone, after any `simulate` command on the page. Only the laboratory's readings may warn."""
    for folder in ("meshes", "tutorials"):
        (tmp_path / folder).symlink_to(CHECKOUT / folder)
    monkeypatch.chdir(tmp_path)
    for line in re.findall(r"^fdcarleman (simulate .*)", PAGES[page], re.MULTILINE):
        assert main(shlex.split(line)) == 0
    names = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if page == "nozzle.md" else "error", fdc.ReconstructionWarning)
        for snippet in re.findall(r"```python\n(.*?)```", PAGES[page], re.DOTALL):
            exec(compile(snippet, page, "exec"), names)


def test_the_versions_agree():
    version = re.search(r"^## (.*)", (CHECKOUT / "CHANGELOG.md").read_text(), re.MULTILINE)[1]
    for name in ("setup.cfg", "CITATION.cff"):
        assert found(r"^version ?[=:] (.*)", (CHECKOUT / name).read_text()) == [version]


def test_the_calls_take_the_arguments_that_are_shown():
    nodes = (node for snippet in SNIPPETS for node in ast.walk(ast.parse(snippet)) if isinstance(node, ast.Call))
    calls = [node for node in nodes if re.fullmatch(r"fdc\.[\w.]+", ast.unparse(node.func))]
    assert calls
    settings = TABLE.keys() | inspect.signature(fdc.InverseProblem).parameters.keys()  # `design` passes these on
    for call in calls:
        signature = inspect.signature(resolve_name(ast.unparse(call.func).replace("fdc", "fdcarleman", 1)))
        bound = signature.bind_partial(*call.args, **{word.arg: None for word in call.keywords if word.arg})
        assert bound.arguments.get("settings", {}).keys() <= settings, ast.unparse(call)


def test_a_result_has_the_attributes_that_are_shown():
    table = re.search(r"^\| ?Attribute.*?\n\n", PAGES["interface.md"], re.MULTILINE | re.DOTALL)[0]
    shown = found(r"`(\w+)", " ".join(found(r"^\|(.*?)\|", table))) + found(r"(?<![/\w])result\.(?!h5)(\w+)")
    assert set(shown) <= {*dir(fdc.Reconstruction), *(field.name for field in fields(fdc.Reconstruction))}


def test_the_settings_that_are_shown_exist():
    table = re.search(r"^\| ?Setting.*?\n\n", PAGES["interface.md"], re.MULTILINE | re.DOTALL)[0]
    assert set(found(r"^\| ?`(\w+)`", table)) <= TABLE.keys()


@pytest.fixture(scope="module")
def flags():
    commands = add_commands(Parser(prog="fdcarleman"))
    return {name: set(parser._option_string_actions) for name, parser in commands.items()}


def test_the_command_lines_have_only_their_commands_flags(flags):
    shell = "".join(re.findall(r"```sh\n(.*?)```", TEXT, re.DOTALL)).replace("\\\n", "")
    for line in found(r"\bfdcarleman ([a-z].*)", shell):
        command, *words = shlex.split(line, comments=True)
        assert {word.split("=")[0] for word in words if word.startswith("--")} <= flags[command], line


def test_the_commands_page_has_only_its_flags(flags):
    assert set(found(r"`(--[\w-]+)", PAGES["command.md"])) <= {"--version"}.union(*flags.values())
