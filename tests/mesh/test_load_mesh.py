"""load_mesh gives the domain that the file describes, or says why it cannot."""

import logging

import firedrake as fd
import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.mesh_tools import volume, wall
from support.paths import MESHES

from fdcarleman.errors import InputError
from fdcarleman.mesh import cells as mesh_cells
from fdcarleman.mesh import file as mesh_file
from fdcarleman.mesh.check import check_mesh
from fdcarleman.mesh.formats import reading
from fdcarleman.mesh.load import load_mesh

LINE, TRIANGLE, QUAD, TETRA, HEXAHEDRON, TRIANGLE6, QUAD9, TETRA10, QUAD8, TRIANGLE10 = 1, 2, 3, 4, 5, 9, 10, 11, 16, 21
HEXAHEDRON20 = 17
SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
HALVES = [(TRIANGLE, 0, 0, 1, 2), (TRIANGLE, 0, 0, 2, 3)]
CORNER = [(0, 0), (1, 0), (0, 1)]
TET = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
TET_MIDDLES = [(0.5, 0, 0), (0.5, 0.5, 0), (0, 0.5, 0), (0, 0, 0.5), (0, 0.5, 0.5), (0.5, 0, 0.5)]


def write_msh(path, points, elements, tail=""):
    """Write MSH 2.2 text. An element is its Gmsh type, its tag, and its nodes counted from 0."""
    nodes = [f"{i + 1} " + " ".join(repr(float(x)) for x in (*point, 0)[:3]) for i, point in enumerate(points)]
    rows = [f"{i + 1} {e[0]} 2 {e[1]} 1 " + " ".join(str(n + 1) for n in e[2:]) for i, e in enumerate(elements)]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(nodes), *nodes, "$EndNodes"]
    lines += ["$Elements", len(rows), *rows, "$EndElements", tail]
    path.write_text("\n".join(map(str, lines)))
    return path


@pytest.fixture
def folder(tmp_path):
    """A temporary folder that is the same on every rank."""
    return fd.COMM_WORLD.bcast(tmp_path)


@pytest.fixture
def load(folder):
    def write_and_load(points, elements, tail=""):
        if fd.COMM_WORLD.rank == 0:
            write_msh(folder / "mesh.msh", points, elements, tail)
        return load_mesh(folder / "mesh.msh")

    return write_and_load


def grid(n):
    """The unit square as n x n quadrilaterals."""
    points = np.array([(i / n, j / n) for j in range(n + 1) for i in range(n + 1)])
    first = [j * (n + 1) + i for j in range(n) for i in range(n)]
    return points, np.array([(k, k + 1, k + n + 2, k + n + 1) for k in first])


def bent_grid(kinds):
    """A 3 x 3 grid of second-order cells under (x, y) -> (x, y (1 + x^2 / 4)), which has the area 13/12."""
    points, _ = grid(6)
    elements = []
    for index, corner in enumerate(14 * j + 2 * i for j in range(3) for i in range(3)):
        nodes = corner + np.array([0, 2, 16, 14, 1, 9, 15, 7, 8])
        kind = kinds[index % len(kinds)]
        rows = {QUAD9: [nodes], QUAD8: [nodes[:8]], TRIANGLE6: nodes[[[0, 1, 2, 4, 5, 8], [0, 3, 2, 7, 6, 8]]]}[kind]
        elements += [(kind, 0, *row) for row in rows]
    points[:, 1] *= 1 + points[:, 0] ** 2 / 4
    return points, elements


