"""What the tests of the inverse solver share."""

import functools

import flows
import instruments
import numpy as np
import score

import fdcarleman as fdc
from support.paths import MESHES

# By how many points an error may exceed a headline figure of the docs.
MARGIN = 0.5
# Enough for Test 2 on meshes/square.msh, in under two seconds.
QUICK = {"residual": "projected", "modes": 150, "time_vectors": 9}


@functools.cache
def mesh(name):
    return fdc.load_mesh(MESHES / f"{name}.msh")


@functools.cache
def quick():
    """Test 2 at the QUICK size. Tests share it, so none may change it."""
    return fdc.reconstruct(mesh("square"), flows.data("test2"), **QUICK)


def errors(result, name):
    """Percent, for each velocity component and the pressure."""
    return np.array(score.errors(result.initial_velocity, result.initial_pressure, flows.truth(name)))


def assert_within(result, name, limits):
    found = errors(result, name)
    assert (found <= limits).all(), f"{found.round(1)} exceeds {limits}"
    assert result.converged
    assert result.warnings == []


def relative_difference(first, second):
    return np.linalg.norm(first.dat.data_ro - second.dat.data_ro) / np.linalg.norm(second.dat.data_ro)


def on_rig(name, rig, seed=0):
    """A reference flow's readings, as one of the rigs in instruments.py spoils them."""
    return fdc.BoundaryData(**instruments.rig(rig, flows.clean(name)[0], seed))


def on_bench(name, fault, size=0.0, seed=0):
    """The same on the small rig, with one of its faults."""
    return fdc.BoundaryData(**instruments.bench(fault, size, flows.clean(name)[0], seed))


@functools.cache
def domain_of(name):
    """The mesh for a flow of `fdcarleman.examples.flow`."""
    if name.startswith("cylinder"):
        return mesh("channel")
    box = fdc.load_mesh(MESHES / "square.msh")
    box.coordinates.dat.data[:] = 0.05 * (box.coordinates.dat.data_ro + 1)
    return box


def velocity_error(result, name):
    """Percent, for the whole vector."""
    return score.velocity_error(result, flows.truth(name))
