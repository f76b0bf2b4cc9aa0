"""Settings, PETSc options, further data sets, bad input and MPI."""

from dataclasses import replace
from functools import cache

import changes
import firedrake as fd
import flows
import numpy as np
import pytest
from firedrake.petsc import PETSc
from support.paths import MESHES
from support.recovery import QUICK, mesh, quick, relative_difference
from support.small_results import CHEAP, coarse, quietly, square

import fdcarleman as fdc

HELD = CHEAP | {"viscosity_tolerance": 0}


def solver_for(data, **settings):
    return fdc.InverseSolver(fdc.InverseProblem(mesh("square"), data), **QUICK | settings)


def factorisations():
    PETSc.Log.begin()
    return PETSc.Log.Event("fdc_velocity_factorise").getPerfInfo()["count"]


def test_further_data_are_solved_as_by_a_new_solver():
    data = flows.data("test2")
    solver = fdc.InverseSolver(fdc.InverseProblem(square(5), data), **QUICK)
    first, other = solver.solve(), solver.solve(flows.data("test1"))
    shuffled = solver.solve(changes.of_sensors(data, np.random.default_rng(0).permutation(120)))
    assert relative_difference(other.initial_velocity, first.initial_velocity) > 0.5
    assert relative_difference(shuffled.initial_velocity, first.initial_velocity) < 2e-3


@cache
def lid_driven(start):
    """A mesh, a lid that speeds up with the clock, and the readings of a short window."""

    def lid(domain, shift=0.0):
        x = fd.SpatialCoordinate(domain)[0]
        return {4: lambda t: ((fd.Constant(1 + shift) + t) * (1 - x**2) ** 2, 0)}

    other, domain = square(5), square(4)
    window = {"final_time": 0.4, "steps": 80, "times": np.linspace(0.2, 0.4, 60)}
    data = fdc.simulate(other, (0, 0), viscosity=1.0, wall_velocity=lid(other, start - 0.2), sensors=60, **window).data
    return domain, lid(domain), replace(data, times=data.times + start - 0.2)


@pytest.mark.filterwarnings("ignore::fdcarleman.ReconstructionWarning")
def test_further_data_get_the_wall_velocity_of_their_own_times():
    (domain, lid, data), later = lid_driven(0.0), lid_driven(1.0)[2]
    solver = fdc.InverseSolver(fdc.InverseProblem(domain, data, wall_velocity=lid), **HELD)
    for readings, speed in ((data, 1), (later, 2)):
        on_the_lid = fd.PointEvaluator(domain, [[0.0, 1.0]]).evaluate(solver.solve(readings).initial_velocity)
        assert on_the_lid[0, 0] == pytest.approx(speed, rel=0.02)


@pytest.mark.filterwarnings("ignore::fdcarleman.ReconstructionWarning")
def test_a_measured_wall_velocity_follows_its_sensors_into_another_order():
    domain, _, data = lid_driven(0.0)
    solver = fdc.InverseSolver(fdc.InverseProblem(domain, data), **HELD)
    first = solver.solve()
    shuffled = solver.solve(changes.of_sensors(data, np.random.default_rng(0).permutation(len(data.points))))
    assert relative_difference(shuffled.initial_velocity, first.initial_velocity) < 1e-2


def test_the_pressure_keeps_the_readings_gauge():
    data = flows.data("test2")
    solver = solver_for(data)
    plain = solver.solve()
    absolute = solver.solve(replace(data, p=data.p + 101.325 + 3 * data.times[:, None]))
    for t in (0, 0.3):
        np.testing.assert_allclose(
            absolute.pressure(t).dat.data_ro - plain.pressure(t).dat.data_ro, 101.325 + 3 * t, atol=1e-2
        )
    assert relative_difference(absolute.initial_velocity, plain.initial_velocity) < 1e-5
    with pytest.raises(fdc.InputError, match="outside the reconstruction"):
        plain.velocity(0.5)


