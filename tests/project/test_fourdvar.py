"""The benchmark's peer must be right, and must not waste work, for the comparison to mean anything."""

from itertools import islice

import firedrake as fd
import numpy as np
import pyadjoint
import pytest
import spectral_flow
from firedrake.petsc import PETSc
from support import poiseuille

import fdcarleman as fdc
from benchmarks import fourdvar, fourdvar_open
from benchmarks.channel import Readings


@pytest.fixture(scope="module")
def problem():
    clean, _ = spectral_flow.simulate(spectral_flow.CASES["test2"], spectral_flow.Square(12), steps=800)
    data = fdc.BoundaryData(**spectral_flow.with_noise(clean, 0.1, 0))
    return fourdvar.FourDVar(data, fourdvar.Settings(cells=3, degree=3, slabs=3, first_slab=0.005))


def test_gradient_passes_the_taylor_test(problem):
    # Fast enough a flow that an error in the adjoint of convection would show.
    x, direction = 10 * np.random.default_rng(0).standard_normal((2, problem.size))
    cost, slope = problem.cost(x), problem.gradient() @ direction
    steps = 1e-3 / 4.0 ** np.arange(4)
    remainders = [abs(problem.cost(x + h * direction) - cost - h * slope) for h in steps]
    assert np.diff(np.log(remainders)) / np.diff(np.log(steps)) == pytest.approx(2, abs=0.02)
    assert not pyadjoint.annotate_tape()
    assert not pyadjoint.get_working_tape().get_blocks()


def test_iterates_descend_and_are_divergence_free_without_factorising_again(problem):
    PETSc.Log.begin()
    iterates = fourdvar.lbfgs(problem)
    costs = [next(iterates)]

    def counts():
        return np.array([PETSc.Log.Event(name).getPerfInfo()["count"] for name in ("MatLUFactorNum", "MatSolve")])

    before = counts()
    costs += islice(iterates, 4)
    factorisations, solves = counts() - before
    assert factorisations == 0
    assert solves >= 4 * 2 * len(problem.solvers)  # a forward and an adjoint sweep for each iterate
    assert np.all(np.diff(costs) < 0)

    velocity, pressure = problem.initial_state()
    divergence = fd.assemble(fd.div(velocity) * fd.TestFunction(pressure.function_space()) * fd.dx)
    assert abs(divergence.dat.data_ro).max() < 1e-10 * fd.norm(velocity)


def test_corrected_steps_match_the_averaged_decay():
    times, edges, rates = np.linspace(0, 0.4, 4001), fourdvar.Settings().edges, np.array([0, 13.1, 52.3, 170, 600])
    exact = np.exp(-np.outer(rates, times)) @ fourdvar.averaging(times, edges).T
    stepped = fourdvar.stepped_decays(edges, rates)[:, 1:].reshape(exact.shape)
    assert abs(stepped @ fourdvar.time_correction(times, edges, 1.0).T - exact).max() < 5e-4


@pytest.fixture(scope="module")
def open_problem():
    """Its background is a flow that is far from steady, at an inflow that is 15% too low."""
    channel = poiseuille.channel()
    readings = Readings(poiseuille.data(1.15), channel.interval, 4)
    snapshots, simulated = channel.run(channel.stirred(1.0), 1.0, 0.125)
    background = fourdvar_open.Background(snapshots[0], 1.0, simulated[1:], snapshots)
    return fourdvar_open.OpenFourDVar(channel, readings, background)


@pytest.mark.parametrize("control", [slice(1), slice(1, None)], ids=["inflow", "velocity"])
def test_open_gradient_passes_the_taylor_test(open_problem, control):
    x, random = np.random.default_rng(0).standard_normal((2, open_problem.size))
    direction = np.zeros_like(x)
    direction[control] = random[control]
    cost, slope = open_problem.cost(x), open_problem.gradient() @ direction
    steps = 0.1 / 2.0 ** np.arange(4)  # shorter ones leave a remainder near the rounding error
    remainders = [abs(open_problem.cost(x + h * direction) - cost - h * slope) for h in steps]
    assert np.diff(np.log(remainders)) / np.diff(np.log(steps)) == pytest.approx(2, abs=0.02)


def test_open_search_finds_the_inflow_of_poiseuille_flow():
    channel = poiseuille.channel()
    readings = Readings(poiseuille.data(1.06), channel.interval, 4)
    assert fourdvar_open.run_up(channel, readings).inflow == pytest.approx(1.06, abs=0.01)

    # The model is exact for this flow, so the background is given no misfit to add to the readings' errors.
    wrong = fourdvar_open.Background(channel.parabola, 1.0, readings.values, channel.parabola[None])
    problem = fourdvar_open.OpenFourDVar(channel, readings, wrong)
    found = [problem.estimate() for _ in islice(fourdvar.lbfgs(problem), 10)][-1]
    assert found.inflow == pytest.approx(1.06, abs=0.01)
    true = 1.06 * channel.parabola
    error, before = (np.linalg.norm(u - true) for u in (found.initial_velocity.dat.data_ro, wrong.velocity))
    assert error < before / 3
