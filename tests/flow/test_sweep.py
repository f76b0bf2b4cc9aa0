"""The sweep through time, against an exact flow."""

from dataclasses import replace
from functools import cache

import firedrake as fd
import numpy as np
import pytest

from fdcarleman.flow.bdf import ORDER
from fdcarleman.flow.navier_stokes import NavierStokes
from fdcarleman.flow.saddle import SaddleSystem, TaylorHood
from fdcarleman.flow.sweep import run, sweep
from fdcarleman.flow.variations import Flow, Variations
from fdcarleman.problem.options import SolverOptions

END, VISCOSITY, SPEED, FREQUENCY = 0.05, 0.7, 10.0, 60.0


@cache
def equations():
    spaces, options = TaylorHood(fd.RectangleMesh(3, 3, 1, 1, -1, -1), 3), SolverOptions("fdc_", None)
    wall = spaces.velocity.boundary_nodes("on_boundary")
    stokes = SaddleSystem(spaces, 0.0, 1.0, wall, options=options("stokes"))
    return NavierStokes(stokes, options("newton"))


def exact(t):
    """The cubic elements hold this velocity, so the only error is that of the steps. Its pressure is zero."""
    x, y = equations().stokes.spaces.positions.T
    a, b = SPEED * np.cos(FREQUENCY * t), SPEED * np.sin(FREQUENCY * t)
    velocity, rate = np.c_[a * y**2, b * x**2], FREQUENCY * np.c_[-b * y**2, a * x**2]
    return velocity, rate + 2 * a * b * np.c_[x**2 * y, x * y**2] - 2 * VISCOSITY * np.array([a, b])


def uneven(steps):
    """The first steps have a low order, so they are short. The later ones are in turn longer and shorter."""
    s = np.arange(steps + 1.0)
    s[1:-1:2] += 0.1
    return END * (s / steps) ** 2


def flow_on(times):
    start, nodes = exact(times[0])[0], equations().stokes.nodes
    forces = np.array([exact(t)[1] for t in times])
    return Flow(start, 0 * start, lambda t: exact(t)[0][nodes], np.log(VISCOSITY), defects=forces)


def solved(flow, times):
    states = run(equations(), flow, times)
    for _ in range(6):
        states = run(equations(), flow, times, states)
    return states


@pytest.mark.parametrize("solve", [lambda *given: run(equations(), *given), solved], ids=["one pass", "iterated"])
def test_uneven_steps_are_of_third_order(solve):
    last = [solve(flow_on(times), times)[-1] for times in map(uneven, (30, 60))]
    errors = [np.abs(equations().velocity(state) - exact(END)[0]).max() for state in last]
    assert errors[1] < 1e-3 * SPEED
    assert np.log2(errors[0] / errors[1]) == pytest.approx(3, abs=0.25)


def test_a_run_iterates_on_few_factorisations(monkeypatch):
    times, factorise, calls = np.r_[uneven(30)[:15], np.linspace(END / 4, END, 25)], equations().factorise, []
    exactly = solved(flow_on(times), times)[-1]
    monkeypatch.setattr(equations(), "factorise", lambda *given: calls.append(factorise(*given)))
    last = run(equations(), flow_on(times), times)[-1]
    assert len(calls) < 15 + 8  # each uneven step needs its own
    assert equations().speed(last - exactly) < 1e-4 * SPEED


def test_sweeps_from_rest_converge_to_the_flow():
    times = uneven(12)
    flow = flow_on(times)
    wanted = solved(flow, times)
    states, errors = 0 * wanted, []
    for _ in range(4):
        states = run(equations(), flow, times, states)
        errors.append(max(map(equations().speed, states - wanted)) / SPEED)
    assert errors[0] > 1e-2
    assert errors[-1] < 1e-6


def test_a_run_goes_on_from_its_last_states():
    times, cut = uneven(12), 4
    whole = run(equations(), flow_on(times), times)
    past = np.array([equations().velocity(state) for state in whole[cut : cut + ORDER]])
    later = run(equations(), replace(flow_on(times[cut:]), initial_velocity=past), times[cut:])
    np.testing.assert_allclose(later[ORDER:], whole[cut + ORDER :], atol=1e-9 * SPEED)


def test_the_tangents_are_exact_when_every_step_has_its_own_factorisation():
    """Uneven steps cannot share one, so nothing here is lagged."""
    stokes, times, step = equations().stokes, uneven(8), 1e-3
    x, y = stokes.spaces.positions.T
    flow, shape = flow_on(times), np.c_[y**3, x - x**2][..., None]
    blocks = [
        Variations(1, initial_velocity=stokes.solve(100 * stokes.spaces.mass(shape))[0]),
        Variations(1, force=100 * shape),
        Variations(1, wall=lambda t: t / END * shape[stokes.nodes]),
        Variations(1, log_viscosity=np.ones(1)),
    ]
    passed = sweep(equations(), flow, times, solved(flow, times), blocks)
    tangents = np.array([tangent.times(np.eye(len(blocks))) for _, tangent in passed])
    for column, block in zip(np.moveaxis(tangents, 2, 0), blocks, strict=True):
        ahead, behind = (
            solved(replace(flow.varied(block, np.array([amount])), defects=flow.defects), times)
            for amount in (step, -step)
        )
        assert np.linalg.norm((ahead - behind) / (2 * step) - column) < 1e-5 * np.linalg.norm(column)
