"""The forward solver's interface: walls, units, restarts, options, ranks and bad input."""

import logging
import math

import firedrake as fd
import numpy as np
import pytest
from firedrake.petsc import PETSc

from fdcarleman.cases import default_window, paper_case, vortex_flow
from fdcarleman.errors import ConvergenceError, InputError
from fdcarleman.flow import ForwardProblem, ForwardSolver, simulate, solver

QUICK = {"viscosity": 1.0, "final_time": 0.02, "steps": 10, "degree": 2}


@pytest.fixture(scope="module")
def mesh():
    return fd.UnitSquareMesh(4, 4)


@pytest.fixture(scope="module")
def flow(mesh):
    return vortex_flow(mesh, degree=2)


def assert_same_readings(first, second, tolerance=1e-8):
    for key in ("points", "du_dn", "p", "dp_dn"):
        expected = getattr(second, key)
        assert np.abs(getattr(first, key) - expected).max() <= tolerance * np.abs(expected).max(), key


def poiseuille(mesh):
    x, y = fd.SpatialCoordinate(mesh)
    return fd.as_vector([y * (1 - y), 0]), 2 * (1 - x)


@pytest.mark.parametrize("quantities", ["p", "du_dn", ("p", "du_dn"), ["dp_dn", "p", "p"], {"du_dn", "dp_dn"}])
def test_only_the_chosen_quantities_are_read(quantities, mesh, flow):
    whole = simulate(mesh, flow, **QUICK).data
    data = simulate(mesh, flow, quantities=quantities, **QUICK).data
    for name in ("du_dn", "p", "dp_dn", "u"):
        if name in ([quantities] if isinstance(quantities, str) else quantities):
            assert np.allclose(getattr(data, name), getattr(whole, name), rtol=1e-10, atol=1e-10)
        else:
            assert getattr(data, name) is None


@pytest.mark.parallel([1, 2])
def test_probes_read_the_fields_at_their_points():
    mesh, points = fd.UnitSquareMesh(4, 4), [[0.3, 0.4], [0.5, 0.5], [0.9, 0.15]]
    flow, times = vortex_flow(mesh, degree=2), [0, 0.011, 0.02]
    run, evaluator = simulate(mesh, flow, probes=points, times=times, **QUICK), fd.PointEvaluator(mesh, points)
    for found, field in ((run.probes.u[0], run.initial_velocity), (run.probes.p[2], run.final_pressure)):
        np.testing.assert_allclose(found, evaluator.evaluate(field), atol=1e-10)
    noisy = simulate(mesh, flow, probes=points, times=times, noise=0.1, **QUICK).probes
    assert 0.05 < np.abs(noisy.u / run.probes.u - 1).max() <= 0.1
    with pytest.raises(InputError, match=r"outside the fluid: the one at \(1.2, 0.5\)"):
        simulate(mesh, flow, probes=[[1.2, 0.5]], **QUICK)


def test_an_open_wall_adds_the_velocity_to_the_chosen_quantities(mesh):
    u, _ = poiseuille(mesh)
    data = simulate(mesh, u, wall_velocity={1: u}, outflow=[2], quantities="p", noise=0.1, **QUICK).data
    assert data.du_dn is None and data.dp_dn is None
    assert np.allclose(data.u[..., 0], data.points[:, 1] * (1 - data.points[:, 1]))


@pytest.mark.parametrize("quantities", ["dp_dn", (), "pressure", ["p", "u"], None, 3])
def test_quantities_that_cannot_be_read_are_refused(quantities, mesh, flow):
    with pytest.raises(InputError, match="quantities must be among du_dn, p, dp_dn"):
        simulate(mesh, flow, quantities=quantities, **QUICK)


def test_untagged_walls_are_no_slip_and_outflow_sets_the_pressure():
    plex = fd.UnitSquareMesh(4, 4).topology_dm.clone()
    for tag in (3, 4):
        plex.clearLabelStratum("Face Sets", tag)
    mesh = fd.Mesh(plex)
    u, p = poiseuille(mesh)
    run = simulate(mesh, u, wall_velocity={1: u}, outflow=[2], **QUICK)
    assert fd.errornorm(u, run.final_velocity) < 1e-8
    assert max(fd.errornorm(p, run.initial_pressure), fd.errornorm(p, run.final_pressure)) < 1e-7
    y = run.data.points[:, 1]
    assert np.allclose(run.data.u[..., 0], y * (1 - y))


def test_a_lid_does_not_leak_at_its_corners(mesh):
    run = simulate(mesh, (0, 0), wall_velocity={4: (1, 0)}, **QUICK)
    u = run.final_velocity
    assert fd.assemble(fd.inner(u, u) * fd.ds((1, 2, 3))) < 1e-20
    assert np.allclose(fd.PointEvaluator(mesh, [[0.5, 1]]).evaluate(u), [1, 0])


