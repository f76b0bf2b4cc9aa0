"""A pulsing pipe from five taps, against Womersley's solution."""

import firedrake as fd
import numpy as np
import pytest
from scipy.special import jv
from support.pipes import INLET, OUTLET, PIPE, womersley

import fdcarleman as fdc


@pytest.mark.long
def test_five_taps_give_the_flow_rate_and_the_shear_from_the_first_instant():
    """It is blood in a tube of 2 mm radius, at a Womersley number of 2.5."""
    radius, nu, mean, pulse, times = 0.002, 4e-6, 0.1, 0.15, np.linspace(0, 2, 201)
    z = np.linspace(2, 9, 5) * radius
    p = np.outer(mean + pulse * np.cos(2 * np.pi * times), 10 * radius - z)
    p += 0.01 * np.sqrt(np.mean(p**2)) * np.random.default_rng(0).normal(size=p.shape)
    taps = fdc.BoundaryData(times, np.c_[z, 0 * z + radius], p=p, viscosity=nu)
    result = fdc.reconstruct(
        fd.RectangleMesh(10, 2, 10 * radius, radius), taps, wall_velocity={INLET: fdc.Inflow()}, **PIPE
    )

    r, times = np.linspace(0, 1, 2001), times[::10]
    u = np.array([mean * radius**2 / (4 * nu) * (1 - r**2) + womersley(r, t, nu / radius**2, pulse) for t in times])
    rate, shear = np.trapezoid(2 * np.pi * radius**2 * r * u, r), nu * u[:, -2] / (r[1] * radius)
    found, deviations = result.flow_rate(OUTLET, times)
    stress = result.wall_shear_stress([[6 * radius, radius]], times)[0][:, 0, 0]
    assert not result.warnings and np.mean(np.abs(found - rate) < 2 * deviations) > 0.85
    assert np.linalg.norm(found - rate) < 0.04 * np.linalg.norm(rate)
    assert np.linalg.norm(stress - shear) < 0.05 * np.linalg.norm(shear)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::fdcarleman.ReconstructionWarning")
def test_a_profile_that_keeps_its_shape_is_found_unless_it_is_held_developed():
    times, r = np.linspace(0, 3, 121), np.linspace(0, 1, 2001)
    given = {"viscosity": 0.5, "wall_velocity": {INLET: fdc.Inflow(speed=(times, 1 + np.sin(2 * np.pi * times)))}}
    given["probes"] = [[x, y] for x in (0.02, 1.0) for y in (0.1, 0.5, 0.8)]
    run = fdc.simulate(fd.RectangleMesh(9, 4, 3, 1), (0, 0), times=times, degree=3, **given, **PIPE)
    data, mesh = run.probes.with_noise(0.01), fd.RectangleMesh(6, 2, 3, 1)

    def lag(**settings):
        """Return how far the speed on the axis is from the parabola's, which is 1 at t = 2."""
        result = fdc.reconstruct(mesh, data, wall_velocity={INLET: fdc.Inflow()}, since=1, **PIPE, **settings)
        on_axis = fd.PointEvaluator(mesh, [[0, 0]]).evaluate(result.velocity(2.0))[0, 0]
        return on_axis - result.flow_rate(OUTLET, [2.0])[0][0] / (np.pi / 2)

    # Womersley's flow has this lag when its flow rate swings as the inflow's does.
    k = np.sqrt(-2j * np.pi / 0.5)
    profile = 1 - jv(0, k * r) / jv(0, k)
    developed = (profile[0] / np.trapezoid(4 * r * profile, r)).imag
    assert abs(lag()) < 0.5 * abs(developed)
    assert lag(inflow_tolerance=0) == pytest.approx(developed, rel=0.15)
