"""A few draws of benchmarks/sweep.py."""

from importlib import import_module

import pytest
from support.paths import CHECKOUT


@pytest.mark.long
@pytest.mark.parametrize(
    "kind, seed, verdict",
    [
        ("closed", 200, "right"),
        ("open", 200, "right"),
        ("open", 108, "right"),
        ("open", 104, "refused"),
        ("open", 129, "refused"),
    ],
)
def test_a_draw_is_right_or_says_that_it_is_not(kind, seed, verdict, monkeypatch):
    monkeypatch.syspath_prepend(CHECKOUT / "benchmarks")
    assert import_module("sweep").tried(kind, seed)[-1] == verdict
