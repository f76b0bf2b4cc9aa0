"""The velocity step by conjugate gradients, against its factorisation."""

from functools import cache

import firedrake as fd
import flows
import numpy as np
import pytest
from firedrake.petsc import PETSc
from support.recovery import relative_difference
from support.small_results import quietly, square

import fdcarleman as fdc
from fdcarleman.runtime import memory

MATRIX_FREE = {"velocity_mat_type": "matfree"}
# The set that docs/linear_solvers.md gives.
MULTIGRID = MATRIX_FREE | {"helmholtz_pc_type": "gamg"}


@cache
def solved(cells, degree, matrix_free, residual="projected"):
    parameters = MATRIX_FREE if matrix_free else None
    return quietly(square(cells), flows.data("test2"), degree=degree, residual=residual, solver_parameters=parameters)


def blocks_assembled():
    PETSc.Log.begin()
    return PETSc.Log.Event("fdc_velocity_assemble").getPerfInfo()["count"]


@pytest.mark.parametrize("cells, degree, residual", [(12, 2, "projected"), (4, 5, "interior-penalty")])
def test_it_matches_the_direct_solve(cells, degree, residual):
    direct, iterative = (solved(cells, degree, matrix_free, residual) for matrix_free in (False, True))
    assert iterative.settings["velocity_iterations"] and not direct.settings["velocity_iterations"]
    assert iterative.settings["epsilon"] == direct.settings["epsilon"]
    # The force takes two derivatives of the velocity, and so shows what is left of the finest scales.
    for name, limit in {"initial_velocity": 1e-4, "initial_pressure": 1e-4, "body_force": 1e-2}.items():
        assert relative_difference(getattr(iterative, name), getattr(direct, name)) < limit


@pytest.mark.parametrize(
    "cells, degree, residual",
    [
        (4, 3, "projected"),
        pytest.param(12, 2, "projected", marks=pytest.mark.long),
        pytest.param(4, 5, "interior-penalty", marks=pytest.mark.long),
    ],
)
def test_its_deviations_are_near_the_direct_solves(cells, degree, residual):
    direct, iterative = (solved(cells, degree, matrix_free, residual) for matrix_free in (False, True))
    assert relative_difference(iterative.initial_velocity_std, direct.initial_velocity_std) < 0.3


@pytest.mark.long
def test_the_iterations_do_not_grow_with_the_mesh():
    coarse, fine = (solved(cells, 2, True).settings["velocity_iterations"][0] for cells in (12, 24))
    assert fine < 4 / 3 * coarse


def test_its_scalar_solves_can_be_multigrid():
    result = quietly(square(12), flows.data("test2"), degree=2, solver_parameters=MULTIGRID)
    assert relative_difference(result.initial_velocity, solved(12, 2, False).initial_velocity) < 1e-3
    assert not any("unused" in message for message in result.warnings)


def test_it_takes_over_where_the_factor_will_not_fit(monkeypatch):
    direct, iterative = (solved(12, 2, matrix_free) for matrix_free in (False, True))
    room = 1e9 * (direct.settings["memory_estimate_gb"] + iterative.settings["memory_estimate_gb"]) / 2
    monkeypatch.setattr(memory, "available_bytes", lambda comm: room)
    before, result = blocks_assembled(), quietly(square(12), flows.data("test2"), degree=2)
    assert blocks_assembled() == before
    assert relative_difference(result.initial_velocity, direct.initial_velocity) < 1e-3
    with pytest.raises(fdc.InputError, match="are available"):  # a solver that the user chose is not replaced
        quietly(square(12), flows.data("test2"), degree=2, solver_parameters={"velocity_pc_type": "lu"})


def test_a_solve_that_stops_short_is_an_error():
    with pytest.raises(fdc.ConvergenceError, match="fdc_velocity_ksp failed: DIVERGED_MAX_IT"):
        quietly(square(6), flows.data("test2"), solver_parameters=MATRIX_FREE | {"velocity_ksp_max_it": 2})


def test_the_papers_method_refuses_it():
    with pytest.raises(fdc.InputError, match="matfree in the default method"):
        quietly(square(4), flows.data("test2"), method="paper", modes=None, solver_parameters=MATRIX_FREE)


@pytest.mark.parallel([2, 3])
def test_ranks_match_the_serial_fields():
    data, points = flows.data("test2"), flows.truth("test2")["points"][::7]

    def velocity(comm):
        one_solve = {"epsilon": 1e-5, "prior_order": 6, "prior_rate": 30, "max_iterations": 1, "time_vectors": 5}
        result = quietly(square(6, comm=comm), data, solver_parameters=MATRIX_FREE, **one_solve)
        return fd.PointEvaluator(result.mesh, points).evaluate(result.initial_velocity)

    parallel, serial = velocity(fd.COMM_WORLD), velocity(fd.COMM_SELF)
    assert np.linalg.norm(parallel - serial) < 1e-4 * np.linalg.norm(serial)
