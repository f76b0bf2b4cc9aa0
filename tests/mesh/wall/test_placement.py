"""Sensors placed by count."""

import firedrake as fd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist, pdist
from support.paths import MESHES

from fdcarleman.mesh.load import load_mesh
from fdcarleman.mesh.wall.placement import wall_points
from fdcarleman.mesh.wall.sensors import Sensors


def test_a_square_gets_the_middles_of_equal_segments():
    points = wall_points(fd.UnitSquareMesh(3, 3, quadrilateral=True), 24)
    s, zero = (np.arange(6) + 0.5) / 6, np.zeros(6)
    expected = np.c_[np.r_[s, s, zero, zero + 1], np.r_[zero, zero + 1, s, s]]
    assert len(points) == 24
    assert cdist(points, expected).min(axis=0).max() < 1e-12


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(1, 300), st.integers(1, 9))
def test_points_avoid_the_vertices_and_each_other(count, n):
    mesh = fd.RectangleMesh(n, 2, 3, 1)
    points = wall_points(mesh, count)
    assert len(points) == count
    assert cdist(mesh.coordinates.dat.data_ro, points).min() > 1e-3
    assert pdist(points).min(initial=np.inf) > 0.3 * min(1, 8 / count)


@pytest.mark.parametrize(
    ("name", "count"), [("disk", 50), ("annulus", 90), ("lshape", 70), ("cube", 300), ("cube", 40)]
)
def test_points_are_on_the_wall_and_cover_it_evenly(name, count):
    mesh = load_mesh(MESHES / f"{name}.msh")
    points = wall_points(mesh, count)
    sensors = Sensors(mesh, points)
    assert abs(len(points) - count) <= 0.05 * count
    assert sensors.offsets.max() < 1e-9
    assert not sensors.at_corner.any()
    wall = sensors.wall
    spacing = (wall.area / count) ** (1 / (wall.dimension - 1))
    assert pdist(points).min() > 0.35 * spacing
    assert cdist(points, wall.positions(*wall.lattice(4))).min(axis=0).max() < 1.1 * spacing


@pytest.mark.parallel(3)
def test_points_do_not_depend_on_the_ranks():
    for build in (lambda comm: fd.UnitDiskMesh(2, comm=comm), lambda comm: fd.UnitCubeMesh(3, 3, 3, comm=comm)):
        spread, alone = (wall_points(build(comm), 64) for comm in (fd.COMM_WORLD, fd.COMM_SELF))
        assert np.allclose(spread, alone, rtol=0, atol=1e-12)
