"""`help` tells a user every argument of every public call."""

import inspect
import pydoc
import re
from dataclasses import fields, is_dataclass
from importlib import import_module

import pytest
from support.paths import CHECKOUT

import fdcarleman as fdc
from fdcarleman import cases
from fdcarleman.problem.settings import TABLE

PACKAGES = ("fdcarleman", "fdcarleman.data", "fdcarleman.examples", "fdcarleman.flow", "fdcarleman.output")
# Only the package builds these, so the arguments of their constructors are not public.
RESULTS = (fdc.Design, fdc.Forecast, fdc.ParabolicSolution, fdc.Reconstruction, fdc.Simulation)
API = (CHECKOUT / "docs" / "api.md").read_text()


def public_calls():
    """Every public function and class, and each class's own public methods and properties."""
    found = [getattr(package, name) for package in map(import_module, PACKAGES) for name in package.__all__]
    found += [getattr(cases, name) for name in re.findall(r":: fdcarleman\.cases\.(\w+)", API)]
    calls = {one.__name__: one for one in found if callable(one)}
    for owner in filter(inspect.isclass, found):
        for name, member in vars(owner).items():
            if (name == "__call__" or not name.startswith("_")) and hasattr(member, "__get__"):
                calls[f"{owner.__name__}.{name}"] = getattr(owner, name)
    return calls


CALLS = public_calls()


def arguments_of(call):
    if not callable(call) or call in RESULTS or (inspect.isclass(call) and not inspect.isfunction(call.__init__)):
        return []
    return [name for name in inspect.signature(call).parameters if name != "self"]


def has_entry(name, text):
    return re.search(rf"^\s+\**{name}: \S", text, re.MULTILINE)


@pytest.mark.parametrize("name", sorted(CALLS))
def test_a_docstring_has_an_entry_for_each_argument(name):
    call = CALLS[name]
    assert call.__doc__ and not call.__doc__.startswith(f"{name}("), "no docstring"  # a dataclass makes one up
    wanted = [argument for argument in arguments_of(call) if (name, argument) != ("reconstruct", "settings")]
    assert [argument for argument in wanted if not has_entry(argument, call.__doc__)] == []


@pytest.mark.parametrize("name", sorted(name for name, call in CALLS.items() if is_dataclass(call)))
def test_a_dataclass_documents_its_attributes(name):
    public = [field.name for field in fields(CALLS[name]) if not field.name.startswith("_")]
    assert [attribute for attribute in public if not has_entry(attribute, CALLS[name].__doc__)] == []


def test_help_on_reconstruct_lists_every_setting():
    text = pydoc.render_doc(fdc.reconstruct, renderer=pydoc.plaintext)
    assert [name for name in TABLE if not has_entry(name, text)] == []


def test_the_manuals_table_of_settings_is_the_codes():
    manual = (CHECKOUT / "docs" / "interface.md").read_text()
    assert [
        name for name, row in TABLE.items() if f"|`{name}`|{row.values.text}|{row.default}|{row.meaning}" not in manual
    ] == []
