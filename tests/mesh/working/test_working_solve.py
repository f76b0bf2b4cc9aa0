"""A reconstruction by way of a working mesh, seen from the user's own."""

import functools
import logging
from dataclasses import replace

import firedrake as fd
import flows
import numpy as np
import pytest
from support import fine_meshes, recovery
from support.paths import MESHES
from support.recovery import assert_within, relative_difference
from support.small_results import PERFECT_RIG, formulas, made_up

import fdcarleman as fdc
from fdcarleman import cli
from fdcarleman.cases import paper_case
from fdcarleman.inverse.result import with_solution
from fdcarleman.inverse.working_mesh import WorkingMesh
from fdcarleman.mesh.working.display import Display
from fdcarleman.mesh.working.given import check_same_tags
from fdcarleman.mesh.working.mesh import cell_count
from fdcarleman.problem.experiment import Experiment
from fdcarleman.problem.resolution import ON_THE_WALL, smoother_degree, wall_error

pytestmark = pytest.mark.long

# Unlike a degree or a residual, these leave the choice of the mesh open.
QUICK = {"modes": 150, "time_vectors": 9}
ROUGH = recovery.QUICK | PERFECT_RIG | {"working_mesh": True, "newton": False, "viscosity_tolerance": 0}


@functools.cache
def fine():
    return fine_meshes.square(30)


@functools.cache
def solved():
    return fdc.reconstruct(fine(), flows.data("test2"), **QUICK)


def problem(mesh=None, data=None, **known):
    return fdc.InverseProblem(mesh or fine(), data or flows.data("test2"), **known)


def test_a_fine_mesh_is_solved_on_a_coarse_one_and_has_the_fields():
    result = solved()
    assert result.mesh is fine()
    assert result.settings["working_mesh"] is True
    assert result.settings["working_mesh_cells"] == cell_count(result.working_mesh) < 170
    assert result.settings["residual"] == "interior-penalty"
    assert_within(result, "test2", [7, 6, 25])
    for field in (result.pressure(0.2), result.body_force, result.initial_velocity_std, result.initial_pressure_std):
        assert field.function_space().mesh() is fine()
        assert field.ufl_element().degree() == result.settings["field_degree"] < result.settings["degree"]


def test_the_output_the_forecast_and_the_saved_file_are_on_the_users_mesh(tmp_path):
    result, data = solved(), flows.data("test2")
    ahead = fdc.forecast(result, data, degree=3, steps=100)
    assert ahead.agrees
    assert ahead.final_velocity.function_space().mesh() is ahead.mesh is fine()
    summary = fdc.write_output(result, tmp_path, truth=flows.truth("test2"), forecast=ahead)
    assert "meshes.png" in summary["files"]
    assert summary["mesh"]["cells"] == 1800
    assert summary["errors"]["velocity"] < 7

    loaded = fdc.load_result(tmp_path / "result.h5")
    assert (cell_count(loaded.mesh), cell_count(loaded.working_mesh)) == (1800, cell_count(result.working_mesh))
    for name in ("initial_velocity", "initial_pressure", "body_force", "initial_velocity_std"):
        assert fd.norm(getattr(loaded, name)) == pytest.approx(fd.norm(getattr(result, name)))
    again = fdc.forecast(loaded, data, degree=3, steps=100, wall_velocity={1: (0, 0)})
    assert fd.norm(again.final_velocity) == pytest.approx(fd.norm(ahead.final_velocity))


def test_a_working_mesh_with_the_same_name_is_saved_beside_the_users(tmp_path):
    working = fine_meshes.square(2)
    fdc.save_result(with_solution(made_up(working), display=Display(fine(), working, 2)), tmp_path / "result.h5")
    loaded = fdc.load_result(tmp_path / "result.h5")
    assert (cell_count(loaded.mesh), cell_count(loaded.working_mesh), working.name) == (1800, 8, fine().name)
    assert fd.norm(loaded.initial_velocity - formulas(loaded.mesh)[0]) < 1e-7


