"""Both steppers stay bounded on a mesh that cannot resolve a jet, and when fluid comes back in through an outlet."""

import firedrake as fd
import numpy as np
import pytest

import fdcarleman as fdc
from fdcarleman.flow.conditions import Conditions
from fdcarleman.flow.navier_stokes import NavierStokes
from fdcarleman.flow.saddle import SaddleSystem, TaylorHood
from fdcarleman.flow.sweep import run
from fdcarleman.flow.variations import Flow
from fdcarleman.problem.options import SolverOptions

REYNOLDS = 1500.0
# By name: the place of a throat of half the width in a channel of length 5, and the inflow's speeds at even times.
CASES = {
    "jet": (1.5, [0, 1, 1, 1, 1]),
    "backflow": (3, [0, 1, 0, -1, 0]),
    "backflow at the throat": (4, [0, 1, 0, -1, 0]),
}
DURATION = 16 / REYNOLDS


def narrowed(case):
    throat, speeds = CASES[case]
    mesh = fd.RectangleMesh(10, 3, 5.0, 1.0)
    x = mesh.coordinates.dat.data
    x[:, 1] *= 1 - np.clip(1 - abs(x[:, 0] - throat), 0, 1) / 2
    return Conditions.of(mesh, {1: fdc.Inflow(speed=(np.linspace(0, DURATION, 5), REYNOLDS * np.array(speeds)))}, 2)


@pytest.mark.parametrize("case", CASES)
def test_the_implicit_steps_stay_bounded(case):
    conditions, options = narrowed(case), SolverOptions("fdc_", None)
    spaces = TaylorHood(conditions.mesh, 3)
    walls = conditions.constraints(spaces.velocity, 0, DURATION)
    stokes = SaddleSystem(spaces, 0.0, 1.0, walls.nodes, outflow=conditions.outflow, options=options("stokes"))
    equations, rest = NavierStokes(stokes, options("newton")), 0 * spaces.positions
    states = run(equations, Flow(rest, rest, walls.at), np.linspace(0, DURATION, 321))
    assert max(map(equations.speed, states)) < 3 * REYNOLDS


@pytest.mark.parametrize("case", CASES)
def test_the_forward_solver_stays_bounded(case):
    conditions, times = narrowed(case), np.linspace(0, DURATION, 17)
    flow = fdc.simulate(
        conditions.mesh, (0, 0), viscosity=1, times=times, keep=times, degree=3, wall_velocity=conditions
    )
    assert max(np.abs(flow.velocity(t).dat.data_ro).max() for t in times) < 3 * REYNOLDS


def test_a_fast_channel_flow_that_enters_by_the_outlet_stays_exact():
    mesh = fd.RectangleMesh(10, 3, 5.0, 1.0)
    x, y = fd.SpatialCoordinate(mesh)
    exact = fd.as_vector([-4 * y * (1 - y), 0])
    flow = fdc.simulate(mesh, exact, viscosity=1e-3, final_time=10, degree=3, wall_velocity={1: exact}, outflow=2)
    assert fd.errornorm(exact, flow.final_velocity) < 1e-8
    assert fd.errornorm(8e-3 * (x - 5), flow.final_pressure) < 1e-8
