"""Errors on readings from other discretisations, with 10% noise and no settings unless a test says so.

A bound is at most about 1.5 times the error that docs/results.md gives, or that was measured here.
"""

from dataclasses import replace

import changes
import firedrake as fd
import flows
import numpy as np
import pytest
import score
from support.paths import MESHES
from support.recovery import MARGIN, assert_within, errors, mesh
from support.small_results import square

import fdcarleman as fdc
from fdcarleman.cases import paper_case

pytestmark = pytest.mark.long


def test_the_papers_method_with_one_set_of_weights():
    problem = fdc.InverseProblem(mesh("square"), flows.data("test1"))
    solver = fdc.InverseSolver(problem, method="paper", residual="interior-penalty")
    for name, limits in {"test1": (18, 18, 32), "test2": (19, 17, 29), "test3": (28, 30, 37)}.items():
        result = solver.solve(flows.data(name))
        assert_within(result, name, limits)
        assert result.settings["N"] == 35


@pytest.mark.parametrize(
    "name, figures", [("test1", (2.6, 2.6, 6.5)), ("test2", (2.8, 2.0, 23.1)), ("test3", (6.4, 6.2, 18.5))]
)
def test_the_default_over_five_seeds(name, figures):
    """These are the README's figures, so that small losses cannot add up."""
    limits = np.add(figures, MARGIN)
    solver = fdc.InverseSolver(fdc.InverseProblem(mesh("square"), flows.data(name)))
    for seed in range(5):
        result = solver.solve(flows.data(name, seed=seed))
        assert_within(result, name, limits)
    assert result.settings["residual"] == "interior-penalty"
    assert result.fit["noise"]["du_dn"] == pytest.approx(0.1 / np.sqrt(3), rel=0.03)
    u = result.initial_velocity
    assert fd.norm(fd.div(u)) < 5e-3 * fd.norm(fd.grad(u))


@pytest.mark.parametrize("n, limits, working_mesh", [(6, (3.7, 3.1, 24), False), (24, (3.1, 2.7, 24), True)])
def test_plain_meshes(n, limits, working_mesh):
    result = fdc.reconstruct(square(n), flows.data("test2"))
    assert_within(result, "test2", limits)
    assert (result.settings["residual"], result.settings["working_mesh"]) == ("interior-penalty", working_mesh)


def test_quadrilaterals():
    assert_within(fdc.reconstruct(square(6, quadrilateral=True), flows.data("test2")), "test2", (3.8, 3.1, 24))


def test_a_tilted_vortex_in_a_cube():
    other = fd.BoxMesh(4, 4, 4, 2, 2, 2)
    other.coordinates.dat.data[:] -= 1
    x, y, z = fd.SpatialCoordinate(other)
    vortex = fd.curl(((1 - x**2) * (1 - y**2) * (1 - z**2)) ** 2 * (1 + x) * fd.as_vector([0.25, 0.35, 0.5]))
    truth = fdc.simulate(other, vortex, viscosity=1.0, times=np.linspace(0, 0.4, 801), degree=4, steps=80, noise=0.1)
    result = fdc.reconstruct(mesh("cube"), truth.data, modes=80, time_vectors=7)
    found = fdc.output.errors(result, truth)
    assert found["velocity"] < 15 and found["pressure"] < 25 and result.warnings == [], found


def test_a_known_force_settles_the_pressure():
    force = paper_case("test2", mesh("square")).force
    result = fdc.reconstruct(mesh("square"), flows.data("test2"), force=force)
    assert_within(result, "test2", (3.1, 2.4, 5.2))
    assert fd.errornorm(force, result.body_force) < 1e-3 * fd.norm(force)


@pytest.mark.parametrize(
    "name, noise, limits",
    [("random0", 0.25, (5.2, 5.8, 8.5)), ("random1", 0.1, (7.5, 12, 9.7)), ("unforced2", 0.1, (3.3, 2.4, 14))],
)
def test_other_flows_and_their_deviations(name, noise, limits):
    result = fdc.reconstruct(mesh("square"), flows.data(name, noise))
    assert_within(result, name, limits)
    for field in ("velocity", "pressure"):
        covered, ratio = score.coverage(result, flows.truth(name), field)
        assert covered >= 0.8 and ratio <= 12, (field, covered, ratio)


