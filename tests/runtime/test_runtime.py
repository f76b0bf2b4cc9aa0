"""Linear solves that fail, PETSc's options, and other Firedrake code in the same program."""

import gc
import warnings

import firedrake as fd
import numpy as np
import pytest
from firedrake.adjoint import continue_annotation, pause_annotation, set_working_tape
from firedrake.petsc import PETSc
from support.small_results import laplacian, quietly, square

import fdcarleman as fdc
from fdcarleman.cases import vortex_flow
from fdcarleman.problem.options import SolverOptions
from fdcarleman.runtime.log import percent
from fdcarleman.runtime.options import CHOLESKY, LinearSolver, Options, unused_on_command_line


@pytest.fixture
def command_line():
    database = PETSc.Options()
    before = database.getAll()
    yield database
    for key in database.getAll().keys() - before.keys():
        del database[key]
    if "options_left" in before:
        database["options_left"] = before["options_left"]


@pytest.mark.parametrize("method", ["cg", "gmres"])
@pytest.mark.parametrize("hard", range(3))
def test_every_column_must_converge(method, hard):
    matrix, right = laplacian(10), np.zeros((100, 3))
    right[:, hard] = np.random.default_rng(0).normal(size=100)
    options = {"ksp_type": method, "pc_type": "none", "ksp_rtol": 1e-12}
    with pytest.raises(fdc.ConvergenceError, match="DIVERGED_MAX_IT"):
        LinearSolver(matrix, Options("test_", options | {"ksp_max_it": 3})).solve(right)
    assert np.allclose(matrix[:, :] @ LinearSolver(matrix, Options("test_", options)).solve(right), right)


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ({"mat_mumps_icntl_23": 1}, "-test_mat_mumps_icntl_23"),
        ({"mat_mumps_icntl_22": 1, "mat_mumps_ooc_tmpdir": "/absent/folder"}, "out-of-core files"),
    ],
)
def test_a_failure_of_mumps_names_its_cause(option, cause):
    with pytest.raises(fdc.InputError, match=cause):
        LinearSolver(laplacian(150), Options("test_", CHOLESKY | option))


def test_refactorising_follows_the_matrix():
    matrix, right = laplacian(5), np.ones((25, 2))
    solver = LinearSolver(matrix, SolverOptions("test_", None)("newton"))
    first = solver.solve(right)
    matrix.scale(2)
    solver.refactorise()
    assert np.allclose(solver.solve(right), first / 2)
    matrix.zeroEntries()
    with pytest.raises(fdc.ConvergenceError, match="singular"):
        solver.refactorise()


def test_options_left_does_not_report_our_defaults(command_line):
    command_line["options_left"] = True
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        options = SolverOptions("test_", {"pc_type": "jacobi"})
        assert not options.out_of_core
        LinearSolver(laplacian(3), options("velocity"))
        gc.collect()
    assert not [warning for warning in caught if "test_" in str(warning.message)]


def test_a_stages_options_are_unused_only_if_it_ran(command_line):
    command_line["test_newton_typo"] = command_line["test_anderson_snes_view"] = 1
    options = SolverOptions("test_", {"newton_ksp_type": "gmres"})
    assert options.unused() == unused_on_command_line("test_") == []
    LinearSolver(laplacian(3), options("newton"))
    assert options.unused() == ["test_newton_typo"]


def test_the_users_tape_is_left_alone(tmp_path):
    mesh = square(2)
    with set_working_tape() as tape:
        continue_annotation()
        try:
            times = np.linspace(0, 0.4, 101)
            run = fdc.simulate(mesh, vortex_flow(mesh, degree=2), viscosity=1, times=times, degree=2, steps=40)
            result = quietly(mesh, run.data, modes=10)
            with warnings.catch_warnings(action="ignore", category=fdc.ReconstructionWarning):
                fdc.forecast(result, run.data, degree=2, steps=40)
            assert result.initial_velocity_std.dat.data_ro.any() and result.pressure(0.1).dat.data_ro.any()
            fdc.save_result(result, tmp_path / "result.h5")
            fdc.load_result(tmp_path / "result.h5")
            assert not tape.get_blocks()
            fd.assemble(result.initial_pressure * fd.dx)
            assert len(tape.get_blocks()) == 1
        finally:
            pause_annotation()


def test_a_complex_build_is_refused(monkeypatch):
    monkeypatch.setattr(PETSc, "ScalarType", np.complex128)
    with pytest.raises(fdc.InputError, match="complex mode"):
        fdc.load_mesh("any.msh")


def test_a_percentage_is_short():
    assert [percent(0.1234), percent(0.5, 0), percent(1e150)] == ["12.3%", "50%", "over 1000%"]