@pytest.mark.parametrize(
    "name, size, walls, tolerance",
    [
        ("square", 4, [2, 2, 2, 2], 1e-12),
        ("square_fine", 4, [2, 2, 2, 2], 1e-12),
        ("disk", np.pi, [2 * np.pi], 2e-5),
        ("disk_straight", 32 * np.sin(np.pi / 32), [128 * np.sin(np.pi / 64)], 1e-9),
        ("annulus", 0.91 * np.pi, [2 * np.pi, 0.6 * np.pi], 5e-5),
        ("annulus_straight", 0.91 * np.pi, [2 * np.pi, 0.6 * np.pi], 1e-2),
        ("lshape", 3, [6, 2], 1e-12),
        ("lshape_fine", 3, [6, 2], 1e-12),
        ("channel", 2.2 * 0.41 - np.pi * 0.05**2, [0.41, 0.41, 4.4, 0.1 * np.pi], 5e-5),
        ("cube", 8, [4] * 6, 1e-12),
    ],
)
def test_the_shipped_meshes_have_their_exact_measures(name, size, walls, tolerance):
    mesh = load_mesh(MESHES / f"{name}.msh")
    check_mesh(mesh)
    assert volume(mesh) == pytest.approx(size, rel=tolerance)
    assert wall(mesh) == pytest.approx(sum(walls), rel=tolerance)
    assert [wall(mesh, tag + 1) for tag in range(len(walls))] == pytest.approx(walls, rel=tolerance)


@pytest.mark.parametrize("name", ["square", "cube"])
def test_boxes_are_tagged_as_firedrakes_are(name):
    mesh = load_mesh(MESHES / f"{name}.msh")
    space = mesh.coordinates.function_space()
    for side in range(2 * mesh.geometric_dimension):
        points = mesh.coordinates.dat.data_ro[fd.DirichletBC(space, 0, side + 1).nodes]
        assert len(points) > 0
        assert points[:, side // 2] == pytest.approx(1 if side % 2 else -1)


@pytest.mark.parametrize(
    "file_format, suffix, binary",
    [("gmsh22", "msh", False), ("gmsh22", "msh", True), ("gmsh", "msh", True), ("vtu", "vtu", True)],
)
def test_formats_agree(tmp_path, file_format, suffix, binary):
    source = meshio.read(MESHES / "annulus.msh", "gmsh")
    if suffix != "msh":
        source.cell_sets = {}
    meshio.write(tmp_path / f"mesh.{suffix}", source, file_format, binary=binary)
    mesh = load_mesh(tmp_path / f"mesh.{suffix}")
    assert [volume(mesh), wall(mesh, 2)] == pytest.approx([0.91 * np.pi, 0.6 * np.pi], rel=5e-5)


@pytest.mark.parametrize(
    "encoding, old, new",
    [("utf-8-sig", "\n", "\r\n"), ("utf-16", "\n", " \t\n\n  "), ("utf-8", "\n", "\r"), ("cp1252", "left", "côté")],
)
def test_text_may_come_from_any_editor(tmp_path, encoding, old, new):
    (tmp_path / "MESH.MSH").write_bytes((MESHES / "square.msh").read_text().replace(old, new).encode(encoding))
    mesh = load_mesh(str(tmp_path / "MESH.MSH"))
    assert [volume(mesh), wall(mesh, 1)] == pytest.approx([4, 2])


def test_version_4_with_sparse_parametric_nodes_and_an_entity_in_two_groups(tmp_path):
    (tmp_path / "mesh.msh").write_text(
        "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n"
        "$Entities\n0 1 1 0\n1 0 0 0 3 0 0 2 5 -6 0\n1 0 0 0 3 4 0 0 0\n$EndEntities\n"
        "$Nodes\n2 3 7 9000000000\n1 1 1 2\n9000000000\n7\n0 0 0 0\n3 0 0 1\n2 1 0 1\n20\n0 4 0\n$EndNodes\n"
        "$Elements\n2 2 1 2\n1 1 1 1\n1 7 9000000000\n2 1 2 1\n2 20 7 9000000000\n$EndElements\n"
    )
    mesh = load_mesh(tmp_path / "mesh.msh")
    assert [volume(mesh), wall(mesh), wall(mesh, 5), wall(mesh, 6)] == pytest.approx([6, 12, 3, 3])


def test_untagged_sides_are_wall_and_tagged_interior_lines_are_not(load):
    points, quads = grid(2)
    lines = [(LINE, 1, 0, 1), (LINE, 1, 1, 4), (LINE, 2, 4, 7), (LINE, 3, 8, 9)]
    cells = [(QUAD, 10, *quad) for quad in quads] + [(QUAD, 11, *quads[0])]
    mesh = load([*points, (7, 7, 7)], lines + cells)
    assert mesh.ufl_cell().cellname == "quadrilateral"
    assert [volume(mesh), volume(mesh, 10), volume(mesh, 11)] == pytest.approx([1, 1, 0.25])
    assert [wall(mesh), wall(mesh, 1)] == pytest.approx([4, 0.5])
    assert list(mesh.exterior_facets.unique_markers) == [1]
    space = fd.FunctionSpace(mesh, "Lagrange", 1)
    assert space.dim() == 9
    assert [len(fd.DirichletBC(space, 0, where).nodes) for where in ("on_boundary", 1)] == [8, 2]


def test_a_mixed_mesh_is_split_inside_a_concave_quadrilateral(load):
    dart = [(0, -0.2), (2, 0), (0, 0.2), (1, 0), (2, -0.2)]  # its shorter diagonal lies outside it
    mesh = load(dart, [(TRIANGLE, 1, 0, 4, 1), (QUAD, 2, 0, 1, 2, 3)])
    assert mesh.ufl_cell().cellname == "triangle"
    assert [volume(mesh, 1), volume(mesh, 2)] == pytest.approx([0.2, 0.2])


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.integers(0, 2**32), st.integers(-6, 6), st.sampled_from([0, 1e6]), st.sampled_from([0, 0.5, 1]))
def test_numbering_scale_and_position_do_not_matter(tmp_path_factory, seed, exponent, shift, share_of_quads):
    random, scale = np.random.default_rng(seed), 10.0**exponent
    points, quads = grid(3)
    points[[5, 6, 9, 10]] += random.uniform(-0.05, 0.05, (4, 2))
    elements = []
    for quad in quads:
        for cell in [quad] if random.random() < share_of_quads else [quad[:3], quad[[0, 2, 3]]]:
            nodes = np.roll(cell, random.integers(4))[:: random.choice([1, -1])]
            elements.append((QUAD if len(cell) == 4 else TRIANGLE, 0, *nodes))
    points = scale * (np.column_stack([points, np.ones(16)]) + shift)
    mesh = load_mesh(write_msh(tmp_path_factory.mktemp("mesh") / "mesh.msh", points, elements))
    check_mesh(mesh)
    assert mesh.geometric_dimension == 2
    assert [volume(mesh) / scale**2, wall(mesh) / scale] == pytest.approx([1, 4], rel=1e-7)


