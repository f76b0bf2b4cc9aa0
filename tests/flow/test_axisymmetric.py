"""Axisymmetric flows, against the solutions of Poiseuille, Womersley and Hill."""

import firedrake as fd
import numpy as np
import pytest
from support.pipes import AXIS, INLET, OUTLET, PIPE, WALL, pipe, womersley

import fdcarleman as fdc
from fdcarleman.mesh.wall.integrals import WallIntegrals


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("frame", [((1, 0), (0, 1)), ((0, -1), (-1, 0)), ((0.6, 0.8), (0.8, -0.6))])
def test_poiseuille_flow_is_exact_wherever_the_axis_lies(frame):
    mesh, z, r = pipe(4, 2, frame=frame, origin=(3, -7))
    exact, walls = 2 * (1 - r**2) * fd.Constant(frame[0]), {INLET: fdc.Inflow(speed=2.0)}
    run = fdc.simulate(mesh, exact, viscosity=0.5, final_time=0.1, steps=5, degree=3, wall_velocity=walls, **PIPE)
    assert fd.errornorm(exact, run.final_velocity) < 1e-4
    assert fd.errornorm(4 * (4 - z), run.final_pressure) < 1e-2
    z, r = np.array(frame) @ (run.data.points - (3, -7)).T
    assert len(r) == 120 and r.min() > 1e-3

    pressure = fd.Function(fd.FunctionSpace(mesh, "CG", 3)).interpolate(run.final_pressure)
    fields = np.c_[run.final_velocity.dat.data_ro, pressure.dat.data_ro]
    outlet, wall = WallIntegrals(mesh, 3, 0.5, [OUTLET, WALL], (AXIS,))(fields)
    assert outlet[0] == pytest.approx(np.pi, rel=1e-4)
    assert wall[1:] == pytest.approx(16 * np.pi * np.array(frame[0]), abs=1e-2)


def womersley_error(cells, viscosity=0.25, gradient=30.0):
    mesh, _, r = pipe(cells, cells, length=1.0)

    def exact(t):
        return fd.as_vector([womersley(r, t, viscosity, gradient), 0])

    run = fdc.simulate(
        mesh, exact(0), viscosity=viscosity, final_time=1, steps=400, degree=3, wall_velocity={INLET: exact}, **PIPE
    )
    dx = fd.dx(degree=10)
    return np.sqrt(fd.assemble((run.final_velocity - exact(1)) ** 2 * r * dx) / fd.assemble(exact(1) ** 2 * r * dx))


def test_a_reversing_womersley_flow_converges_at_the_fourth_order():
    coarse, fine = womersley_error(3), womersley_error(6)
    assert fine < 1e-3 and coarse / fine > 2**3.5


def test_hills_vortex_is_steady_and_its_radial_velocity_vanishes_on_the_axis():
    """It solves the Navier-Stokes equations, with a radial velocity and a pressure of the fourth degree."""
    errors = []
    for cells in (3, 6):
        mesh, z, r = pipe(cells, cells, length=1.0)
        exact = fd.as_vector([1 - 2 * r**2 - z**2, r * z])
        run = fdc.simulate(mesh, exact, viscosity=0.1, final_time=1, degree=3, wall_velocity=exact, axis=AXIS)
        difference = run.final_pressure + exact**2 / 2 + 2.5 * r**2 * (1 - r**2 - z**2) + z
        difference -= fd.assemble(difference * r * fd.dx) / 0.5
        errors.append(np.sqrt(fd.assemble(difference**2 * r * fd.dx)))
        assert fd.errornorm(exact, run.final_velocity) < 1e-3
        assert fd.assemble(run.final_velocity[1] ** 2 * fd.ds(AXIS)) < 1e-16
    assert errors[0] / errors[1] > 2**2.5


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"axis": (AXIS, WALL)}, "one straight line"),
        ({"axis": AXIS, "slip": AXIS}, "both slip and axis"),
        ({"axis": AXIS, "sensors": [[1.0, 0.0], [1.0, 1.0]]}, "give them as probes"),
        ({"axis": AXIS, "wall_velocity": {WALL: (0, 0, 1)}}, "no swirl"),
    ],
)
def test_what_is_not_axisymmetric_is_refused(given, message):
    with pytest.raises(fdc.InputError, match=message):
        fdc.simulate(pipe(4, 2)[0], (0, 0), viscosity=1, final_time=1, degree=3, **given)
