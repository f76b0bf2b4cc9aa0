"""A small part of benchmarks/calibration.py."""

from importlib import import_module

import pytest
from drawn_rigs import FAMILIES
from support.paths import CHECKOUT


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(CHECKOUT / "benchmarks")
    return import_module("calibration")


@pytest.mark.long
@pytest.mark.parametrize(
    ("family", "seed"),
    [
        pytest.param("narrowed", 236, id="a tap at a sharp corner"),
        pytest.param("narrowed", 238, id="a viscosity that is a tenth off, and barely shows"),
        pytest.param("pulsing", 215, id="shear under a thin Stokes layer"),
        pytest.param("steady", 214, id="a drop of pressure that could be gravity's"),
        pytest.param("steady", 220, id="noise that is not stated"),
    ],
)
def test_a_sound_rig_is_covered_and_not_warned_of(study, family, seed):
    scores, warnings = study.tried(family, seed)
    assert warnings == []
    assert all(study.summary([scores[name]])[0] > 0.85 for name in ("velocity", "flow rate"))


@pytest.mark.long
@pytest.mark.parametrize("seed", [300, 311])
def test_a_short_record_of_a_straight_channel_leaves_its_mean_flow_open(study, seed):
    scores, warnings = study.tried("reversing", seed)
    assert warnings and not study.blames(warnings)
    assert all(study.summary([scores[name]])[0] > 0.85 for name in ("velocity", "flow rate"))


@pytest.mark.long
def test_the_deviations_hold_on_drawn_rigs(study):
    scores, warnings = zip(*(study.tried(family, seed) for family in FAMILIES for seed in (1, 2)), strict=True)
    assert sum(map(study.blames, warnings)) <= 1
    for name in study.QUANTITIES:
        covered, _, ratio = study.summary([one[name] for one in scores if name in one])
        assert covered > 0.85 and 0.5 < ratio < 4, name  # among so few, one rig with wide deviations sets the ratio