def assert_curved_mesh_works(mesh, size, points, folder):
    """Check the measure, then point evaluation and both kinds of output, which all use the curved coordinates."""
    check_mesh(mesh)
    assert volume(mesh) == pytest.approx(size, rel=1e-12)
    position = fd.Function(mesh.coordinates.function_space(), name="position").interpolate(mesh.coordinates)
    assert fd.PointEvaluator(mesh, points, tolerance=1e-8).evaluate(position) == pytest.approx(np.array(points))
    fd.VTKFile(folder / "position.pvd").write(position)
    with fd.CheckpointFile(str(folder / "mesh.h5"), "w") as file:
        file.save_function(position)
    with fd.CheckpointFile(str(folder / "mesh.h5"), "r") as file:
        assert volume(file.load_mesh()) == pytest.approx(size, rel=1e-12)


@pytest.mark.parametrize("kinds", [[TRIANGLE6], [QUAD9], [QUAD8], [TRIANGLE6, QUAD8, QUAD9]])
def test_curved_cells_in_2d(load, folder, kinds):
    mesh = load(*bent_grid(kinds))
    assert mesh.ufl_cell().is_simplex == (TRIANGLE6 in kinds)
    assert_curved_mesh_works(mesh, 13 / 12, [(0.5, 1.06), (0.1, 0.2)], folder)


