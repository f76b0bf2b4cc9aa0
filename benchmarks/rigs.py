"""An inexact viscosity and imperfect sensors: docs/results.md. Name some tables as arguments, or none for all."""

from dataclasses import replace
from importlib import import_module

from common import (
    OUTCOME,
    cavity,
    changes,
    fd,
    fdc,
    flows,
    instruments,
    mesh,
    on_rig,
    outcome,
    row,
    run_tables,
    score,
    table,
    timed,
)

from fdcarleman import examples

inside = import_module("inside")  # of tests/reference, which common puts on the path


def sampled(velocity):
    """A true field as `score` takes it, at the middles of its cells."""
    mesh = velocity.function_space().mesh()
    cells = fd.VectorFunctionSpace(mesh, "DG", 0)
    points, u0 = (fd.Function(cells).interpolate(f).dat.data_ro for f in (fd.SpatialCoordinate(mesh), velocity))
    return {
        "points": points,
        "u0": u0,
        "weights": fd.assemble(fd.TestFunction(fd.FunctionSpace(mesh, "DG", 0)) * fd.dx).dat.data_ro,
    }


def stopped_lid(like):
    """The flow of `cavity10` from our own forward solver, read at the same places and times, and its first velocity."""
    box, fluid = fd.RectangleMesh(16, 16, 0.1, 0.1), {"viscosity": like.viscosity, "degree": 4}
    x = fd.SpatialCoordinate(box)[0]
    lid = {4: fd.as_vector([1 - (20 * x - 1) ** 30, 0])}
    driven = fdc.simulate(box, fd.Constant((0, 0)), final_time=0.15, steps=60, wall_velocity=lid, **fluid)
    first = fdc.simulate(box, driven.final_velocity, final_time=0.002, steps=80, **fluid).final_velocity
    reading = {"times": like.times - like.times[0], "sensors": like.points, "quantities": ("du_dn", "p")}
    return replace(fdc.simulate(box, first, steps=1500, noise=0.1, **reading, **fluid).data, u=None), sampled(first)


def viscosity():
    """The error of the velocity, and the viscosity found over the true one."""
    factors, square = (0.9, 1.03, 1.1), mesh("square")
    cases = [(name, square, flows.data(name), flows.truth(name), factors) for name in ("test2",)]
    readings, truth = examples.flow("cavity10")
    cases.append(("cavity10", cavity(), readings.with_noise(0.1), truth, (0.95,)))
    cases.append(("the same from `simulate`", cavity(), *stopped_lid(readings), (0.95,)))
    table("flow", "given / true", "found / true", "velocity error", "warns")
    for name, domain, data, truth, factors in cases:
        for factor in factors:
            result, _ = timed(domain, data, viscosity=factor * data.viscosity)
            found = f"{result.viscosity / data.viscosity:.3f}", f"{score.velocity_error(result, truth):.1f}"
            row(name, factor, *found, "yes" if result.warnings else "no")


def rigs():
    square = mesh("square")
    table("rig", "what is changed", *OUTCOME)
    for rig, change in instruments.RIGS.items():
        row(rig, change, *outcome(*timed(square, on_rig("test1", rig)), flows.truth("test1")))


def calibration():
    square, clean = mesh("square"), flows.clean("test1")[0]
    faults = [("none", 0), ("gains", 0.02), ("gains", 0.05), ("places", 0.01), ("places", 0.03), ("clipped", 0.5)]
    table("fault", "size", *OUTCOME)
    for fault, size in [*faults, ("swapped", 0)]:
        found = timed(square, fdc.BoundaryData(**instruments.bench(fault, size, clean)))
        row(fault, size or "", *outcome(*found, flows.truth("test1")))


def probes():
    square = mesh("square")
    benches = {
        name: fdc.BoundaryData(**instruments.bench("none", 0, flows.clean(name)[0])) for name in ("test1", "random1")
    }
    five = {name: inside.probes(name, steps=4000) for name in benches}
    taps = changes.of_sensors(replace(benches["test1"], du_dn=None), slice(1, None, 3))
    field = inside.probes("test1", inside.grid(150), slice(1), noise=0.05)
    rigs = [(name, "30 stations and five probes", [benches[name], five[name]], flows.truth(name)) for name in benches]
    rigs += [
        ("test1", "ten taps and five probes", [taps, five["test1"]], flows.truth("test1")),
        (
            "test1",
            "30 stations, and 22,500 vectors at the first instant",
            [benches["test1"], field],
            flows.truth("test1"),
        ),
        ("hidden vortex", "30 stations and 49 probes", *inside.hidden_vortex(benches["test1"], flows.truth("test1"))),
    ]
    table("flow", "readings", *OUTCOME)
    for name, words, sets, truth in rigs:
        row(name, words, *outcome(*timed(square, sets), truth))


if __name__ == "__main__":
    run_tables([viscosity, rigs, calibration, probes])