def test_every_form_of_a_moving_wall_agrees(mesh):
    x, _ = fd.SpatialCoordinate(mesh)
    shape = fd.as_vector([x * (1 - x), 0])
    lid = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 2))
    fd.DirichletBC(lid.function_space(), shape, 4).apply(lid)

    def as_function(t):
        return fd.Function(lid.function_space()).assign(t * math.cos(50 * t) * lid)

    forms = [
        {4: lambda t: t * fd.cos(50 * t) * shape},
        {4: lambda t: t * fd.Constant(math.cos(50 * t)) * shape},
        {4: lambda t: t * fd.cos(50 * t) * shape, "on_boundary": (0, 0)},
        as_function,
    ]
    first, *others = (simulate(mesh, (0, 0), wall_velocity=form, **QUICK).data for form in forms)
    assert np.abs(first.u).max() > 1e-3
    for other in others:
        assert_same_readings(other, first)


def test_the_initial_velocity_is_projected(mesh):
    x, y = fd.SpatialCoordinate(mesh)
    run = simulate(mesh, fd.as_vector([x * y, 1 + x]), **QUICK)
    u, q = run.initial_velocity, fd.TestFunction(run.initial_pressure.function_space())
    assert fd.norm(u) > 0.01
    assert np.abs(fd.assemble(fd.div(u) * q * fd.dx).dat.data_ro).max() < 1e-10
    assert fd.assemble(fd.inner(u, u) * fd.ds) < 1e-20
    assert abs(fd.assemble(run.initial_pressure * fd.dx)) < 1e-10
    assert run.data.u is None


def test_water_in_si_units_is_the_same_flow():
    def run(length, mu, start):
        mesh = fd.RectangleMesh(5, 5, length, length, originX=-length, originY=-length)
        flow, speed = vortex_flow(mesh, degree=2), mu / length
        return simulate(
            mesh,
            fd.Constant(5 * speed) * flow,
            viscosity=mu,
            force=fd.Constant(20 * speed**2 / length) * flow,
            times=start + default_window(mesh, mu) * np.linspace(0, 0.2, 30),
            degree=2,
        )

    unit, water, speed = run(1, 1, 0), run(0.03, 1e-6, 5000), 1e-6 / 0.03
    assert water.steps == unit.steps
    assert np.allclose(water.data.du_dn * 0.03 / speed, unit.data.du_dn, atol=1e-6)
    assert np.allclose(water.data.p / speed**2, unit.data.p, atol=1e-6)


def test_gravity_moves_nothing_and_costs_no_steps():
    mesh = fd.SquareMesh(4, 4, 0.06)
    run = simulate(mesh, (0, 0), viscosity=1e-6, final_time=10, force=(0, -9.81), degree=2)
    assert run.steps == 100
    assert np.allclose(run.data.p, -9.81 * (run.data.points[:, 1] - 0.03))


def test_a_restart_on_another_mesh_continues_the_flow():
    mesh = fd.UnitSquareMesh(6, 6)
    settings = {"viscosity": 1.0, "sensors": 16, "steps": 40}
    times = np.linspace(0, 0.04, 11)
    whole = simulate(mesh, vortex_flow(mesh), times=times, keep=[0.02], **settings)
    rest = simulate(fd.UnitSquareMesh(7, 7), whole.velocity(0.02), times=times[5:], final_time=0.05, **settings)
    assert np.linalg.norm(rest.data.du_dn - whole.data.du_dn[5:]) < 0.02 * np.linalg.norm(rest.data.du_dn)
    assert rest.velocity(0.05) is rest.final_velocity
    with pytest.raises(InputError, match="not kept"):
        whole.pressure(0.03)


def test_noise_is_seeded_and_multiplicative(mesh, flow):
    clean, noisy = (simulate(mesh, flow, noise=level, seed=3, **QUICK).data for level in (0, 0.1))
    assert_same_readings(noisy, clean.with_noise(0.1, 3))
    assert 0.09 < np.abs(noisy.p / clean.p - 1).max() <= 0.1


def test_default_steps_are_stable_at_speed_60():
    mesh = fd.RectangleMesh(8, 8, 1, 1, originX=-1, originY=-1)
    velocity = fd.Constant(60) * paper_case("test2", mesh).velocity
    run = simulate(mesh, velocity, viscosity=1, final_time=0.02)
    finer = simulate(mesh, velocity, viscosity=1, times=run.data.times, steps=2 * run.steps)
    assert_same_readings(run.data, finer.data, 0.012)


def test_a_blow_up_gives_advice(mesh, flow):
    with pytest.raises(ConvergenceError, match="blew up.*try steps="):
        simulate(mesh, fd.Constant(1000) * flow, viscosity=1, final_time=1, steps=50, degree=2)


def test_default_steps_are_doubled_after_a_blow_up(mesh, flow, monkeypatch, caplog):
    monkeypatch.setattr(solver, "default_steps", lambda *_: 30)
    run = simulate(mesh, fd.Constant(100) * flow, viscosity=0.1, final_time=0.1, degree=2)
    assert run.steps > 30
    assert "starting again" in caplog.text
    assert fd.norm(run.final_velocity) < fd.norm(run.initial_velocity)


