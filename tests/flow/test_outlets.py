"""Outlets that have pressures of their own."""

import firedrake as fd
import numpy as np
import pytest
from support.pipes import AXIS, INLET, OUTLET, pipe, womersley

import fdcarleman as fdc


@pytest.mark.parallel([1, 2])
def test_a_swinging_pressure_drives_womersleys_flow_in_and_out_of_both_ends():
    mesh, z, r = pipe(2, 5, length=1.0)
    outlets = {INLET: lambda t: 5 + 30 * np.cos(2 * np.pi * t), OUTLET: 5}
    start, end = (fd.as_vector([womersley(r, t, 0.25, 30.0), 0]) for t in (0, 0.7))
    run = fdc.simulate(mesh, start, viscosity=0.25, final_time=0.7, steps=200, degree=3, outflow=outlets, axis=AXIS)
    assert fd.errornorm(end, run.final_velocity) < 1e-3 * fd.norm(end)
    assert fd.errornorm(5 + 30 * (1 - z), run.initial_pressure) < 0.1


@pytest.mark.parametrize(
    ("pressure", "message"),
    [
        ("unknown", "a forward solve needs it"),
        ("high", "an outlet's pressure"),
        (([0, 0.5], [1, 2]), "needs them from"),
    ],
)
def test_a_pressure_that_cannot_be_used_is_refused(pressure, message):
    with pytest.raises(fdc.InputError, match=message):
        fdc.simulate(pipe(2, 2)[0], (0, 0), viscosity=1, final_time=1, degree=3, outflow={INLET: pressure, OUTLET: 0})
