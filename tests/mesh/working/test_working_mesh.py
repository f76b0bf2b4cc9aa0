"""The coarse mesh of a fine one's domain, and the passage of fields between the two."""

import firedrake as fd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import fine_meshes
from support.mesh_tools import volume, wall

from fdcarleman.errors import InputError
from fdcarleman.mesh.check import check_mesh
from fdcarleman.mesh.meshing import coarse, mesher
from fdcarleman.mesh.meshing.outline import Outline
from fdcarleman.mesh.meshing.surface import MeshingError, Surface
from fdcarleman.mesh.tags import tag_names
from fdcarleman.mesh.wall.geometry import Wall, search_tree
from fdcarleman.mesh.working.inputs import Inputs
from fdcarleman.mesh.working.mesh import cell_count, working_mesh
from fdcarleman.mesh.working.transfer import Transfer

ANGLES = np.arange(24) * np.pi / 12
DOMAINS = {
    "quadrilaterals": lambda: fine_meshes.square(20, quadrilateral=True),
    "curved annulus": lambda: fine_meshes.annulus(0.08, order=2),
    "holes": lambda: fine_meshes.holes(0.08),
    "boundary layer": lambda: fine_meshes.graded_channel(20, 20),
    "two pieces": lambda: fine_meshes.from_gmsh(lambda occ: [occ.addDisk(x, 0, 0, 1, 1) for x in (0, 3)], 0.1),
    "cube": lambda: fd.UnitCubeMesh(8, 8, 8),
    "bend": lambda: fine_meshes.bend(0.3),
    "curved bend": lambda: fine_meshes.bend(0.4, order=2),
}


@pytest.fixture(scope="module")
def annulus():
    fine = fine_meshes.annulus(0.05)
    return fine, working_mesh(fine)


def loop(points):
    numbers = np.arange(len(points))
    return Surface(points, np.c_[numbers, np.roll(numbers, -1)], np.zeros(len(points), dtype=int))


def divided(corners, pieces):
    return np.linspace(corners, np.roll(corners, -1, axis=0), pieces, endpoint=False).swapaxes(0, 1).reshape(-1, 2)


def nodes(mesh):
    x = np.concatenate(mesh.comm.allgather(mesh.coordinates.dat.data_ro))
    return x[np.lexsort(x.T)]


def cell_size_near(mesh, point):
    cells = mesh.coordinates.dat.data_ro[mesh.coordinates.function_space().cell_node_list]
    return np.ptp(cells[np.linalg.norm(cells.mean(axis=1) - point, axis=1).argmin()], axis=0).max()


def quadratic(mesh):
    x = fd.SpatialCoordinate(mesh)
    return fd.as_vector([x[0] * x[i] + i for i in range(len(x))])


def field(mesh, expression, degree=2):
    return fd.Function(fd.VectorFunctionSpace(mesh, "CG", degree)).interpolate(expression)


def difference(function, expression):
    exact = fd.Function(function.function_space()).interpolate(expression)
    return max(function.comm.allgather(np.abs(function.dat.data_ro - exact.dat.data_ro).max(initial=0)))


@pytest.mark.parametrize("name", DOMAINS)
def test_the_domain_its_tags_and_its_fields_are_kept(name):
    fine = DOMAINS[name]()
    made, slack = working_mesh(fine), 0.02 if "bend" in name else 0.003
    check_mesh(made)
    assert cell_count(made) < 600
    assert volume(made) == pytest.approx(volume(fine), rel=slack)
    assert tag_names(made) == tag_names(fine)
    for tag in map(int, fine.exterior_facets.unique_markers):
        assert wall(made, tag) == pytest.approx(wall(fine, tag), rel=max(slack, 0.005))
    for source, target in ((fine, made), (made, fine)):
        transfer = Transfer(source, target, 2)
        assert transfer.gap < 2 * slack
        assert difference(transfer(field(source, quadratic(source), 4)), quadratic(target)) < 1e-9 + 10 * transfer.gap


