"""Which parts of the code may not import which. The source is read, not run, so imports inside functions count too."""

import ast
from fnmatch import fnmatchcase

import pytest
from support.paths import CHECKOUT

# Nothing in the first may import the second, even by way of other modules. A name stands for all that is under it.
FORBIDDEN = [
    ("fdcarleman.cli", "fdcarleman.examples"),
    ("fdcarleman.examples", "fdcarleman.cli"),
    ("fdcarleman.data", "firedrake"),
    ("fdcarleman.inverse.newton", "fdcarleman.carleman"),
    ("fdcarleman.inverse.methods.paper", "fdcarleman.inverse.prior"),
    ("fdcarleman.carleman", "fdcarleman.inverse.prior"),
    ("fdcarleman.flow", "fdcarleman.inverse"),
    ("fdcarleman.observe", "fdcarleman.inverse"),
    ("tests", "tests.*test_*"),
]

# The folders that pytest puts on the path, where a module has a shorter name too.
SEARCHED = ("", "tests.", "tests.reference.")
FILES = {
    ".".join(path.relative_to(CHECKOUT).with_suffix("").parts).removesuffix(".__init__"): path
    for folder in ("fdcarleman", "tests")
    for path in sorted((CHECKOUT / folder).rglob("*.py"))
}


def imported_by(source):
    """The full names of what a source text imports, with the packages around them."""
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):  # ruff forbids relative ones
            names |= {f"{node.module}.{alias.name}" for alias in node.names}
    names |= {name.rsplit(".", cut)[0] for name in names for cut in range(1, name.count(".") + 1)}
    names.discard("fdcarleman")  # it loads a module only when one of its names is used
    return {next((start + name for start in SEARCHED if start + name in FILES), name) for name in names}


IMPORTS = {name: imported_by(path.read_bytes()) for name, path in FILES.items()}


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
    monkeypatch.setitem(IMPORTS, importer, imported_by(source))
    assert chains(importer, target)
