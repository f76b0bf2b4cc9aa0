"""The wall shear stress and pressure differences, against exact flows and the whole posterior."""

from dataclasses import replace
from functools import cache

import firedrake as fd
import numpy as np
import pytest
from assimilate import rigs
from support import poiseuille
from support.paths import MESHES
from support.small_results import made_up, square

import fdcarleman as fdc
from fdcarleman.assimilate.deviations import Deviations
from fdcarleman.flow.frames import Frames
from fdcarleman.inverse.result import solution_of, with_solution
from fdcarleman.mesh.functions import lagrange_space
from fdcarleman.mesh.working.display import Display
from fdcarleman.mesh.working.points import Points

TIMES = np.array([10, 10.5])
DECAY = np.exp(-3 * (TIMES - 10))


def channel_flow(mesh):
    y = fd.SpatialCoordinate(mesh)[1]
    return made_up(mesh, fd.as_vector([1 - y**2, 0]), viscosity=0.1, wall_velocity={1: (1, 0)}, outflow=2)


@pytest.mark.parallel([1, 2])
def test_the_stress_points_along_the_flow_up_to_the_corners_and_pressures_are_told_apart(tmp_path):
    path = fd.COMM_WORLD.bcast(tmp_path) / "result.h5"
    fdc.save_result(channel_flow(square(3)), path)
    result = fdc.load_result(path)
    values, deviations = result.wall_shear_stress([(0.3, 1), (-1, -1), (1, 1)], TIMES)
    np.testing.assert_allclose(values, np.multiply.outer(DECAY, [[0.2, 0]] * 3), atol=1e-9)
    np.testing.assert_allclose(deviations, np.full((2, 3, 2), 0.4))
    assert result.wall_shear_stress((0.3, 1), 10)[0] == pytest.approx([0.2, 0])
    stress, deviation = result.wall_shear_stress(times=10)
    assert fd.assemble((stress - fd.Constant((0.2, 0))) ** 2 * fd.ds((3, 4))) < 1e-20
    assert fd.assemble(deviation[0] * fd.ds(3)) == pytest.approx(0.8)
    # The pressure is xy + 5, and its error is 1% of itself.
    values, deviations = result.pressure_difference((0.5, 0.8), 3, TIMES)
    np.testing.assert_allclose([values, deviations], [0.4 * DECAY, [0.004] * 2])


def test_a_curved_wall_that_moves_has_couettes_stress_on_the_users_mesh():
    """Between radii 0.3 and 1, the swirl 1/r has the stress 2ν/r², and a rigid turn has none."""
    mesh = fdc.load_mesh(MESHES / "annulus.msh")
    x, y = fd.SpatialCoordinate(mesh)
    result = made_up(mesh, fd.as_vector([-y, x]) * (7 + 1 / (x**2 + y**2)), degree=4, viscosity=0.5)
    values, _ = result.wall_shear_stress([(0.6, 0.8), (0.18, 0.24)], 10)
    np.testing.assert_allclose(values, np.outer([1, -1 / 0.09], [-0.8, 0.6]), rtol=0.02)
    shown = with_solution(result, display=Display(fdc.load_mesh(MESHES / "annulus_straight.msh"), mesh, 2))
    (stress,), _ = shown.wall_shear_stress(times=[10])
    assert fd.assemble(fd.sqrt(stress**2) * fd.ds(2, degree=4)) == pytest.approx(0.6 * np.pi / 0.09, rel=0.02)


def test_the_stress_in_3d_has_no_normal_part():
    mesh = fd.UnitCubeMesh(1, 1, 1)
    x, y, z = fd.SpatialCoordinate(mesh)
    values, _ = made_up(mesh, fd.as_vector([z * y, 3 * z, z + x**2])).wall_shear_stress([(0.25, 0.6, 0)], [10])
    np.testing.assert_allclose(values, [[[0.6 + 0.5, 3, 0]]], atol=1e-12)


