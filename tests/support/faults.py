"""Faults that only a process of its own may suffer. test_cluster.py runs this file, alone and on two ranks."""

import gc
import os
import resource
import sys
import weakref
from contextlib import contextmanager
from pathlib import Path

import firedrake as fd
import flows
import numpy as np
import pytest

import fdcarleman as fdc
from fdcarleman.cases import default_window
from fdcarleman.runtime.memory import require_memory
from fdcarleman.runtime.options import CHOLESKY, LinearSolver, Options
from support.shortcuts import draw_without_layout
from support.small_results import contents, laplacian, made_up, quietly, square

WORLD = fd.COMM_WORLD
IS_LAST = WORLD.rank == WORLD.size - 1


def address_space():
    return int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()


@contextmanager
def limited(kind, value, here=True):
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (value, before[1]) if here else before)
    try:
        yield
    finally:
        resource.setrlimit(kind, before)


def a_full_disk_at_an_unusual_path(folder):
    result, odd = made_up(square(2)), os.fsdecode(b"${USER} ufs:\xff") + "long" * 25
    out, single = folder / odd / odd / "full", folder / f"{odd}.{odd}"
    assert "flow.pvd" in fdc.write_output(result, out, deviations=False)["files"]
    fdc.save_result(result, single)
    assert fdc.load_result(out / "result.h5").history == fdc.load_result(single).history == result.history

    before = contents(out)
    WORLD.barrier()
    for size, here in ((0, True), (50_000, True), (150_000, IS_LAST)):
        with (
            limited(resource.RLIMIT_FSIZE, size, here),
            pytest.raises(fdc.InputError, match="full/result.h5: File"),
        ):
            fdc.write_output(result, out, deviations=False)
    with limited(resource.RLIMIT_FSIZE, 100_000), pytest.raises(fdc.InputError, match="File too large"):
        fdc.save_result(result, out / "result.h5")

    # The disk fills after result.h5: in the first line of a .pvd file, and in one rank's piece.
    for size, here in ((10, WORLD.rank == 0), (2000, IS_LAST)):
        with pytest.MonkeyPatch.context() as patch, limited(resource.RLIMIT_FSIZE, size, False):

            def save(*args, size=size, here=here, **options):
                fdc.save_result(*args, **options)
                if here:
                    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))

            patch.setattr("fdcarleman.output.folder.save_result", save)
            with pytest.raises(fdc.InputError, match="cannot write in .*full: "):
                fdc.write_output(result, out, deviations=False)
    WORLD.barrier()
    assert contents(out) == before


def too_little_memory(_):
    mesh, times = square(2), np.linspace(0, 0.4, 15_000)
    points, readings = np.random.default_rng(0).uniform(size=(1000, 2)), np.broadcast_to(1.0, (len(times), 1000))
    solver = fdc.ForwardSolver(fdc.ForwardProblem(mesh, (0, 0), viscosity=1, final_time=1), degree=2, steps=100_000)
    solver._place(120)  # so that no kernel is compiled under the limit
    matrix = laplacian(400)
    with limited(resource.RLIMIT_AS, address_space() + 30_000_000):
        with pytest.raises(fdc.InputError, match="the memory ran out"):
            fdc.BoundaryData(times=times, points=points, p=readings)
        with pytest.raises(fdc.InputError, match="the memory ran out"):
            solver.solve()
        with pytest.raises(fdc.InputError, match="the memory ran out"):
            LinearSolver(matrix, Options("small_", CHOLESKY | {"mat_mumps_icntl_7": 0}))
        with pytest.raises(fdc.InputError, match=r"needs 50.0 MB of memory or more, and [\d.]+ [kM]B are"):
            require_memory(WORLD, 5e7, 2)


def factors_are_freed(_):
    class Marker:
        """It lives as long as the PETSc object that holds it."""

    alive, marks, set_up = weakref.WeakSet(), [], LinearSolver.refactorise

    def marked(solver):
        alive.add(marker := Marker())
        marks.append(id(marker))
        solver.ksp.setAttr("marker", marker)
        set_up(solver)

    mesh = square(4)
    quietly(mesh, flows.data("test2"))  # the compiler's frames would hold on to a solver
    gc.disable()  # the collector may not come round for many calls
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(LinearSolver, "refactorise", marked)
        result = quietly(mesh, flows.data("test2"))
    assert result.converged and marks
    del result
    default_window(mesh, 1.0)
    gc.enable()
    assert not alive


def garbage_that_differs_between_ranks(folder):
    """Run this first: the last rank must be left with no PETSc object at all, and the others with one."""

    def call(comm=WORLD):
        with pytest.raises(fdc.InputError, match="no such file"):
            fdc.load_result(folder / "absent.h5", comm=comm)

    call()
    matrix, solver = fd.PETSc.Mat().createAIJ(4, comm=WORLD), fd.PETSc.KSP().create(WORLD)
    solver.setOperators(matrix)
    held = [] if IS_LAST else [matrix]  # as by a cycle that this rank has yet to collect
    del matrix, solver
    call()
    held.clear()
    call()
    for _ in range(3):  # a communicator of the user's can still be freed
        call(own := WORLD.Dup())
        own.Free()


def a_failure_on_one_rank_is_raised_on_all(folder):
    with pytest.raises(fdc.InputError, match="viscosity must be"):
        fdc.InverseProblem(square(2), flows.data("test2"), viscosity=-1 if IS_LAST else 1)
    fdc.save_result(made_up(square(2)), folder / "seen.h5")
    with pytest.raises(fdc.InputError, match="not every rank can read"):
        fdc.load_result(folder / ("unseen.h5" if IS_LAST else "seen.h5"))


if __name__ == "__main__":
    draw_without_layout(pytest.MonkeyPatch())
    for name in sys.argv[2:]:
        globals()[name](Path(sys.argv[1]))
