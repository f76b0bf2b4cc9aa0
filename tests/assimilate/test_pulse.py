"""A pulsing pipe from five taps, against Womersley's solution."""

import firedrake as fd
import numpy as np
import pytest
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
