"""Tiny experiments in viscous units, and their first windows as the solver poses them."""

from functools import cache

import firedrake as fd
import numpy as np

import fdcarleman as fdc
from fdcarleman.assimilate.first_window import fit_first_window
from fdcarleman.assimilate.model import Model
from fdcarleman.flow.modes import stokes_modes
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.problem.experiment import Experiment
from fdcarleman.problem.options import SolverOptions
from fdcarleman.problem.settings import Settings

DEGREE = 3
ALONG = np.array([-0.55, 0.1, 0.6])
POINTS = np.array([point for s in ALONG for point in ((s, -1), (1, s), (-s, 1), (-1, -s))])


@cache
def square():
    return fd.RectangleMesh(3, 3, 1, 1, -1, -1)


def first_window(data, modes, iterations=10, stated=None, **known):
    experiment = Experiment.of(fdc.InverseProblem(square(), data, **known))
    settings = Settings(degree=DEGREE, modes=modes, max_iterations=iterations, **stated or {})
    return fit_first_window(experiment, settings, SolverOptions("fdc_", None), None, [])[0]


def channel_data(speed, end):
    """Poiseuille's flow from the left of the square to its right."""
    points, times = POINTS[np.abs(POINTS[:, 1]) == 1], np.linspace(0, end, 101)
    du_dn = np.tile([-2.0 * speed, 0], (len(times), len(points), 1))
    p = np.tile(2 * speed * (1 - points[:, 0]), (len(times), 1))
    return fdc.BoundaryData(times, points, du_dn, p, viscosity=1.0, stress_viscosity=1.0).with_noise(0.02)


def tank_data(size, end, samples=101, noise=0.02, taps=True, sensors=slice(None), **described):
    """A few Stokes modes, which decay towards a steady flow. They solve the equations if the `size` is small."""
    rates, du_dn, p = _modes_on_the_wall()
    times, (start, steady) = np.linspace(0, end, samples), np.random.default_rng(1).normal(size=(2, len(rates)))
    steady[2:] = 0
    amplitudes = size * rates[0] / rates * (steady / 5 + start * np.exp(-np.outer(times, rates)))
    du_dn, p = np.einsum("tm,sim->tsi", amplitudes, du_dn[sensors]), amplitudes @ p[sensors].T if taps else None
    return fdc.BoundaryData(times, POINTS[sensors], du_dn, p, viscosity=1.0, **described).with_noise(noise)


@cache
def _modes_on_the_wall():
    experiment = Experiment.of(fdc.InverseProblem(square(), channel_data(1.0, 0.1)))
    model = Model(experiment, [], DEGREE, SolverOptions("fdc_", None))
    modes, sensors = stokes_modes(model.stokes, 8), Sensors(model.spaces.mesh, POINTS)
    du_dn = sensors.normal_derivatives(model.spaces.scalar).read(modes.velocities)
    return modes.rates, du_dn, sensors.values(model.spaces.pressure).read(modes.pressures)
