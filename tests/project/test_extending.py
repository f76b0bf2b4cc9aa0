"""The code in docs/extending.md does what the page says."""

import re

import changes
import firedrake as fd
import flows
import h5py
import numpy as np
import pytest
from support.paths import CHECKOUT
from support.recovery import relative_difference
from support.small_results import quietly, square

import fdcarleman as fdc

PAPER = {"method": "paper", "modes": None}
SMALL = {"degree": 4, "modes": 40}
TINY = {"degree": 4, "modes": 10, "max_iterations": 30}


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


def test_the_time_basis_spans_what_legendres_polynomials_do(page, plain):
    data, first = plain
    own, named = (quietly(first.mesh, data, time_basis=one, **PAPER) for one in (page["chebyshev"], "legendre"))
    assert relative_difference(own.initial_velocity, named.initial_velocity) < 1e-4
    assert own.settings["time_basis"] == "chebyshev"


def test_the_term_slows_the_change_in_time(page, plain, monkeypatch):
    data, first = plain
    monkeypatch.setattr("fdcarleman.carleman.algorithm.VelocityFunctional", page["SmoothInTime"])
    second = quietly(first.mesh, data, **PAPER)
    before, after = (fd.norm(result.velocity(0.01) - result.velocity(0)) for result in (first, second))
    assert second.converged and 0.1 * before < after < 0.99 * before


@pytest.fixture(scope="module")
def stirred_tank():
    """A flow that tends to a stirrer's steady one, as pressure taps read it."""
    other, times = square(6), np.linspace(0, 0.4, 101)
    x, y = fd.SpatialCoordinate(other)
    start = fd.curl(((1 - x**2) * (1 - y**2)) ** 2 * (x + y / 2))
    return fdc.simulate(
        other,
        start,
        viscosity=1,
        force=fd.as_vector([-5 * y, 5 * x]),
        times=times,
        keep=times,
        quantities="p",
        noise=0.01,
    )


def final_error(result, run):
    found = fd.Function(run.final_velocity.function_space()).interpolate(result.velocity(0.4))
    return relative_difference(found, run.final_velocity)


def test_a_flow_meter_sees_the_steady_flow_that_taps_miss(page, stirred_tank):
    run, times = stirred_tank, stirred_tank.data.times
    upper = fd.conditional(fd.SpatialCoordinate(run.final_velocity.function_space().mesh())[1] > 0, 0.5, 0)
    meter = page["flow_meter"](times, np.array([fd.assemble(upper * run.velocity(t)[0] * fd.dx) for t in times]))

    def metered_share(result):
        true, found = (flow.velocity(0.4) for flow in (run, result))
        return fd.assemble(upper * fd.Function(true.function_space()).interpolate(found)[0] * fd.dx) / fd.assemble(
            upper * true[0] * fd.dx
        )

    taps = fdc.reconstruct(square(4), run.data, **SMALL)
    assert abs(metered_share(taps)) < 0.1 and len(taps.fit["cannot_show"]) == 1
    metered = quietly(square(4), run.data, observations=[meter], **SMALL)
    assert metered_share(metered) == pytest.approx(1, abs=0.03)
    # One number does not fix the steady flow's shape, and the deviations must say so.
    assert final_error(metered, run) < fd.norm(metered.velocity_std(0.4)) / fd.norm(run.final_velocity)
    assert metered.settings["observations"] == ["flow meter"] and "flow meter" in metered.fit["noise"]
    assert metered.fit["cannot_show"] == []


def test_a_stirrers_strength_is_found(page, stirred_tank):
    stirred = fdc.reconstruct(square(4), stirred_tank.data, force=(0, 0), unknowns=[page["stirrer"]], **SMALL)
    assert stirred.fit["unknowns"] == {"stirrer": [pytest.approx(5, rel=0.03)]}
    assert final_error(stirred, stirred_tank) < 0.03


@pytest.mark.parametrize("until", [None, 0.2025])
def test_what_a_meter_reads_outside_the_window_plays_no_part(page, until):
    data, times = changes.at_times(flows.data("random0"), slice(0, None, 10)), np.linspace(-0.1, 0.6, 141)
    inside = (times > -1e-3) & (times < (until or data.times[-1]) + 1e-9)
    meters = (
        page["flow_meter"](times, np.where(inside, 0.1, 50)),
        page["flow_meter"](times[inside], 0.1 + 0 * times[inside]),
    )
    whole, cut = (quietly(square(3), data, observations=[meter], until=until, **TINY) for meter in meters)
    assert whole.window == cut.window and relative_difference(whole.initial_velocity, cut.initial_velocity) < 1e-8


def test_extensions_that_would_be_misread_are_refused(page):
    times = np.linspace(0, 0.4, 50)
    meter, on_another_clock = (page["flow_meter"](unit * times, times) for unit in (1, 1000))
    for settings, cause in [
        ({"observations": [meter, meter]}, "two observations are called 'flow meter'"),
        ({"observations": [on_another_clock]}, "'flow meter' has too few readings in the window"),
        ({"unknowns": [page["stirrer"]] * 2}, "two unknowns are called 'stirrer'"),
    ]:
        with pytest.raises(fdc.InputError, match=cause):
            fdc.reconstruct(square(3), changes.at_times(flows.data("random0"), slice(0, None, 10)), **settings, **TINY)


def test_the_reader_gives_kinematic_readings(page, tmp_path):
    with h5py.File(tmp_path / "rig.h5", "w") as file:
        file.update(time=[0, 1, 2], position=[(0, 0), (1, 0)])
        file.update(shear_stress=np.full((3, 2, 2), 6.0), pressure=np.full((3, 2), 500.0))
        file.attrs.update(density=1000, viscosity=2e-3)
    data = page["read_rig"](tmp_path / "rig.h5")
    np.testing.assert_allclose(data.du_dn, -3)
    np.testing.assert_allclose(data.p, 0.5)
