"""Constants stand one to a line, and the name of a number has one value in the whole package."""

import ast
from collections import defaultdict

from support.paths import CHECKOUT

ASSIGNMENTS = [
    (path.relative_to(CHECKOUT).as_posix(), node)
    for path in sorted((CHECKOUT / "fdcarleman").rglob("*.py"))
    for node in ast.parse(path.read_bytes()).body
    if isinstance(node, ast.Assign)
]


def is_number(expression):
    constants = [part.value for part in ast.walk(expression) if isinstance(part, ast.Constant)]
    return bool(constants) and all(type(value) in (int, float) for value in constants)


def test_one_constant_stands_on_a_line():
    assert [(path, node.lineno) for path, node in ASSIGNMENTS if isinstance(node.targets[0], ast.Tuple)] == []


def test_no_number_has_two_values():
    values = defaultdict(set)
    for _, node in ASSIGNMENTS:
        if is_number(node.value):
            values[ast.unparse(node.targets[0])].add(ast.unparse(node.value))
    assert values
    assert {name: found for name, found in values.items() if len(found) > 1} == {}
