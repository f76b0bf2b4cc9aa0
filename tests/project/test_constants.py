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


def test_each_number_of_the_inverse_solver_has_its_own_comment():
    numbers = [
        (path, node.lineno)
        for path, node in ASSIGNMENTS
        if path.split("/")[1] in ("inverse", "inference", "observe") and is_number(node.value)
    ]
    assert len(numbers) > 100
    above = {(path, line): (CHECKOUT / path).read_text().splitlines()[line - 2] for path, line in numbers}
    assert [place for place, text in above.items() if not text.startswith("#")] == []


def test_no_number_has_two_values():
    values = defaultdict(set)
    for _, node in ASSIGNMENTS:
        if is_number(node.value):
            values[ast.unparse(node.targets[0])].add(ast.unparse(node.value))
    assert len(values) > 100
    assert {name: found for name, found in values.items() if len(found) > 1} == {}