def test_less_noise_is_not_clearly_worse():
    results = [fdc.reconstruct(mesh("square"), flows.data("test3", noise), residual="projected") for noise in (0.25, 0)]
    noisy, clean = (errors(result, "test3") for result in results)
    assert (clean < noisy + 0.5).all()


def test_water_in_si_units_gives_the_same_errors():
    length, viscosity = 0.03, 1e-6
    speed, truth = viscosity / length, flows.truth("test2")
    box = fdc.load_mesh(MESHES / "square.msh")
    box.coordinates.dat.data[:] *= length
    result = fdc.reconstruct(
        box, changes.in_units(flows.data("test2"), length, viscosity, 5000.0), residual="projected"
    )
    in_si = truth | {"points": length * truth["points"], "u0": speed * truth["u0"], "p0": speed**2 * truth["p0"]}
    expected = errors(fdc.reconstruct(mesh("square"), flows.data("test2"), residual="projected"), "test2")
    np.testing.assert_allclose(
        score.errors(result.initial_velocity, result.initial_pressure, in_si), expected, atol=0.1
    )
    assert result.window == pytest.approx((5000, 5360))


def test_a_window_far_longer_than_the_decay():
    result = fdc.reconstruct(mesh("square"), flows.data("long"), residual="projected")
    assert_within(result, "long", (7.5, 5.2, 23))
    assert fd.errornorm(result.velocity(1.0), result.velocity(6.0)) < 0.02 * fd.norm(result.velocity(1.0))


def test_a_window_far_shorter_than_the_decay():
    assert_within(fdc.reconstruct(mesh("square"), flows.data("short")), "short", (8.7, 8, 26))


@pytest.mark.parametrize(
    "change, limits",
    [
        (changes.messy, (5.1, 3.9, 24)),
        (lambda data: replace(data, dp_dn=None), (4.5, 3.4, 33)),
        (changes.without_left_wall, (6.1, 8.7, 26)),
    ],
    ids=["messy", "no dp_dn", "a wall unobserved"],
)
def test_imperfect_sensors(change, limits):
    assert_within(fdc.reconstruct(mesh("square"), change(flows.data("test2"))), "test2", limits)


@pytest.mark.parametrize(
    "domain, flow, limits, residual",
    [
        ("disk", "disk", (0.75, 0.65, 0.9), "interior-penalty"),
        ("annulus", "annulus", (1, 0.9, 0.9), "interior-penalty"),
        ("annulus_straight", "annulus", (5.5, 5.7, 32), "projected"),
    ],
)
def test_swirl(domain, flow, limits, residual):
    result = fdc.reconstruct(mesh(domain), flows.data(flow))
    assert_within(result, flow, limits)
    assert result.settings["residual"] == residual


def test_moving_walls_on_the_taylor_green_vortex():
    times, points = np.linspace(0, 0.4, 801), flows.clean("test2")[0]["points"]
    normals, (x, y), k = np.where(np.abs(points) == 1, points, 0), points.T, 2.0
    decay = np.exp(-2 * k**2 * times)[:, None]
    (sx, sy), (cx, cy), (nx, ny) = np.sin(k * points.T), np.cos(k * points.T), normals.T
    data = fdc.BoundaryData(
        times,
        points,
        du_dn=k * decay[..., None] * np.c_[nx * cx * cy - ny * sx * sy, nx * sx * sy - ny * cx * cy],
        p=decay**2 * (np.cos(2 * k * x) + np.cos(2 * k * y)) / 4,
        dp_dn=-k * decay**2 * (nx * np.sin(2 * k * x) + ny * np.sin(2 * k * y)) / 2,
        u=decay[..., None] * np.c_[sx * cy, -cx * sy],
        viscosity=1.0,
    )
    result = fdc.reconstruct(mesh("square"), data.with_noise(0.1), residual="projected")
    x, y = k * fd.SpatialCoordinate(mesh("square"))
    velocity = fd.as_vector([fd.sin(x) * fd.cos(y), -fd.cos(x) * fd.sin(y)])
    pressure = (fd.cos(2 * x) + fd.cos(2 * y)) / 4
    for t in (0, 0.1):
        factor = fd.Constant(np.exp(-2 * k**2 * t))
        assert fd.errornorm(factor * velocity, result.velocity(t)) < 0.02 * fd.norm(factor * velocity)
        assert fd.errornorm(factor**2 * pressure, result.pressure(t)) < 0.07 * fd.norm(factor**2 * pressure)
    assert result.warnings == []
