"""The model's error near the wall's inward joints."""

import firedrake as fd
import numpy as np
import pytest
from support.paths import MESHES

import fdcarleman as fdc
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.observe.model_error import corner_factors


@pytest.mark.parametrize("bend", [0, 0.1])
def test_a_corner_reaches_past_the_slight_joints_of_a_faceted_wall(bend):
    mesh = fdc.load_mesh(MESHES / "lshape.msh")
    x = mesh.coordinates.dat.data
    straight = corner_factors(Sensors(mesh, [[0.3, 0]]))
    x[:, 1] -= bend * 2 * np.maximum(x[:, 0], 0) ** 2
    sensors = Sensors(fd.Mesh(mesh.coordinates), [[0.3, -bend * 0.18]])
    assert (len(sensors.wall.inward_joints[1]) > 1) == bool(bend)
    assert straight > 50 and corner_factors(sensors) == pytest.approx(straight, rel=0.15)
