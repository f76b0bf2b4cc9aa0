"""A user's own readings and unknowns act in the user's units, here metres and seconds in a small tank."""

import firedrake as fd
import numpy as np
import pytest
from support.small_results import PERFECT_RIG

import fdcarleman as fdc

SIDE, VISCOSITY, TIMES = 0.02, 1e-5, np.linspace(100, 104, 41)
SMALL = {"force": (0, 0), "degree": 4, "modes": 20, "viscosity_tolerance": 0} | PERFECT_RIG


def tank(cells):
    return fd.SquareMesh(cells, cells, SIDE)


def swirl(x):
    return fd.as_vector([SIDE / 2 - x[1], x[0] - SIDE / 2]) / SIDE


def lid(x):
    return fd.as_vector([fd.conditional(x[1] > 0.999 * SIDE, fd.sin(fd.pi * x[0] / SIDE) ** 2, 0), 0])


def meters(u, p, x):
    return [x[1] * u[0] * fd.dx, p * fd.ds(2) - p * fd.ds(1)]


@pytest.fixture(scope="module")
def run():
    mesh = tank(6)
    x = fd.SpatialCoordinate(mesh)
    driven = {"force": 2e-3 * swirl(x), "wall_velocity": 1e-4 * lid(x)}
    return fdc.simulate(mesh, (0, 0), viscosity=VISCOSITY, times=TIMES, keep=TIMES, sensors=20, **driven)


@pytest.mark.parallel([1, 2])
@pytest.mark.filterwarnings("ignore::fdcarleman.ReconstructionWarning")
def test_meters_find_a_force_and_a_walls_speed(run):
    x = fd.SpatialCoordinate(run.final_velocity.function_space().mesh())
    values = [[fd.assemble(form) for form in meters(run.velocity(t), run.pressure(t), x)] for t in TIMES[2:]]
    own = [
        fdc.Observation(
            name, TIMES[2:], series, lambda *fields, k=k: meters(*fields)[k], noise=np.abs(series).max() / 200
        )
        for k, (name, series) in enumerate(zip(("spin", "drop"), np.transpose(values), strict=True))
    ]
    taps = fdc.BoundaryData(TIMES, run.data.points[::3], p=run.data.p[:, ::3], viscosity=VISCOSITY)
    unknowns = [fdc.Control("stirrer", force=swirl), fdc.Control("lid", wall_velocity=lid, deviation=1e-3)]
    fit = fdc.reconstruct(tank(4), taps, observations=own, unknowns=unknowns, **SMALL).fit
    assert fit["unknowns"] == {"stirrer": [pytest.approx(2e-3, rel=0.05)], "lid": [pytest.approx(1e-4, rel=0.1)]}
    assert fit["misfit_of_spin"] < 0.1 and fit["misfit_of_drop"] < 0.1


@pytest.mark.parametrize(
    "reads, cause",
    [
        (lambda u, p, x: u**2 * fd.dx, "must be linear"),
        (lambda u, p, x: (u[0] + 1) * fd.dx, "must be linear"),
        (lambda u, p, x: p * fd.ds(1), "the pressure's level"),
        (lambda u, p, x: u[0], "must read 1 UFL integral"),
        (meters, "must read 1 UFL integral"),
    ],
)
def test_a_reading_that_cannot_be_fitted_is_refused(run, reads, cause):
    taps = fdc.BoundaryData(TIMES, run.data.points, p=run.data.p, viscosity=VISCOSITY)
    with pytest.raises(fdc.InputError, match=cause):
        fdc.reconstruct(tank(4), taps, observations=[fdc.Observation("meter", TIMES, TIMES, reads)], **SMALL)


def test_bad_arguments_are_refused_at_once():
    with pytest.raises(fdc.InputError, match="a value or a row of values at each"):
        fdc.Observation("meter", TIMES, TIMES[1:], meters)
    with pytest.raises(fdc.InputError, match="must add something"):
        fdc.Control("nothing")