def test_straight_facets_of_a_circle_become_a_smooth_circle(annulus):
    made = Wall(annulus[1])
    radii = np.linalg.norm(made.positions(*made.lattice(5)), axis=1)
    assert np.minimum(abs(radii - 0.5), abs(radii - 1)).max() < 1e-4
    assert not len(made.inward_joints[1])


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.integers(3, 40), st.integers(2, 9), st.integers(0, 99))
def test_a_polygon_keeps_its_corners(sides, pieces, turn):
    angles = turn + 2 * np.pi * np.arange(sides) / sides
    corners = np.c_[np.cos(angles), np.sin(angles)]
    made = coarse.coarse_mesh(loop(divided(corners, pieces)), 0.3, 10_000)
    assert search_tree(made.wall.points).query(corners)[0].max() < 1e-12
    assert made.wall.flattened(2).volume == pytest.approx(loop(corners).volume, rel=1e-10)


def test_long_sides_are_not_rounded_off_where_each_is_one_facet():
    dodecagon = loop(np.c_[np.cos(ANGLES), np.sin(ANGLES)][::2])
    assert Outline(dodecagon, 0.3).wall.volume == pytest.approx(3, rel=1e-12)


def test_the_sensors_show_whether_facets_stand_for_an_arc():
    polygon = loop(np.c_[np.cos(ANGLES), np.sin(ANGLES)])
    on_circle = polygon.centres / np.linalg.norm(polygon.centres, axis=1, keepdims=True)
    assert Outline(polygon, 0.3, on_circle).wall.volume == pytest.approx(np.pi, rel=1e-3)
    assert Outline(polygon, 0.3, polygon.centres).wall.volume == pytest.approx(polygon.volume, rel=1e-12)


def test_a_prism_keeps_its_shallow_creases():
    def prism(occ):
        points = [occ.addPoint(np.cos(angle), np.sin(angle), 0) for angle in ANGLES[::2]]
        lines = [occ.addLine(a, b) for a, b in zip(points, points[1:] + points[:1], strict=True)]
        occ.extrude([(2, occ.addPlaneSurface([occ.addCurveLoop(lines)]))], 0, 0, 1.5)

    fine = fine_meshes.from_gmsh(prism, 0.2, 3)
    assert volume(working_mesh(fd.Mesh(fine.coordinates.copy(deepcopy=True)))) == pytest.approx(4.5, rel=1e-9)


def test_cells_are_smaller_at_inward_corners_in_gaps_at_small_holes_and_when_asked():
    fine = fine_meshes.lshape(0.07)
    made = working_mesh(fine)
    assert cell_size_near(made, (0, 0)) < cell_size_near(made, (-0.7, -0.7)) / 2.5
    x = np.random.default_rng(0).uniform(-1, 1, (2000, 2))
    made = working_mesh(fine, finer=np.c_[x, np.where(x[:, 0] < 0, 1, 3)], most_cells=800)
    assert cell_count(made) == pytest.approx(800, rel=0.15)
    assert cell_size_near(made, (-0.7, -0.7)) < cell_size_near(made, (0.7, -0.7)) / 2
    made = working_mesh(fine_meshes.holes(0.04, [(0, -0.68, 0.3), (0.5, 0.5, 0.01)]))
    assert cell_size_near(made, (0, -0.99)) < 0.04
    assert cell_size_near(made, (0.51, 0.5)) < 0.01


def test_a_small_mesh_far_from_the_origin_is_meshed_alike():
    fine = fine_meshes.annulus(0.06)
    fine.coordinates.dat.data[:] = 1e-4 * fine.coordinates.dat.data_ro + [3, -7]
    made = working_mesh(fine)
    assert cell_count(made) < 320
    assert volume(made) == pytest.approx(0.75e-8 * np.pi, rel=1e-3)


