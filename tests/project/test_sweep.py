"""A few draws of benchmarks/sweep.py."""

from importlib import import_module

import pytest
from support.paths import CHECKOUT

RIGHT, FLAGGED = {"right"}, {"refused", "wrong, with a warning"}


@pytest.mark.long
@pytest.mark.parametrize(
    "kind, seed, verdicts",
    [
        ("closed", 200, RIGHT),
        ("open", 200, RIGHT),
        ("open", 108, RIGHT),
        ("open", 104, FLAGGED),
        ("open", 129, FLAGGED),
    ],
)
def test_a_draw_is_right_or_says_that_it_is_not(kind, seed, verdicts, monkeypatch):
    monkeypatch.syspath_prepend(CHECKOUT / "benchmarks")
    assert import_module("sweep").tried(kind, seed)[-1] in verdicts
