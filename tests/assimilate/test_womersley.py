"""The lag of an inlet's profile, against Womersley's solution."""

import firedrake as fd
import numpy as np
import pytest
from drawn_rigs import womersley

import fdcarleman as fdc
from fdcarleman.problem.experiment import Experiment
from fdcarleman.problem.options import SolverOptions
from fdcarleman.problem.walls import Walls


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("is_pipe", [False, True])
def test_the_lagging_profile_is_womersleys(is_pipe):
    data = fdc.BoundaryData([0.0, 1], [(0.5, 1), (1.5, 1)], p=[[2.0, 1], [3, 1]], viscosity=1.0)
    given = {"wall_velocity": {1: fdc.Inflow()}, "outflow": 2} | ({"axis": 3} if is_pipe else {})
    experiment = Experiment.of(fdc.InverseProblem(fd.RectangleMesh(2, 6, 2, 1), data, **given))
    walls, frequency, late = Walls(experiment, 4, SolverOptions("fdc_", None)), 200.0, 10.0
    x, y = walls.stokes.spaces.positions[walls.nodes].T * experiment.scales.length + experiment.scales.centre[:, None]

    omega = frequency * experiment.scales.time
    lag = walls.modes[0].lag(np.array([1j * omega]), late) / np.exp(1j * omega * late)
    found = (walls.profiles + lag)[:, 0, 0]
    profile, _, rate = womersley(y, frequency, 1.0, is_pipe)
    np.testing.assert_allclose(found, (x < 1e-9) * profile / rate * (np.pi / 2 if is_pipe else 2 / 3), atol=2e-3)