def test_a_force_and_a_guess_on_the_users_mesh_serve():
    case, data = paper_case("test2", fine()), flows.data("test2")
    force = fd.Function(fd.VectorFunctionSpace(fine(), "CG", 2)).interpolate(case.force)
    known = problem(force=force)
    result = fdc.InverseSolver(known, **ROUGH | {"newton": True}).solve(initial_guess=case.velocity)
    assert_within(result, "test2", [7, 6, 10])
    assert fd.norm(result.body_force - force) < 0.02 * fd.norm(force)
    solver = fdc.InverseSolver(known, tolerance=1e-4, **ROUGH)
    result = solver.solve()
    for guess in (result, solved()):
        again = solver.solve(data, initial_guess=guess)
        assert again.working_mesh is result.working_mesh
        assert relative_difference(again.initial_velocity, result.initial_velocity) < 1e-3


@pytest.mark.parametrize("spot, gravity", [(1e-3, 0), (1e-3, -9.81), (0, -9.81)])
def test_a_force_that_falls_between_the_nodes_is_warned_of(spot, gravity, recwarn):
    x, y = fd.SpatialCoordinate(fine())
    force = fd.as_vector([fd.conditional(x**2 + y**2 < 1e-4, fd.Constant(spot), 0), fd.Constant(gravity)])
    data = flows.data("test2")
    data = replace(data, p=data.p + gravity * data.points[:, 1], dp_dn=None)
    result = fdc.reconstruct(fine(), data, force=force, **ROUGH)
    assert any("force has finer detail" in warning for warning in result.warnings) == bool(spot)
    raised = [str(warning.message) for warning in recwarn if warning.category is fdc.ReconstructionWarning]
    assert raised == result.warnings


@pytest.mark.parametrize("bent", [False, True])
def test_the_two_sides_of_a_narrow_gap_are_told_apart(bent):
    def gap(cells, swapped=False):
        """Tag 3 is on one long side, or on the other."""
        domain = fd.UnitSquareMesh(cells, 1)
        along, across = domain.coordinates.dat.data_ro.T
        across = 0.05 * (1 - across if swapped else across)
        ring = (1 + across)[:, None] * np.c_[np.cos(6.2 * along), np.sin(6.2 * along)]
        domain.coordinates.dat.data[:] = ring if bent else np.c_[along, across]
        return domain

    check_same_tags(gap(80), gap(40), [3])
    with pytest.raises(fdc.InputError, match="another part"):
        check_same_tags(gap(80), gap(40, swapped=True), [3])


def test_wall_conditions_reach_the_working_mesh():
    x, y = fd.SpatialCoordinate(fine())
    profile = fd.Function(fd.VectorFunctionSpace(fine(), "CG", 2)).interpolate(fd.as_vector([1 - y**2, 0]))
    given = problem(wall_velocity={1: lambda t: (1 + t) * profile, 4: lambda t: (t * (1 - x**2), 0)}, outflow=2)
    posed = WorkingMesh(given, {}).posed(given)
    forward = fdc.simulate(
        posed.mesh,
        (0, 0),
        viscosity=1,
        final_time=1,
        degree=2,
        steps=4,
        wall_velocity=posed.wall_velocity,
        outflow=posed.outflow,
    )
    fluxes = [fd.assemble(forward.final_velocity[0] * fd.ds(tag)) for tag in (1, 2, 3, 4)]
    assert fluxes == pytest.approx([8 / 3, 8 / 3, 0, 4 / 3], abs=1e-8)


@pytest.mark.parametrize("given", [{"working_mesh": False}, {"degree": 2}, {"residual": "projected"}])
def test_settings_keep_the_users_mesh(given):
    assert WorkingMesh(problem(), given).mesh is fine()


@pytest.mark.parametrize("name", ["square", "square_fine", "disk", "annulus", "lshape", "channel"])
def test_a_coarse_mesh_is_left_alone(name):
    assert WorkingMesh(problem(recovery.mesh(name)), {}).mesh is recovery.mesh(name)