def test_curved_tetrahedra(load, folder):
    points = np.array(TET + TET_MIDDLES, dtype=float)
    points[:, 2] *= 1 + points[:, 0] / 2  # The Jacobian determinant is 1 + x/2, and x has the mean 1/4.
    assert_curved_mesh_works(load(points, [(TETRA10, 0, *range(10))]), 9 / 48, [(0.5, 0.01, 0.6), (0.1,) * 3], folder)


@pytest.mark.parallel([2])
def test_in_parallel(load, folder):
    assert_curved_mesh_works(load(*bent_grid([QUAD9])), 13 / 12, [(0.5, 1.06), (0.1, 0.2)], folder)
    annulus = load_mesh(MESHES / "annulus.msh")
    assert [wall(annulus, 1), wall(annulus, 2)] == pytest.approx([2 * np.pi, 0.6 * np.pi], rel=5e-5)
    assert volume(load_mesh(MESHES / "square.msh", comm=fd.COMM_SELF)) == pytest.approx(4)
    with pytest.raises(InputError, match="no such file"):
        load_mesh(folder / "missing.msh")
    folded = fd.UnitSquareMesh(6, 6)
    coordinates = folded.coordinates.dat.data
    coordinates[np.all(np.isclose(coordinates, 1 / 6), axis=1)] += (0.25, 0.02)
    with pytest.raises(InputError, match="folds over"):
        check_mesh(folded)


def two_pieces(first, second, kind=TRIANGLE):
    return [*first, *second], [(kind, 0, *range(len(first))), (kind, 0, *range(len(first), 2 * len(first)))]


def patch_on_grid():
    points, quads = grid(5)
    return [*points, *(0.45 + 0.1 * np.array(SQUARE))], [(QUAD, 0, *quad) for quad in (*quads, range(36, 40))]


def spiral():
    """A strip that winds one and a quarter times round the origin, with no cell inverted."""
    points = [(r * np.cos(a), r * np.sin(a)) for a in 0.8 * np.arange(11) for r in (1, 2)]
    return points, [(QUAD, 0, k, k + 1, k + 3, k + 2) for k in range(0, 20, 2)]


def curved(corners, *middles):
    straight = (np.array(corners) + np.roll(corners, -1, axis=0)) / 2
    return [*corners, *middles, *straight[len(middles) :]]


ONE_CURVED = [(TRIANGLE6, 0, *range(6))]
REFUSED = {
    "surface": ("surface in 3D", [*SQUARE[:3], (0, 1, 1e-3)], HALVES),
    "lines only": ("no triangles", SQUARE, [(LINE, 1, 0, 1)]),
    "curved hexahedra": ("second-order hexahedra", grid(4)[0], [(HEXAHEDRON20, 0, *range(20))]),
    "flat hexahedron": ("flat, twisted", grid(3)[0], [(HEXAHEDRON, 0, 0, 3, 15, 12, 5, 6, 10, 9)]),
    "third order": ("order above two", grid(3)[0], [(TRIANGLE10, 0, *range(10))]),
    "two orders": ("first and second order", [*curved(CORNER), (1, 1)], [*ONE_CURVED, (TRIANGLE, 0, 1, 6, 2)]),
    "missing node": ("uses node 4", SQUARE[:3], HALVES),
    "not finite": ("not finite", [*SQUARE[:3], (np.nan, 1)], HALVES),
    "collinear": ("degenerate", [(0, 0), (1, 1), (3, 3)], HALVES[:1]),
    "collinear far away": ("degenerate", 1e9 + np.array([(0, 0), (0.1, 0.3), (0.3, 0.9)]), HALVES[:1]),
    "repeated node": ("degenerate", SQUARE, [(TRIANGLE, 0, 0, 1, 1)]),
    "flat tetrahedron": ("degenerate", SQUARE, [(TETRA, 0, 0, 1, 2, 3)]),
    "bow tie": ("not convex", SQUARE, [(QUAD, 0, 0, 1, 3, 2)]),
    "folded": ("folds over", [*SQUARE[:3], (0.8, 0.2)], HALVES),
    "folded in 3D": ("folds over", [*TET, (0.2, 0.2, 0.5)], [(TETRA, 0, 0, 1, 2, 3), (TETRA, 0, 0, 1, 2, 4)]),
    "curved too far": ("curved too strongly", curved(CORNER, (0.5, 0.3)), ONE_CURVED),
    "folded away from its nodes": (
        "curved too strongly",
        curved(CORNER, (0.1, 0.1), (0.9, 0.7), (-0.1, 0.1)),
        ONE_CURVED,
    ),
    "curved tetrahedron": ("too strongly", [*TET, (0.5, 0.3, 0.3), *TET_MIDDLES[1:]], [(TETRA10, 0, *range(10))]),
    "torn edge": (
        "different middle nodes",
        [*curved(CORNER), (1, 1), (1, 0.5), (0.5, 1), (0.55, 0.55)],
        [*ONE_CURVED, (TRIANGLE6, 0, 1, 6, 2, 7, 8, 9)],
    ),
    "twin": ("lies over", *two_pieces(CORNER, CORNER)),
    "needles": ("lies over", *two_pieces([(0, 0), (9, 0), (0, 0.1)], [(1, -1), (1.1, -1), (1, 9)])),
    "patch": ("lies over", *patch_on_grid()),
    "spiral": ("lies over", *spiral()),
    "bulge": (
        "lies over",
        *two_pieces(curved(CORNER, (0.5, -0.2)), -0.1 - np.array(curved(CORNER)) * (-1, 1), TRIANGLE6),
    ),
    "tetrahedra": ("lies over", *two_pieces(TET, np.add(TET, 0.3), TETRA)),
}


