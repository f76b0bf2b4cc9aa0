"""The choice of sensors, against the posterior's formula and against the reconstructions that follow a plan."""

from dataclasses import replace

import firedrake as fd
import flows
import numpy as np
import pytest
from support.paths import MESHES
from support.small_results import square

import fdcarleman as fdc
from fdcarleman.cli import main
from fdcarleman.planning.greedy import Covariance

CHANNEL = {"wall_velocity": {1: fdc.Inflow()}, "outflow": 2, "degree": 4}
X = np.linspace(0.1, 3.9, 20)


def channel():
    return fd.RectangleMesh(8, 2, 4, 1)


def taps(rows=slice(None)):
    """Poiseuille's flow of peak 1, on both walls. Its pressure falls by 8ν in unit length."""
    points = np.r_[np.c_[X, 0 * X], np.c_[X, 0 * X + 1]][rows]
    return fdc.BoundaryData(None, points, p=0.8 * (4 - points[:, 0]), viscosity=0.1, noise={"p": 0.1})


def test_the_updates_give_the_posteriors_variance():
    rng = np.random.default_rng(0)
    rows, target = rng.normal(size=(5, 3, 8)), rng.normal(size=(4, 8))

    def variance(*chosen):
        read = rows[list(chosen)].reshape(-1, 8)
        return np.trace(target @ np.linalg.solve(np.eye(8) + read.T @ read, target.T))

    covariance = Covariance(rows.copy(), [target])
    for k in (3, 1):
        covariance.add(covariance.rows[k])
    assert covariance.deviations[0] ** 2 == pytest.approx(variance(3, 1))
    np.testing.assert_allclose(covariance.gains(), [variance(3, 1) - variance(3, 1, k) for k in range(5)])


@pytest.mark.parallel([1, 2])
def test_two_taps_for_a_steady_flow_rate_lie_far_apart_and_one_says_nothing():
    held = CHANNEL | {"viscosity_tolerance": 0}
    plan = fdc.design(channel(), taps(), 4, target=("flow_rate", 2), **held)
    assert np.ptp(plan.points[:2, 0]) > 2.5 and plan.deviation[0] > 0.5
    # The noise alone leaves Q = Δp / (12 ν Δx) this open, and the inlet's unknown profile adds to that.
    assert 1 < plan.deviation[1] / (0.1 * np.sqrt(2) / (1.2 * np.ptp(plan.points[:2, 0]))) < 2
    result = fdc.reconstruct(channel(), taps(plan.chosen), **held)
    assert 1 / 1.5 < plan.uncertainty[-1] / result.fit["uncertainty"] < 1.5
    assert 1 / 1.5 < plan.deviation[-1] / result.flow_rate(2)[1] < 1.5


def test_probes_are_chosen_too_beside_a_meter_of_the_users_own():
    points = np.c_[X, 0.5 + 0.4 * np.sin(5 * X)]
    u = np.c_[4 * points[:, 1] * (1 - points[:, 1]), 0 * X]
    probes = fdc.Probes(None, points, u, viscosity=0.1, noise={"u": 0.1})
    meter = fdc.Observation("meter", None, 2 / 3, lambda u, p, x: u[0] * fd.ds(2), noise=0.01)
    alone, metered = (
        fdc.design(channel(), probes, 2, target=("flow_rate", 2), observations=own, **CHANNEL) for own in ([], [meter])
    )
    assert abs(alone.points[0, 1] - 0.5) < 0.15 and alone.deviation[0] == pytest.approx(0.1 * 2 / 3, rel=0.2)
    assert 0.008 < metered.deviation[0] < 0.03


def test_taken_places_forbidden_walls_and_the_spacing_are_honoured():
    plan = fdc.design(channel(), taps(), 4, taken=[25], forbidden=4, spacing=1.1, **CHANNEL)
    distances = np.linalg.norm(plan.points[:, None] - plan.points, axis=2)[np.triu_indices(4, 1)]
    assert plan.chosen[0] == 25 and (plan.points[1:, 1] == 0).all() and distances.min() >= 1.1
    with pytest.raises(fdc.InputError, match="room for only"):
        fdc.design(channel(), taps(), 8, spacing=2, **CHANNEL)


@pytest.mark.filterwarnings("ignore:the readings leave")
def test_a_plan_for_a_record_foresees_the_uncertainty_and_beats_a_huddle():
    def rig(noise, chosen):
        data = flows.data("random0", noise=0)
        p, size = data.p[::20, chosen], 0.01 * np.std(data.p)
        p = p + noise * size * np.random.default_rng(0).normal(size=p.shape)
        return replace(
            data, times=data.times[::20], points=data.points[chosen], p=p, du_dn=None, dp_dn=None, noise={"p": size}
        )

    small = {"degree": 4, "modes": 60}
    plan = fdc.design(square(6), rig(0, slice(None)), 8, **small)
    assert (np.diff(plan.uncertainty) < 0).all() and "cannot see a steady flow" in plan.cannot_show[0]
    found, huddled = (
        fdc.reconstruct(square(6), rig(1, k), **small).fit["uncertainty"] for k in (plan.chosen, np.arange(8))
    )
    assert 0.5 < plan.uncertainty[-1] / found < 2 and found < 0.7 * huddled


@pytest.mark.parametrize(
    "count, settings, cause",
    [
        (41, {}, "count must be a whole number from 1 to 40"),
        (2, {"taken": [40]}, "an index in taken"),
        (2, {"taken": [1, 1]}, "different indices"),
        (2, {"target": "lift"}, "target must be"),
        (2, {"forbidden": "roof"}, "not a tag on the wall"),
        (2, {"newton": False}, "needs the smoother"),
        (2, {"spacng": 1}, "no setting 'spacng'"),
    ],
)
def test_bad_input_is_refused(count, settings, cause):
    with pytest.raises(fdc.InputError, match=cause):
        fdc.design(channel(), taps(), count, **CHANNEL | settings)


def test_the_command_writes_positions_that_name_a_loggers_channels(tmp_path, capfd):
    (tmp_path / "taken.csv").write_text("x,y\n0.25,-1\n")
    words = f"design {MESHES / 'square.msh'} --count 5 --candidates 40 --final-time 0.05 --times 41 --noise p=0.01"
    assert main([*words.split(), "--taken", str(tmp_path / "taken.csv"), "--out", str(tmp_path)]) == 0
    assert "cannot see a steady flow" in capfd.readouterr().out and (tmp_path / "layout.png").exists()
    assert (np.diff(np.loadtxt(tmp_path / "uncertainty.csv", delimiter=",", skiprows=1)[:, 2]) < 0).all()
    (tmp_path / "log.csv").write_text("t,p_1,p_2,p_3,p_4,p_5\n0,1,2,3,4,5\n1,1,2,3,4,5\n")
    data = fdc.BoundaryData.load(tmp_path / "log.csv", sensors=tmp_path / "positions.csv", units={"p": "m2/s2"})
    assert data.points[0].tolist() == [0.25, -1] and np.allclose(np.abs(data.points).max(axis=1), 1)
