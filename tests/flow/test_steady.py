"""Steady solves and their stability, against exact and published values."""

import firedrake as fd
import numpy as np
import pytest

from fdcarleman.flow.navier_stokes import NavierStokes
from fdcarleman.flow.saddle import SaddleSystem, TaylorHood
from fdcarleman.flow.steady import continuation, growth, newton
from fdcarleman.flow.variations import Flow, Variations
from fdcarleman.problem.options import SolverOptions


def cavity(reynolds):
    """Return the equations and the inputs of the unit cavity with a moving lid, at a viscosity of 1."""
    mesh, options = fd.UnitSquareMesh(12, 12), SolverOptions("fdc_", None)
    mesh.coordinates.dat.data[:] = (1 - np.cos(np.pi * mesh.coordinates.dat.data_ro)) / 2
    spaces = TaylorHood(mesh, 3)
    nodes = spaces.velocity.boundary_nodes("on_boundary")
    nodes = nodes[nodes < spaces.velocity.node_set.size]
    x, y = spaces.positions[nodes].T
    lid = np.outer((y > 1 - 1e-9) & (abs(x - 0.5) < 0.5 - 1e-9), [reynolds, 0.0])
    equations = NavierStokes(SaddleSystem(spaces, 0.0, 1.0, nodes, options=options("stokes")), options("newton"))
    return equations, Flow(0 * spaces.positions, 0 * spaces.positions, lambda t: lid)


@pytest.mark.parallel([1, 2])
def test_continuation_reaches_the_cavity_of_botella_and_peyret():
    equations, flow = cavity(1000.0)
    velocity = fd.Function(equations.stokes.spaces.velocity)
    velocity.dat.data_wo[:] = equations.velocity(continuation(equations, flow)) / 1000
    found = fd.PointEvaluator(equations.stokes.spaces.mesh, [(0.5, 0.1717), (0.1578, 0.5)]).evaluate(velocity)
    assert found.diagonal() == pytest.approx([-0.38857, 0.37694], rel=0.02)


def test_the_derivative_by_the_viscosity_is_that_of_finite_differences():
    equations, flow = cavity(100.0)
    change, state = Variations(1, log_viscosity=np.ones(1)), continuation(equations, flow)
    state, tangent = newton(equations, flow, newton(equations, flow, state)[0], [change])
    above, below = (newton(equations, flow.varied(change, np.array([step])), state)[0] for step in (1e-3, -1e-3))
    slope = (above - below) / 2e-3
    assert equations.speed(tangent.times(np.ones(1)) - slope) < 1e-3 * equations.speed(slope)


@pytest.mark.parallel([1, 2])
def test_a_slow_cavity_decays_at_the_first_stokes_eigenvalue():
    equations, flow = cavity(1.0)
    x = equations.stokes.spaces.positions
    rate = growth(equations, continuation(equations, flow), 1.0, np.sin(3 * x[:, ::-1] + [1, 2]))
    assert rate == pytest.approx(-52.3447, rel=2e-3)
