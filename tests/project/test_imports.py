"""The package has no circle of imports, and some parts may not import others.

The source is read, not run, so imports inside functions and under TYPE_CHECKING count too.
"""

import ast
from fnmatch import fnmatchcase
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import pytest
from support.paths import CHECKOUT

# Nothing in the first may import the second, even by way of other modules. A name stands for all that is under it.
FORBIDDEN = [
    ("fdcarleman.cli", "fdcarleman.examples"),
    ("fdcarleman.examples", "fdcarleman.cli"),
    ("fdcarleman.data", "firedrake"),
    ("tests", "tests.*test_*"),
]

# The folders that pytest puts on the path, where a module has a shorter name too.
SEARCHED = ("", "tests.", "tests.reference.")
FILES = {
    ".".join(path.relative_to(CHECKOUT).with_suffix("").parts).removesuffix(".__init__"): path
    for folder in ("fdcarleman", "tests")
    for path in sorted((CHECKOUT / folder).rglob("*.py"))
}


def named_by(source):
    """The modules that a source text names in its imports. "from a import b" names a.b if that is one, and else a."""
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):  # ruff forbids relative ones
            full = (f"{node.module}.{alias.name}" for alias in node.names)
            names |= {name if in_checkout(name) in FILES else node.module for name in full}
    return set(map(in_checkout, names))


def in_checkout(name):
    return next((start + name for start in SEARCHED if start + name in FILES), name)


def with_packages(names):
    """Importing a module runs the packages around it. The top one loads a module only when a name of it is used."""
    return {name.rsplit(".", cut)[0] for name in names for cut in range(name.count(".") + 1)} - {"fdcarleman"}


NAMED = {name: named_by(path.read_bytes()) for name, path in FILES.items()}
# The top package stands for the modules that its public names come from.
NAMED["fdcarleman"] |= {
    f"fdcarleman.{node.module}" for node in ast.parse((CHECKOUT / "fdcarleman" / "__init__.pyi").read_bytes()).body
}
IMPORTS = {name: with_packages(names) for name, names in NAMED.items()}


def is_under(name, pattern):
    return fnmatchcase(name, pattern) or fnmatchcase(name, f"{pattern}.*")


def chains(importer, target):
    """The shortest ways in which the modules under `importer` come to import one under `target`."""
    queue = [[name] for name in IMPORTS if is_under(name, importer)]
    assert queue, f"there is no {importer}"
    seen, found = {chain[0] for chain in queue}, []
    for chain in queue:
        for name in sorted(IMPORTS.get(chain[-1], ())):
            if is_under(name, target):
                found.append(" → ".join([*chain, name]))
            elif name not in seen:
                seen.add(name)
                queue.append([*chain, name])
    return found


def module(name):
    return name


def top_level(name):
    return ".".join(name.split(".")[:2])


def circle(part_of):
    """A circle among the package's parts, as the imports that close it; or an empty list."""
    graph = {}
    for importer, names in NAMED.items():
        for name in sorted(names):
            if is_under(importer, "fdcarleman") and name in FILES and part_of(name) != part_of(importer):
                graph.setdefault(part_of(importer), {})[part_of(name)] = f"{importer} → {name}"
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return [graph[importer][imported] for imported, importer in pairwise(error.args[1])]
    return []


@pytest.mark.parametrize("part_of", [module, top_level])
def test_there_is_no_circle_of_imports(part_of):
    assert circle(part_of) == []


@pytest.mark.parametrize(
    ("importer", "source", "part_of"),
    [
        ("fdcarleman.errors", "if TYPE_CHECKING:\n    from fdcarleman.checks import real_number", module),
        ("fdcarleman.errors", "def f():\n    from fdcarleman import reconstruct", module),
        ("fdcarleman.problem.new", "from fdcarleman.carleman import kronecker", top_level),
    ],
)
def test_a_circle_would_be_found(importer, source, part_of, monkeypatch):
    monkeypatch.setitem(NAMED, importer, named_by(source))
    assert circle(part_of)


@pytest.mark.parametrize(("importer", "target"), FORBIDDEN)
def test_a_forbidden_import_is_not_made(importer, target):
    assert any(is_under(name, target) for name in set(IMPORTS).union(*IMPORTS.values())), f"there is no {target}"
    assert chains(importer, target) == []


@pytest.mark.parametrize(
    ("importer", "source", "target"),
    [
        ("fdcarleman.cli.demo", "def run():\n    from fdcarleman import examples", "fdcarleman.examples"),
        ("fdcarleman.data.schema", "from fdcarleman.mesh.load import load_mesh", "firedrake"),
        ("tests.data.test_csv", "from data.test_data import fields", "tests.*test_*"),
        ("tests.data.test_csv", "import test_basis", "tests.*test_*"),
    ],
)
def test_such_an_import_would_be_found(importer, source, target, monkeypatch):
    monkeypatch.setitem(IMPORTS, importer, with_packages(named_by(source)))
    assert chains(importer, target)
