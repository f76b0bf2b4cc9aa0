"""A small part of benchmarks/calibration.py."""

from importlib import import_module

import pytest
from drawn_rigs import FAMILIES
from support.paths import CHECKOUT

# From a few taps, the mean of a reversing flow may lie well outside its deviations: see docs/results.md.
HELD = [family for family in FAMILIES if family != "reversing"]


@pytest.mark.long
def test_the_deviations_hold_on_drawn_rigs(monkeypatch):
    monkeypatch.syspath_prepend(CHECKOUT / "benchmarks")
    study = import_module("calibration")
    scores, warnings = zip(*(study.tried(family, seed) for family in HELD for seed in (100, 101)), strict=True)
    assert sum(map(bool, warnings)) <= 1
    for name in study.QUANTITIES:
        covered, _, ratio = study.summary([one[name] for one in scores if name in one])
        assert covered > 0.75 and 0.5 < ratio < 2, name