@pytest.mark.parametrize("case", REFUSED)
def test_an_unsound_mesh_is_refused(load, case):
    cause, points, elements = REFUSED[case]
    with pytest.raises(InputError, match=f"mesh.msh': .*{cause}"):
        load(points, elements)


def test_a_periodic_mesh_is_refused(load):
    with pytest.raises(InputError, match="it is periodic"):
        load(SQUARE, HALVES, "$Periodic\n1\n1 2 4\n2\n2 1\n3 4\n$EndPeriodic\n")
    assert volume(load(SQUARE, HALVES, "$Periodic\n0\n$EndPeriodic\n")) == pytest.approx(1)


def test_pieces_that_come_close_do_not_overlap(load, caplog):
    # Only a plane along an edge of each separates these two wedges.
    wedge = np.array([(-1, 0, 0), (1, 0, 0), (0, -1, -1), (0, 1, -1)])
    tilt = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    other = wedge[:, [1, 0, 2]] * (1, 1, -1) + (0, 0, 0.01)
    assert volume(load(*two_pieces(wedge @ tilt, other @ tilt, TETRA))) == pytest.approx(4 / 3)
    with caplog.at_level(logging.WARNING, "fdcarleman"):
        assert wall(load(*two_pieces(CORNER, [(1, 0), (1, 1), (0, 1)]))) == pytest.approx(4 + 2 * np.sqrt(2))
    assert "slit" in caplog.text


@pytest.mark.parametrize(
    "points, elements",
    [
        ([*CORNER, (0.5, 0.5), (1, 1)], [(TRIANGLE, 0, 0, 1, 2), (TRIANGLE, 0, 1, 4, 3), (TRIANGLE, 0, 3, 4, 2)]),
        ([*TET, (0.5, 0.5, 0), (0, 0, -1)], [(TETRA, 0, 0, 1, 2, 3), (TETRA, 0, 0, 1, 4, 5), (TETRA, 0, 0, 4, 2, 5)]),
    ],
)
def test_a_hanging_node_is_not_made_a_wall_in_silence(load, caplog, points, elements):
    load(points, elements)
    assert "touch without sharing" in caplog.text