def test_a_fluid_at_rest_is_recovered():
    data = flows.data("test2")
    result = solver_for(replace(data, du_dn=0 * data.du_dn, p=0 * data.p + 2, dp_dn=None)).solve()
    assert result.converged and result.warnings == []
    assert np.abs(result.initial_velocity.dat.data_ro).max() < 1e-12
    np.testing.assert_allclose(result.initial_pressure.dat.data_ro, 2)


@pytest.mark.parametrize("method", [{"method": "paper", "modes": None}, {"newton": False}], ids=["paper", "default"])
def test_the_time_subspace_agrees_with_the_whole_basis(method):
    data = flows.data("test1", noise=0)
    whole, compressed = (quietly(square(4), data, N=20, time_vectors=size, **method) for size in (21, 15))
    assert whole.settings["time_vectors"] == 21
    assert relative_difference(compressed.initial_velocity, whole.initial_velocity) < 5e-3


def test_given_settings_are_used_and_reported():
    data = flows.data("test2")
    given = {"N": 30, "epsilon": 1.0, "carleman_lambda": 1.0, "carleman_centre": [5.0, 0.0]}
    result = quietly(square(4), data, newton=False, **given)
    assert {name: result.settings[name] for name in given} == given
    assert coarse().settings["carleman_form"] == "wall" and coarse().settings["carleman_centre"] is None
    assert fd.norm(result.initial_velocity) < 0.5 * fd.norm(coarse().initial_velocity)
    assert set(result.history[0]) >= {"relU", "relP", "ResU", "ResP"}


def test_readings_after_until_play_no_part():
    data = flows.data("test2")
    data = replace(data, times=data.times + 100)
    data.du_dn[3001:] *= -50
    result, cut = quietly(square(4), data, until=100.3), quietly(square(4), changes.at_times(data, slice(3001)))
    assert result.window == pytest.approx((100, 100.3)) and result.settings["until"] == 100.3
    assert relative_difference(result.initial_velocity, cut.initial_velocity) < 1e-12
    with pytest.raises(fdc.InputError, match="until = 0.3 leaves no window: the readings run from t = 100 to 100.4"):
        quietly(square(4), data, until=0.3)


def test_the_iteration_limit_is_reported():
    with pytest.warns(fdc.ReconstructionWarning, match="max_iterations"):
        result = solver_for(flows.data("test2"), max_iterations=2, tolerance=1e-6, newton=False).solve()
    assert not result.converged and len(result.history) == 2


def test_a_degree_too_low_gets_a_warning():
    result = quietly(square(6), flows.data("test2"), residual="interior-penalty", newton=False)
    assert any("degree 3 is too low for interior penalty" in message for message in result.warnings)


@pytest.mark.parametrize("cells, expected", [(2, ["degree 4 is too low for so coarse a mesh"]), (6, [])])
def test_elements_too_coarse_for_the_modes_get_a_warning(cells, expected):
    data = changes.at_times(replace(flows.data("random0"), p=None, dp_dn=None), slice(0, None, 10))
    result = quietly(square(cells), data, degree=4, modes=20)
    assert [text.split(":")[0] for text in result.warnings if "too low" in text] == expected


@pytest.mark.parametrize(
    "parameters",
    [
        {"pc_type": "lu"},
        {"velocity": {"pc_factor_mat_solver_type": "cholmod"}},
        {"fdc_velocity_ksp_type": "cg", "pressure_ksp_type": "cg"},
    ],
)
def test_other_petsc_solvers_give_the_same_field(parameters):
    data = flows.data("test2")
    result = quietly(square(4), data, solver_parameters=parameters)
    assert relative_difference(result.initial_velocity, coarse().initial_velocity) < 1e-5
    assert not any("unused" in message for message in result.warnings)


