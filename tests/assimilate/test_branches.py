"""A junction whose outlets have unequal loads, or whose two inlets have speeds of their own, from twelve taps."""

import firedrake as fd
import numpy as np
import pytest
from support.pipes import TAPS, junction

import fdcarleman as fdc

VISCOSITY = 0.05


def swing(t, phase=0.0):
    return 1 + 0.5 * np.sin(np.pi * t / 2 + phase)


def rig(case):
    """Return noisy taps from a finer mesh, from the time 0 on, and the flow rates of the branches at every tenth."""
    times = np.linspace(-4, 4, 161)
    walls = {
        "steady": {"wall_velocity": {1: fdc.Inflow(speed=1.5)}, "outflow": {2: 0, 3: 10}},
        "pulsing": {
            "wall_velocity": {1: fdc.Inflow(speed=(times, 1.5 * swing(times)))},
            "outflow": {2: 0, 3: lambda t: 10 * swing(t, 0.5)},
        },
        "merging": {"wall_velocity": {2: fdc.Inflow(speed=2.0), 3: fdc.Inflow(speed=1.0)}, "outflow": 1},
    }[case]
    run = fdc.simulate(
        junction(2),
        (0, 0),
        viscosity=VISCOSITY,
        times=times,
        keep=times[80::10],
        degree=2,
        sensors=TAPS,
        steps=600,
        **walls,
    )
    n, p = fd.FacetNormal(run.final_velocity.function_space().mesh()), run.data.p[80:]
    rates = np.array([[fd.assemble(fd.dot(run.velocity(t), n) * fd.ds(k)) for k in (2, 3)] for t in times[80::10]])
    return times[80:], p + 0.02 * p.std() * np.random.default_rng(0).normal(size=p.shape), rates


def check_split(result, times, rates):
    found, deviations = np.moveaxis([result.flow_rate(tag, times) for tag in (2, 3)], 0, -1)
    split, true = (y[..., 1] / y.sum(axis=-1) for y in (found, rates))
    assert not result.warnings and np.mean(true) < 0.4
    assert np.linalg.norm(split - true) < 0.05 * np.linalg.norm(true)
    assert np.mean(np.abs(found - rates) < 2 * deviations) > 0.85


@pytest.mark.parallel([1, 2])
def test_a_steady_junctions_split_is_found():
    _, p, rates = rig("steady")
    taps = fdc.BoundaryData(None, TAPS, p=p[-10:].mean(axis=0), viscosity=VISCOSITY)
    check_split(
        fdc.reconstruct(junction(1), taps, wall_velocity={1: fdc.Inflow()}, outflow=(2, 3), degree=4), 0, rates[-1]
    )


def test_two_inlets_have_speeds_of_their_own():
    _, p, rates = rig("merging")
    taps, inlets = (
        fdc.BoundaryData(None, TAPS, p=p[-10:].mean(axis=0), viscosity=VISCOSITY),
        dict.fromkeys((2, 3), fdc.Inflow()),
    )
    check_split(fdc.reconstruct(junction(1), taps, wall_velocity=inlets, outflow=1, degree=4), 0, rates[-1])


@pytest.mark.long
def test_a_pulsing_junctions_split_is_followed_through_an_extension_and_its_pressures_are_saved(tmp_path):
    times, p, rates = rig("pulsing")
    taps = fdc.BoundaryData(times, TAPS, p=p, viscosity=VISCOSITY)
    result = fdc.reconstruct(junction(1), taps, wall_velocity={1: fdc.Inflow()}, outflow=(2, 3), degree=4, until=3)
    result = result.extended(taps)
    check_split(result, times[::10], rates)
    fdc.save_result(result, tmp_path / "result.h5")
    with pytest.warns(fdc.ReconstructionWarning, match="holds its last"):
        later = fdc.forecast(fdc.load_result(tmp_path / "result.h5"), taps, final_time=4.1)
    assert later.agrees and len(later.warnings) == 2