@pytest.mark.parametrize(
    "name, content, cause",
    [
        ("mesh.msh", "", "empty"),
        ("mesh.msh", "hello", "MeshFormat"),
        ("mesh.msh", "$MeshFormat\n4 0 8\n$EndMeshFormat\n", "save it as version 4.1"),
        ("mesh.msh", "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n3\n1 0 0", "cut short"),
        ("mesh.geo", "Point(1) = {0, 0, 0};", "Gmsh geometry"),
        ("mesh.vtu", "<VTKFile", "damaged"),
        ("mesh.ply", "hello", "not the kind of .ply file"),  # meshio prints and exits
        ("mesh.unknown", "hello", "file format"),
    ],
)
def test_a_damaged_file_is_refused_in_one_line(tmp_path, capfd, name, content, cause):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=f"{name}': .*{cause}") as refusal:
        load_mesh(tmp_path / name)
    assert "\n" not in str(refusal.value)
    assert capfd.readouterr() == ("", "")


def test_a_reader_that_loops_for_ever_is_stopped(tmp_path, monkeypatch):
    (tmp_path / "mesh.off").write_text("OFF\n")
    monkeypatch.setattr(mesh_file, "READER_SECONDS", 1)
    with pytest.raises(InputError, match="taking too long"):
        load_mesh(tmp_path / "mesh.off")


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from(["", "-1", "0.5", "x", "1e300", "99999999999", "1 1"]))
def test_one_wrong_word_never_crashes_the_reader(tmp_path_factory, position, word):
    words = (MESHES / "square.msh").read_text().split(" ")
    words[position % len(words)] = word
    path = tmp_path_factory.mktemp("mesh") / "mesh.msh"
    path.write_text(" ".join(words))
    try:
        mesh = load_mesh(path)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        check_mesh(mesh)


@pytest.mark.parametrize("module, limit", [(reading, "MAX_FILE_BYTES"), (mesh_cells, "MAX_CELLS")])
def test_size_limits(monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 100)
    with pytest.raises(InputError, match="the limit is"):
        load_mesh(MESHES / "square.msh")


def moved(mesh, old, new, element=("Lagrange", 1)):
    space = fd.VectorFunctionSpace(mesh, *element, variant="equispaced")
    coordinates = fd.Function(space).interpolate(mesh.coordinates)
    values = coordinates.dat.data
    values[np.all(np.isclose(values, old), axis=1)] = new
    return fd.Mesh(coordinates)


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: "square.msh", "not str"),
        (lambda: fd.UnitIntervalMesh(3), "1D"),
        (lambda: fd.UnitIcosahedralSphereMesh(), "surface in 3D"),
        (lambda: fd.PeriodicUnitSquareMesh(3, 3), "periodic"),
        (lambda: fd.ExtrudedMesh(fd.UnitIntervalMesh(2), 2), "extruded"),
        (lambda: fd.UnitCubeMesh(1, 1, 1, hexahedral=True), "hexahedra"),
        (lambda: moved(fd.UnitSquareMesh(2, 2), (0.5, 0.5), (0.5, 0)), "degenerate"),
        (lambda: moved(fd.UnitSquareMesh(2, 2), (0.5, 0.5), (0.5, np.inf)), "not finite"),
        (lambda: moved(fd.UnitSquareMesh(2, 2), (0.5, 0.5), (0.1, 0.2)), "mesh folds over"),
        (lambda: moved(fd.UnitCubeMesh(2, 2, 2), (0.5, 0.5, 0.5), (0.6, 0.7, 1.3)), "mesh folds over"),
        (lambda: moved(fd.UnitSquareMesh(1, 1), (0.5, 0), (0.5, 0.4), ("Lagrange", 2)), "curved too strongly"),
    ],
)
def test_check_mesh_refuses(make, cause):
    mesh = make()
    with pytest.raises(InputError, match=cause):
        check_mesh(mesh)


def test_check_mesh_does_not_take_discontinuous_coordinates_for_periodicity():
    check_mesh(moved(fd.UnitSquareMesh(2, 2), (0.5, 0.5), (0.4, 0.6), ("DG", 1)))
