"""Fields of view, at whose edges nothing is known, against exact flows."""

import firedrake as fd
import numpy as np
import pytest
from support.fine_meshes import from_gmsh

import fdcarleman as fdc

VISCOSITY = 1 / 40
DECAY = 20 - np.sqrt(400 + 4 * np.pi**2)


def grid(xs, ys, count):
    cells = (np.linspace(*ends, 2 * count + 1)[1::2] for ends in (xs, ys))
    return np.dstack(np.meshgrid(*cells)).reshape(-1, 2)


def noisy(u):
    return u + 0.02 * np.sqrt(np.mean(u**2)) * np.random.default_rng(0).normal(size=u.shape)


def scores(result, t, points, u, p):
    """Return the errors of the velocity and of the pressure's differences, and their shares within two deviations."""
    at, found = fd.PointEvaluator(result.mesh, points).evaluate, []
    for field, std, true in ((result.velocity, result.velocity_std, u), (result.pressure, result.pressure_std, p)):
        error = at(field(t)) - true
        error, true = (error, true) if true.ndim == 2 else (error - error.mean(), true - true.mean())
        found.append((np.linalg.norm(error) / np.linalg.norm(true), np.mean(np.abs(error) <= 2 * at(std(t)))))
    return np.transpose(found)


def kovasznay(points):
    x, y = points.T
    wake = np.exp(DECAY * x)
    u = np.c_[1 - wake * np.cos(2 * np.pi * y), DECAY / (2 * np.pi) * wake * np.sin(2 * np.pi * y)]
    return u, -(wake**2) / 2


@pytest.mark.parallel([1, 2])
def test_kovasznays_pressure_comes_from_its_vectors_alone():
    mesh, points = fd.RectangleMesh(6, 8, 1, 1.5, -0.5, -0.5), grid((-0.5, 1), (-0.5, 1.5), 30)
    probes = fdc.Probes(None, points, u=noisy(kovasznay(points)[0]), viscosity=VISCOSITY)
    result, points = fdc.reconstruct(mesh, probes, wall_velocity="unknown"), grid((-0.5, 1), (-0.5, 1.5), 41)
    errors, covered = scores(result, 0, points, *kovasznay(points))
    assert not result.warnings and (errors < [0.01, 0.05]).all() and covered.min() > 0.85
    assert abs(result.flow_rate("on_boundary", 0)[0]) < 1e-6


def vortices(points, t):
    """Return Taylor's decaying vortices, which a uniform stream carries through the view."""
    (x, y), size = 3 * (points - [t, 0.3 * t]).T, np.exp(-18 * VISCOSITY * t)
    u = size * np.c_[-np.cos(x) * np.sin(y), np.sin(x) * np.cos(y)] + [1, 0.3]
    return u, -(size**2) * (np.cos(2 * x) + np.cos(2 * y)) / 4


@pytest.mark.long
def test_vortices_are_followed_through_later_windows_and_an_extension(tmp_path):
    mesh, points, times = fd.UnitSquareMesh(4, 4), grid((0, 1), (0, 1), 12), np.linspace(0, 2.5, 101)
    probes = fdc.Probes(times, points, u=noisy(np.array([vortices(points, t)[0] for t in times])), viscosity=VISCOSITY)
    fdc.save_result(fdc.reconstruct(mesh, probes, wall_velocity="unknown", degree=4, until=2), tmp_path / "first.h5")
    result, points = fdc.load_result(tmp_path / "first.h5").extended(probes), grid((0, 1), (0, 1), 21)
    errors, covered = np.mean([scores(result, t, points, *vortices(points, t)) for t in times[5:-5:5]], axis=0)
    assert not result.warnings and result.fit["record"]["windows"] >= 2
    assert (errors < [0.01, 0.2]).all() and covered.min() > 0.85
    fdc.save_result(result, tmp_path / "result.h5")
    assert fdc.forecast(fdc.load_result(tmp_path / "result.h5"), probes).agrees


def channel(times=None):
    """Return a view of Poiseuille's flow, with its exact velocity and pressure at the vectors."""
    points = grid((0, 3), (0, 1), 15)
    u = np.c_[4 * points[:, 1] * (1 - points[:, 1]), 0 * points[:, 1]]
    probes = fdc.Probes(times, points, u=noisy(u if times is None else np.array([u] * len(times))), viscosity=VISCOSITY)
    return fd.RectangleMesh(9, 3, 3, 1), probes, (points, u, -8 * VISCOSITY * points[:, 0])


@pytest.mark.parametrize("times", [None, np.linspace(0, 0.5, 11)])
def test_a_view_whose_ends_are_both_given_as_outflows_fails_the_check(times):
    mesh, probes, _ = channel(times)
    with pytest.warns(fdc.ReconstructionWarning, match="drives fluid in through an outflow"):
        assert not fdc.reconstruct(mesh, probes, outflow=(1, 2), degree=3).fit["consistent"]


@pytest.mark.parametrize(
    "walls",
    [
        {"wall_velocity": {1: "unknown", 2: "unknown"}},
        {"wall_velocity": {1: "unknown"}, "outflow": 2},
        {"wall_velocity": {1: fdc.Inflow(), 2: "unknown"}},
        {"wall_velocity": {1: fdc.Inflow(speed=1.0), 2: "unknown"}},
        {"wall_velocity": {"on_boundary": "unknown", 3: (0, 0)}},
        {"outflow": {1: "unknown", 2: 0}},
    ],
)
def test_its_ends_may_be_unknown_beside_any_other_condition(walls):
    mesh, probes, exact = channel()
    result = fdc.reconstruct(mesh, probes, degree=3, **walls)
    errors, covered = scores(result, 0, *exact)
    assert not result.warnings and (errors < [0.01, 0.08]).all() and covered.min() > 0.85
    assert abs(result.flow_rate("on_boundary", 0)[0]) < 1e-6


@pytest.mark.long
def test_one_plane_of_two_components_gives_a_tubes_flow():
    mesh = from_gmsh(lambda occ: occ.addCylinder(0, 0, 0, 2, 0, 0, 1), 0.9, 3, 2, curvature=8)
    points = np.pad(grid((0, 2), (-0.95, 0.95), 20), ((0, 0), (0, 1)))
    u = noisy(np.outer(1 - points[:, 1] ** 2, [1, 0, 0])) * [1, 1, np.nan]
    probes = fdc.Probes(None, points, u=u, viscosity=VISCOSITY)
    result = fdc.reconstruct(mesh, probes, wall_velocity={2: "unknown", 3: "unknown"}, degree=3)
    points = np.random.default_rng(1).uniform([0, -0.65, -0.65], [2, 0.65, 0.65], (300, 3))
    u = np.outer(1 - np.sum(points[:, 1:] ** 2, axis=1), [1, 0, 0])
    errors, covered = scores(result, 0, points, u, -4 * VISCOSITY * points[:, 0])
    assert errors[0] < 0.1 and covered.min() > 0.85
    assert result.flow_rate(2, 0)[0] == pytest.approx(np.pi / 2, rel=0.03)