def test_a_steady_flow_needs_no_time():
    result = channel_flow(square(3))
    frames, spread = solution_of(result).frames, solution_of(result).deviations
    first, fields, root = (
        replace(one, times=np.zeros(1), values=one.values[:1]) for one in (frames, spread.fields, spread.pressure_root)
    )
    result = with_solution(result, frames=first, deviations=replace(spread, fields=fields, pressure_root=root))
    assert result.window == (0, 0) and fd.norm(result.velocity() - result.velocity(3.0)) < 1e-12
    assert result.flow_rate(2) == pytest.approx((4 / 3, 0.3)) and np.shape(result.wall_force(3)) == (2, 2)
    assert result.pressure_difference((1, 1), (0, 0)) == pytest.approx((1, 0.01))
    assert np.shape(result.wall_shear_stress([(0, 1)])) == (2, 1, 2) and result.flow_rate(2, [0, 1])[0].shape == (2,)
    assert isinstance(result.wall_shear_stress()[0], fd.Function) and result.pressure_std().dat.data_ro.min() == 0.2


@pytest.mark.parametrize(
    "ask, cause",
    [
        (lambda r: r.wall_shear_stress([(0, 0)], 10), "far from the wall"),
        (lambda r: r.wall_shear_stress("wall", 10), "coordinates"),
        (lambda r: r.wall_shear_stress([(0, 1)]), "a time is needed"),
        (lambda r: r.pressure_difference((0, 2), 1, 10), "outside the fluid"),
        (lambda r: r.pressure_difference([(0, 0), (0, 1)], 1, 10), "one point or one tag"),
        (lambda r: r.pressure_difference(1, "inlet", 10), "not a tag"),
        (lambda r: r.pressure_difference(1, 2, [9]), "outside the reconstruction"),
    ],
)
def test_bad_places_and_times_are_refused(ask, cause):
    with pytest.raises(fdc.InputError, match=cause):
        ask(made_up(square(2)))


def test_a_few_directions_give_the_whole_posteriors_pressure_differences(monkeypatch):
    window = rigs.first_window(rigs.tank_data(1e-3, 0.2, noise=0.1), modes=40)
    model, deviations = window.model, Deviations(window)
    root = model.fields(window.tangents[1].times(window.posterior.root).astype(float))
    monkeypatch.setattr(model, "error", lambda speed: 0.0)
    frames = Frames(model.spaces.mesh, model.degree, np.ones(1), 0 * root[None, ..., 0])
    seen = deviations.variances(frames.values[0], root, np.zeros(root.shape[2]))
    spread = deviations.with_unseen(frames, frames.values[0, :, -1], [seen])
    result = with_solution(made_up(frames.mesh), frames=frames, deviations=spread)
    a = np.random.default_rng(0).uniform(-0.8, 0.8, (8, 2))
    for b in (a[::-1], a + 0.15):
        at_a, at_b = (
            Points(frames.mesh, x).values(lagrange_space(frames.mesh, 3, ())).read(root[:, -1]) for x in (a, b)
        )
        ratios = [result.pressure_difference(*pair)[1] for pair in zip(a, b, strict=True)]
        ratios /= np.linalg.norm(at_a - at_b, axis=1)
        np.testing.assert_allclose(ratios, 1, atol=0.1)


@cache
def from_taps():
    """The taps see the product of the viscosity and the flow rate, and the viscosity is in doubt."""
    data = replace(poiseuille.data(1.0), du_dn=None)
    walls = {"wall_velocity": {1: fdc.Inflow()}, "outflow": 2, "force": (0, 0)}
    return fdc.reconstruct(fd.RectangleMesh(6, 3, 2, 1), data, degree=3, modes=20, viscosity_tolerance=0.3, **walls)


def test_poiseuilles_stress_and_pressure_drop_lie_within_their_deviations():
    times, nu = np.linspace(0.3, 0.9, 7), poiseuille.VISCOSITY
    stress = np.array(from_taps().wall_shear_stress([(1, 0)], times))[:, :, 0, 0]
    for (values, deviations), true in (stress, 4 * nu), (from_taps().pressure_difference(1, 2, times), 16 * nu):
        assert (abs(values - true) < 3 * deviations).all() and (deviations < 0.15 * true).all(), (values, deviations)