def test_the_command_line_wins_and_unused_options_are_reported(capfd):
    database, line = (
        PETSc.Options(),
        {"my_velocity_ksp_type": "cg", "my_velocity_ksp_view": None, "my_pressure_typo": 1},
    )
    for key, value in line.items():
        database[key] = value
    try:
        parameters = {"velocity_ksp_type": "gmres", "ksp_tpye": "cg"}
        result = quietly(square(4), flows.data("test2"), solver_parameters=parameters, options_prefix="my_")
    finally:
        for key in line:
            del database[key]
    view = capfd.readouterr().out
    assert "KSP Object: (my_velocity_)" in view and "type: cg" in view
    unused = [message for message in result.warnings if "unused" in message]
    assert unused == ["unused PETSc option: -my_ksp_tpye", "unused PETSc option: -my_pressure_typo"]


def test_a_failed_linear_solve_is_an_error():
    parameters = {"velocity": {"ksp_type": "cg", "pc_type": "jacobi", "ksp_max_it": 2}}
    with pytest.raises(fdc.ConvergenceError, match="fdc_velocity_ksp failed: DIVERGED_MAX_IT"):
        quietly(square(4), flows.data("test2"), solver_parameters=parameters)


@pytest.mark.parametrize(
    "change, settings, message",
    [
        (lambda d: replace(d, viscosity=None), {}, "viscosity is missing"),
        (lambda d: d, {"viscosity": -1}, "viscosity must be a finite number above 0"),
        (lambda d: changes.at_times(d, slice(0, 30)), {"N": 35, "newton": False}, "too few time samples for N = 35"),
        (lambda d: replace(d, times=1e4 * d.times), {}, "too few time samples.*start is forgotten"),
        (lambda d: replace(d, points=0.7 * d.points), {}, "far from the wall"),
        (lambda d: replace(d, p=np.nan * d.p), {"newton": False}, "need the pressure on the wall"),
        (lambda d: d, {"newton": False, "gain_error": 0.1}, "gain_error needs the smoother"),
        (lambda d: vars(d), {}, "must be a BoundaryData"),
        (lambda d: d, {"epsilom": 1}, "did you mean 'epsilon'"),
        (lambda d: d, {"method": "best"}, "method must be one of"),
        (lambda d: d, {"method": "paper"}, "modes belongs to the force-prior method"),
        (lambda d: d, {"degree": 1}, "degree must be a whole number"),
        (lambda d: d, {"time_vectors": 50}, r"at most N \+ 1"),
        (lambda d: d, {"force": (1, 2, 3)}, "force must be a UFL vector"),
        (lambda d: d, {"solver_parameters": {"ksp_type": "nonesuch"}}, "PETSc refused"),
    ],
)
def test_bad_input_names_its_cause(change, settings, message):
    with pytest.raises(fdc.InputError, match=message):
        fdc.reconstruct(square(4), change(flows.data("test2")), **CHEAP | settings)


def test_a_problem_too_large_for_the_memory_is_refused_before_factorising():
    before = factorisations()
    with pytest.raises(fdc.InputError, match="GB are available; use a coarser mesh"):
        fdc.reconstruct(square(200), flows.data("test2"), degree=8, time_vectors=36)
    assert factorisations() == before


@pytest.mark.parallel([2, 3])
def test_ranks_match_the_serial_start():
    data, points = changes.messy(flows.data("speed20")), flows.truth("speed20")["points"][::7]

    def fields(comm):
        domain = fdc.load_mesh(MESHES / "square.msh", comm=comm)
        result = quietly(domain, data, tolerance=1e-6, newton=False)
        evaluator = fd.PointEvaluator(domain, points)
        names = ("initial_velocity", "initial_pressure", "body_force")
        return [evaluator.evaluate(getattr(result, name)) for name in names]

    for parallel, serial in zip(fields(fd.COMM_WORLD), fields(fd.COMM_SELF), strict=True):
        assert np.linalg.norm(parallel - serial) < 1e-4 * np.linalg.norm(serial)


def test_pressure_and_shear_may_be_read_at_different_times():
    data = flows.data("test2")
    data.du_dn[1::2] = data.p[::2] = data.dp_dn[::2] = np.nan
    assert relative_difference(solver_for(data).solve().initial_velocity, quick().initial_velocity) < 0.05