def test_a_solver_factorises_once_and_reads_its_fields_afresh(mesh, flow):
    PETSc.Log.begin()
    factorisations, amplitude = PETSc.Log.Event("fdc_forward_factorise"), fd.Constant(1.0)
    forward = ForwardSolver(ForwardProblem(mesh, amplitude * flow, viscosity=1, final_time=0.02), degree=2, steps=10)
    forward.solve()
    count = factorisations.getPerfInfo()["count"]
    amplitude.assign(3)
    again = forward.solve()
    assert factorisations.getPerfInfo()["count"] == count > 0
    assert_same_readings(again.data, simulate(mesh, amplitude * flow, **QUICK).data)


def test_options(mesh, flow, capfd, caplog):
    parameters = {"pc_type": "lu", "pc_factor_mat_solver_type": "umfpack", "ksp_view": None, "misspelt": 1}
    with caplog.at_level(logging.INFO, "fdcarleman"):
        run = simulate(mesh, flow, solver_parameters=parameters, options_prefix="mine_", **QUICK)
    assert "umfpack" in capfd.readouterr().out
    assert "-mine_misspelt" in caplog.text
    assert_same_readings(run.data, simulate(mesh, flow, **QUICK).data)


@pytest.mark.parallel([2, 3])
def test_ranks_agree():
    def runs(comm):
        mesh = fd.UnitSquareMesh(5, 5, comm=comm)
        u, _ = poiseuille(mesh)
        for walls in ({"wall_velocity": {1: lambda t: (1 + t) * u}, "outflow": 2}, {"wall_velocity": {4: (1, 0)}}):
            yield simulate(mesh, vortex_flow(mesh, degree=2), force=u, noise=0.1, **walls, **QUICK).data
        with pytest.raises(InputError, match="net inflow"):
            simulate(mesh, u, wall_velocity={1: u}, **QUICK)

    for spread, alone in zip(list(runs(fd.COMM_WORLD)), list(runs(fd.COMM_SELF)), strict=True):
        assert_same_readings(spread, alone)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"viscosity": 0}, "viscosity"),
        ({"viscosity": None}, "viscosity"),
        ({"final_time": np.nan}, "final_time"),
        ({"final_time": -1}, "final_time"),
        ({"final_time": None}, "final_time"),
        ({"steps": 2.5}, "steps"),
        ({"degree": 1}, "degree"),
        ({"noise": 10}, "noise"),
        ({"seed": -1}, "seed"),
        ({"times": [0, 0.02, 0.01]}, "increasing"),
        ({"times": [0, 0.5]}, "outside the window"),
        ({"keep": [-1]}, "outside the window"),
        ({"sensors": 0}, "number of sensors"),
        ({"sensors": [[0.5, 0.5]]}, "far from the wall"),
        ({"sensors": [[0, 0.5, 0]]}, "shape"),
        ({"sensors": [[0, 0.5], [0]]}, "sensors must be"),
        ({"sensors": 100, "steps": 10**6}, "readings"),
        ({"force": (1, 2, 3)}, "force.*2 components"),
        ({"force": "down"}, "force.*not a str"),
        ({"force": (np.inf, 0)}, "force is not finite"),
        ({"initial_velocity": fd.Constant(1.0)}, "initial_velocity.*shape"),
        ({"initial_velocity": (1e9, 0), "steps": None}, "time steps"),
        ({"outflow": [7]}, r"7.*tags are \[1, 2, 3, 4\]"),
        ({"outflow": [1, 2, 3, 4]}, "whole wall"),
        ({"wall_velocity": {"lid": (1, 0)}}, "'lid'"),
        ({"wall_velocity": {1: (1, 0)}}, "net inflow"),
        ({"wall_velocity": {1: lambda t: (t, 0)}}, "net inflow"),
        ({"wall_velocity": {1: (1, 0)}, "outflow": 1}, "both"),
        ({"wall_velocity": lambda t: 1.0}, "wall_velocity.*2 components"),
        ({"wall_velocity": {4: (np.nan, 0)}}, "wall_velocity is not finite"),
        ({"solver_parameters": {"pc_type": "unheard_of"}}, "PETSc"),
    ],
)
def test_bad_input(mesh, settings, message):
    with pytest.raises(InputError, match=message):
        simulate(mesh, **{"initial_velocity": (0, 0), **QUICK, **settings})


def test_a_field_must_cover_the_mesh(flow):
    with pytest.raises(InputError, match="does not cover"):
        simulate(fd.SquareMesh(4, 4, 2.0), flow, **QUICK)


def test_too_many_unknowns_are_refused():
    with pytest.raises(InputError, match="unknowns"):
        simulate(fd.UnitCubeMesh(6, 6, 6), (0, 0, 0), viscosity=1, final_time=1, degree=12)
