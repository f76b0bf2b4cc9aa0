"""The implicit stepper and its tangents, against the mathematics."""

from functools import cache

import firedrake as fd
import numpy as np
import pytest
from support.small_results import square

from fdcarleman.flow.flow import Flow, Variations
from fdcarleman.flow.implicit import ImplicitStepper
from fdcarleman.flow.modes import stokes_modes
from fdcarleman.flow.saddle import SaddleSystem, TaylorHood
from fdcarleman.flow.tangents import Tangents
from fdcarleman.problem.options import SolverOptions


@cache
def stepper_and_modes():
    spaces, options = TaylorHood(square(4), 4), SolverOptions("fdc_", None)
    wall = spaces.velocity.boundary_nodes("on_boundary")
    stokes = SaddleSystem(spaces, 0.0, 1.0, wall, closed=True, options=options("stokes"))
    return ImplicitStepper(stokes, 0.0, options("newton")), stokes_modes(stokes, 6)


def at_nodes(formula):
    space = stepper_and_modes()[0].stokes.spaces.velocity
    return np.array(fd.Function(space).interpolate(formula(*fd.SpatialCoordinate(space.mesh()))).dat.data_ro)


def at_rest(initial_velocity):
    nodes = stepper_and_modes()[0].stokes.nodes
    return Flow(initial_velocity, 0 * initial_velocity, lambda t: np.zeros((len(nodes), 2)))


def test_the_tangent_passes_a_taylor_test(monkeypatch):
    monkeypatch.setattr("fdcarleman.flow.implicit.STEP_TOLERANCE", 1e-13)
    (stepper, modes), rng = stepper_and_modes(), np.random.default_rng(0)
    times, shapes = 0.03 * np.linspace(0, 1, 9) ** 1.3, modes.velocities
    stream = at_nodes(lambda x, y: fd.as_vector([1 - y**2, 0]))[..., None]
    blocks = [
        Variations(6, initial_velocity=20 * shapes),
        Variations(2, force=200 * shapes[..., :2]),
        Variations(1, viscosity=np.array([0.2])),
        Variations(1, 10 * stream, wall=lambda t: 10 * (1 + 30 * t) * stream[stepper.stokes.nodes]),
    ]
    point, direction = (np.r_[rng.normal(size=8), 1, 1] for _ in range(2))

    def run(x):
        flow = at_rest(0 * shapes[..., 0])
        for block, amounts in zip(blocks, np.split(x, [6, 8, 9]), strict=True):
            flow = flow.varied(block, amounts)
        return stepper.run(flow, times)

    base = run(point)
    slopes = np.array(list(Tangents(stepper.equation, base, blocks, lag=0.0))) @ direction
    remainders = [
        np.linalg.norm((run(point + h * direction).states - base.states)[1:] - h * slopes) for h in (1e-2, 1e-3)
    ]
    assert np.log10(remainders[0] / remainders[1]) == pytest.approx(2, abs=0.02)


def test_the_steps_are_of_third_order_on_a_decaying_mode(monkeypatch):
    monkeypatch.setattr("fdcarleman.flow.implicit.STEP_TOLERANCE", 1e-10)
    stepper, modes = stepper_and_modes()
    mode, errors = 1e-4 * modes.velocities[..., 0], []
    for steps in (30, 60):
        last = stepper.run(at_rest(mode), 0.1 * np.linspace(0, 1, steps + 1) ** 2).states[-1]
        errors.append(np.linalg.norm(stepper.stokes.unpacked(last)[0] - np.exp(-0.1 * modes.rates[0]) * mode))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(3, abs=0.2)


def test_a_stride_of_two_halves_the_steps_and_still_follows_a_fast_decay():
    stepper, modes = stepper_and_modes()
    flow = at_rest(60 * modes.velocities[..., 1] + 30 * modes.velocities[..., 0])
    finest, fine, rough = (stepper.follow(flow, 0.05, 1000, stride) for stride in (0.25, 1, 2))
    assert len(rough.times) == pytest.approx(len(fine.times) / 2, rel=0.2)
    errors = [stepper.equation.size(run.states[-1] - finest.states[-1]) for run in (fine, rough)]
    assert 2 * errors[0] < errors[1] < 0.02 * stepper.equation.size(finest.states[-1])


def test_the_steady_solve_finds_kovasznays_flow():
    stepper, reynolds = stepper_and_modes()[0], 10.0
    rate = reynolds / 2 - np.sqrt(reynolds**2 / 4 + np.pi**2)
    exact = reynolds * at_nodes(
        lambda x, y: fd.as_vector(
            [1 - fd.exp(rate * x) * fd.cos(np.pi * y), rate / np.pi * fd.exp(rate * x) * fd.sin(np.pi * y)]
        )
    )
    wall = exact[stepper.stokes.nodes]
    start = Flow(stepper.stokes.driven_by_wall(wall), 0 * exact, lambda t: wall)
    state = stepper.steady(start)
    assert np.abs(stepper.stokes.unpacked(state)[0] - exact).max() < 0.01 * np.abs(start.initial_velocity - exact).max()
    assert stepper.is_stable(start, state, 2.0)


@pytest.mark.parametrize("speed, stable", [(5, True), (200, False)])
def test_forced_vortices_are_unstable_only_when_they_are_fast(speed, stable):
    """Taylor and Green's, which the force holds steady."""
    stepper = stepper_and_modes()[0]
    cells = speed / np.pi * at_nodes(lambda x, y: fd.curl(fd.sin(np.pi * x) * fd.sin(np.pi * y)))
    flow = Flow(cells, 2 * np.pi**2 * cells, lambda t: cells[stepper.stokes.nodes])
    assert stepper.is_stable(flow, stepper.steady(flow), 10 / speed) == stable


def test_a_few_modes_include_both_of_a_symmetric_pair():
    rates = stokes_modes(stepper_and_modes()[0].stokes, 3).rates
    assert rates == pytest.approx(stokes_modes(stepper_and_modes()[0].stokes, 30).rates[:3], rel=0.01)


def test_faded_tangents_are_dropped_and_the_rest_still_give_every_derivative():
    stepper = stepper_and_modes()[0]
    modes = stokes_modes(stepper.stokes, 30)
    run = stepper.run(at_rest(20 * modes.velocities[..., 1]), 0.3 * np.linspace(0, 1, 31) ** 2)
    forces = Variations(2, force=modes.velocities[..., :2])
    *_, every = Tangents(stepper.equation, run, [Variations(30, modes.velocities), forces])
    fewer = Tangents(stepper.equation, run, [Variations(30, modes.velocities, sizes=1 / modes.rates), forces])
    *_, carried = fewer
    assert carried.shape[1] < 12
    assert np.linalg.norm(fewer.expanded(carried) - every) < 0.01 * np.linalg.norm(every)


def test_a_run_and_its_tangents_go_on_from_their_last_states():
    stepper, modes = stepper_and_modes()
    flow, times, blocks = (
        at_rest(20 * modes.velocities[..., 1]),
        np.linspace(0, 0.02, 9),
        [Variations(6, modes.velocities)],
    )
    whole = stepper.run(flow, times)
    tangents = list(Tangents(stepper.equation, whole, blocks, lag=0.0))
    later = stepper.run(flow, times[2:], whole.states[2:5])
    np.testing.assert_allclose(later.states[-1], whole.states[-1], atol=1e-4)
    for lag, allowed in ((0.0, 1e-5), (0.2, 0.03)):
        *_, last = Tangents(stepper.equation, later, blocks, tangents[1:4], lag)
        assert np.linalg.norm(last - tangents[-1]) < allowed * np.linalg.norm(last)
