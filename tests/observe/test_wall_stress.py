"""A stress on a turning wall, in exact Couette flow between circles of radii 0.3 and 1."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from support.recovery import QUICK, mesh

import fdcarleman as fdc
from fdcarleman.problem.experiment import Experiment

VISCOSITY, INNER, DRUM = 0.5, 0.3, 2
# The speed is A r + B / r, for a drum that turns at the rate 1 inside a still wall.
B = INNER**2 / (1 - INNER**2)
A = -B


def turned(x):
    return fd.as_vector([-x[1], x[0]])


def couette():
    """Readings of the stress, and the true du_dn."""
    angles = np.r_[np.arange(16) / 16, np.arange(40) / 40] * 2 * np.pi + 0.1
    r, times = np.repeat([INNER, 1], [16, 40]), np.linspace(0, 0.4, 80)
    radial = np.c_[np.cos(angles), np.sin(angles)]
    along = np.where(r < 1, -1, 1)[:, None] * radial[:, ::-1] * [-1, 1]
    du_dn, strain = (A - B / r**2)[:, None] * along, (-2 * B / r**2)[:, None] * along
    p = A**2 * r**2 / 2 + 2 * A * B * np.log(r) - B**2 / (2 * r**2)
    tau, p = np.tile(-VISCOSITY * strain, (80, 1, 1)), np.tile(p, (80, 1))
    return fdc.BoundaryData.from_wall_stress(times, r[:, None] * radial, tau, p, density=1, viscosity=VISCOSITY), du_dn


def shear(experiment):
    return experiment.readings.du_dn / experiment.scales.time


@pytest.mark.parametrize("given", [VISCOSITY, 1.1 * VISCOSITY])
def test_the_stress_becomes_the_normal_derivative_at_the_true_viscosity(given):
    (data, du_dn), walls = couette(), {DRUM: turned(fd.SpatialCoordinate(mesh("annulus")))}
    experiment = Experiment.of(fdc.InverseProblem(mesh("annulus"), data, viscosity=given, wall_velocity=walls))
    readings = experiment.readings  # the stress is divided by the viscosity, and the wall's own term is not
    found = ((readings.du_dn + readings.wall_term) * given / VISCOSITY - readings.wall_term) / experiment.scales.time
    assert np.linalg.norm(data.du_dn - du_dn, axis=2).max() == pytest.approx(1)
    assert np.abs(found - du_dn).max() < 0.01


def test_the_term_follows_the_drum_in_time_and_leaves_a_measured_derivative_alone():
    (data, du_dn), x = couette(), fd.SpatialCoordinate(mesh("annulus"))
    walls = {DRUM: lambda t: fd.Constant(1 + t) * turned(x)}
    for readings, rate in ((data, 1 + data.times[:, None, None]), (replace(data, stress_viscosity=None), 0)):
        experiment = Experiment.of(fdc.InverseProblem(mesh("annulus"), readings, wall_velocity=walls))
        assert np.abs(shear(experiment) - data.du_dn - rate * (du_dn - data.du_dn)).max() < 0.01


def test_couette_flow_is_recovered_from_its_stress_and_the_forecast_agrees():
    data, x = couette()[0], fd.SpatialCoordinate(mesh("annulus"))
    result = fdc.reconstruct(mesh("annulus"), data, wall_velocity={DRUM: turned(x)}, newton=False, **QUICK)
    exact = (A + B / fd.dot(x, x)) * turned(x)
    assert fd.norm(result.initial_velocity - exact) < 0.03 * fd.norm(exact)
    assert fdc.forecast(result, data, steps=40).readings["du_dn"]["mismatch"] < 0.03
