"""The code in docs/extending.md does what the page says."""

import re

import firedrake as fd
import flows
import h5py
import numpy as np
import pytest
from support.paths import CHECKOUT
from support.recovery import relative_difference
from support.small_results import quietly, square

PAPER = {"method": "paper", "modes": None}


@pytest.fixture(scope="module")
def page():
    text, names = (CHECKOUT / "docs" / "extending.md").read_text(), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), names)
    return names


@pytest.fixture(scope="module")
def plain():
    data = flows.data("test1", noise=0)
    return data, quietly(square(4), data, **PAPER)


def test_the_weight_changes_the_result(page, plain):
    data, first = plain
    second = quietly(first.mesh, data, carleman_weight=page["weight"], **PAPER)
    assert second.converged and 1e-3 < relative_difference(second.initial_velocity, first.initial_velocity) < 0.5


def test_the_term_slows_the_change_in_time(page, plain, monkeypatch):
    data, first = plain
    monkeypatch.setattr("fdcarleman.inverse.stages.PaperMethod", page["SmoothInTime"])
    second = quietly(first.mesh, data, **PAPER)
    before, after = (fd.norm(result.velocity(0.01) - result.velocity(0)) for result in (first, second))
    assert second.converged and 0.1 * before < after < 0.99 * before


def test_the_reader_gives_kinematic_readings(page, tmp_path):
    with h5py.File(tmp_path / "rig.h5", "w") as file:
        file.update(time=[0, 1, 2], position=[(0, 0), (1, 0)])
        file.update(shear_stress=np.full((3, 2, 2), 6.0), pressure=np.full((3, 2), 500.0))
        file.attrs.update(density=1000, viscosity=2e-3)
    data = page["read_rig"](tmp_path / "rig.h5")
    np.testing.assert_allclose(data.du_dn, -3)
    np.testing.assert_allclose(data.p, 0.5)
