"""A small part of benchmarks/calibration.py."""

from importlib import import_module

import pytest
from drawn_rigs import FAMILIES
from support.paths import CHECKOUT


@pytest.mark.long
def test_the_deviations_hold_on_drawn_rigs(monkeypatch):
    monkeypatch.syspath_prepend(CHECKOUT / "benchmarks")
    study = import_module("calibration")
    scores, warnings = zip(*(study.tried(family, seed) for family in FAMILIES for seed in (1, 2)), strict=True)
    assert sum(map(study.blames, warnings)) <= 1
    for name in study.QUANTITIES:
        covered, _, ratio = study.summary([one[name] for one in scores if name in one])
        assert covered > 0.85 and 0.5 < ratio < 4, name  # among so few, one rig with wide deviations sets the ratio