def test_a_curved_vessel_gets_a_higher_degree_than_a_polyhedron():
    """The sensors lie off both walls. At degree 3 the vessel's demo is three times as wrong, and warns."""
    around, along = np.meshgrid(np.linspace(0, 6, 12), np.linspace(0.1, 1.4, 5))
    radii = 2 + np.cos(around)
    points = np.dstack([radii * np.cos(along), radii * np.sin(along), np.sin(around)]).reshape(-1, 3)
    times = np.arange(50) / 100
    readings = fdc.BoundaryData(times, points, p=np.outer(np.exp(-times), points[:, 0]), viscosity=1)
    given = problem(fine_meshes.bend(0.3), readings)
    for posed, expected in ((given, 2), (WorkingMesh(given, {}).posed(given), 4)):
        sensors = Experiment.of(posed).sensors
        assert wall_error(sensors) > ON_THE_WALL and smoother_degree(sensors) == expected


def test_one_stray_among_few_sensors_does_not_move_the_wall():
    points = flows.data("test1").points[::5].copy()
    points[3] *= 0.995
    times = np.arange(50) / 100
    readings = fdc.BoundaryData(times, points, p=np.outer(np.exp(-times), points[:, 0]), viscosity=1)
    sensors = Experiment.of(problem(fine_meshes.square(6), readings)).sensors
    assert sensors.offsets.max() > ON_THE_WALL > wall_error(sensors)


def test_without_the_mesher_the_users_mesh_serves_and_the_log_says_why(tmp_path, monkeypatch, caplog):
    (tmp_path / "gmsh.py").write_text("raise ModuleNotFoundError('gmsh')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with caplog.at_level(logging.WARNING, "fdcarleman"):
        result = fdc.reconstruct(recovery.mesh("square"), flows.data("test2"), **ROUGH)
    assert result.working_mesh is result.mesh
    assert result.settings["working_mesh"] is False
    assert "Gmsh is not installed" in result.settings["working_mesh_reason"]
    assert "Gmsh is not installed" in caplog.text


@pytest.mark.parametrize(
    "working, known, message",
    [
        (lambda: "coarse.msh", {}, "load_mesh reads a file"),
        (lambda: fd.UnitSquareMesh(4, 4), {}, "another domain"),
        (lambda: fine_meshes.holes(0.4), {}, "another domain"),
        (lambda: fd.UnitCubeMesh(1, 1, 1), {}, "is 3D"),
        (lambda: fine_meshes.polygon([(-1, -1), (1, -1), (1, 1), (-1, 1)], 0.5), {"outflow": 1}, "another part"),
    ],
)
def test_an_unfit_working_mesh_is_refused(working, known, message):
    with pytest.raises(fdc.InputError, match=message):
        fdc.reconstruct(fine(), flows.data("test2"), working_mesh=working(), **known)


def test_the_command_takes_a_working_mesh_from_a_file(tmp_path):
    flows.data("test2").save(tmp_path / "readings.npz")
    files = [MESHES / "square_fine.msh", tmp_path / "readings.npz", "--out", tmp_path / "out"]
    flags = ["--working-mesh", MESHES / "square.msh", "--no-deviations"]
    assert cli.main(list(map(str, ["reconstruct", *files, *flags, "--modes", 150, "--time-vectors", 9]))) == 0
    loaded = fdc.load_result(tmp_path / "out" / "result.h5")
    assert not loaded.settings["force_known"]
    assert loaded.settings["working_mesh_cells"] == 120 < cell_count(loaded.mesh)
    assert (recovery.errors(loaded, "test2") < [8, 7, 25]).all()


@pytest.mark.parallel(2)
def test_ranks_agree(tmp_path):
    alone = fdc.reconstruct(fine_meshes.square(30, comm=fd.COMM_SELF), flows.data("test2"), **ROUGH)
    result = fdc.reconstruct(fine(), flows.data("test2"), **ROUGH)
    folder = fd.COMM_WORLD.bcast(tmp_path)
    assert "meshes.png" in fdc.write_output(result, folder, deviations=False)["files"]
    for found in (result, fdc.load_result(folder / "result.h5")):
        for name in ("initial_velocity", "initial_pressure"):
            assert fd.norm(getattr(found, name)) == pytest.approx(fd.norm(getattr(alone, name)), rel=1e-4)