def test_the_check_finds_a_wall_that_strays():
    square = np.array([(0.0, 0), (1, 0), (1, 1), (0, 1)])
    plain, dented = divided(square, 50), divided(square, 50)
    dented[25, 1] = 0.02
    sizes = Outline(loop(plain), 0.3).sizes
    assert not len(coarse.stray_places(loop(plain), loop(square), sizes))
    assert coarse.stray_places(loop(dented), loop(square), sizes).tolist() == [[0.5, 0.02]]
    with pytest.raises(MeshingError, match="differs from it in volume"):
        coarse.check_measures(loop(1.02 * plain), loop(square))


def test_a_mesh_that_is_coarse_already_has_no_working_mesh():
    with pytest.raises(MeshingError, match="hardly fewer"):
        working_mesh(fine_meshes.square(8))


@pytest.mark.parametrize(
    "module, reason",
    [
        ("raise ModuleNotFoundError('gmsh')", "not installed"),
        ("raise OSError('libGLU.so.1: cannot open shared object file')", "cannot be loaded .libGLU"),
        ("import os; os.abort()", "crashed"),
        ("while True: pass", "taking too long"),
    ],
)
def test_a_broken_mesher_gives_its_reason(module, reason, tmp_path, monkeypatch):
    (tmp_path / "gmsh.py").write_text(module)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(mesher, "MESHER_SECONDS", 1 if "while" in module else 60)
    with pytest.raises(MeshingError, match=reason):
        working_mesh(fine_meshes.square(20))


def test_a_formula_stays_exact_and_a_function_is_interpolated(annulus):
    fine, made = annulus
    inputs, (x, y) = Inputs(made), fd.SpatialCoordinate(fine)
    assert difference(field(made, inputs.field("force", quadratic(fine))), quadratic(made)) < 1e-14
    stream = fd.Function(fd.FunctionSpace(fine, "CG", 3)).interpolate(x * x * y)
    x, y = fd.SpatialCoordinate(made)
    assert difference(inputs.field("force", fd.grad(stream)), fd.as_vector([2 * x * y, x * x])) < 5e-3
    with pytest.raises(InputError, match="force is defined on another mesh, which does not cover"):
        inputs.field("force", field(fd.UnitSquareMesh(3, 3), fd.Constant((1, 0))))


def test_a_wall_velocity_is_taken_from_the_wall_alone(annulus):
    fine, made = annulus
    given = field(fine, quadratic(fine))
    inside = np.setdiff1d(np.arange(len(given.dat.data)), given.function_space().boundary_nodes("on_boundary"))
    given.dat.data[inside] = np.nan
    moved = field(made, Inputs(made).wall_velocity("wall_velocity", lambda t: t * given)(2.0), 3)
    on_wall = moved.function_space().boundary_nodes("on_boundary")
    assert moved.dat.data[on_wall] == pytest.approx(2 * field(made, quadratic(made), 3).dat.data[on_wall], abs=5e-3)


@pytest.mark.parallel(3)
def test_ranks_make_the_same_mesh_and_carry_the_same_fields():
    for make in (lambda comm: fd.UnitDiskMesh(4, comm=comm), lambda comm: fd.UnitBallMesh(3, comm=comm)):
        fine = make(fd.COMM_WORLD)
        made = working_mesh(fine)
        assert np.array_equal(nodes(made), nodes(working_mesh(make(fd.COMM_SELF))))
        for source, target in ((fine, made), (made, fine)):
            transfer = Transfer(source, target, 2)
            assert transfer.gap < 0.05
            assert (
                difference(transfer(field(source, quadratic(source), 4)), quadratic(target)) < 1e-9 + 3 * transfer.gap
            )
    fine = fine_meshes.square(20)
    made = working_mesh(fine)
    lid = Inputs(made).wall_velocity("wall_velocity", field(fine, quadratic(fine)))
    assert fd.assemble(lid[0] * fd.ds(4)) == pytest.approx(2 / 3)
    with pytest.raises(MeshingError):
        working_mesh(fine_meshes.square(6))
