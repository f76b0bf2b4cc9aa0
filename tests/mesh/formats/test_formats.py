"""Files as other programs write them give the whole domain with its tags, or a refusal with the true cause."""

import importlib.util
import shutil

import firedrake as fd
import h5py
import meshio
import numpy as np
import pytest
from support.mesh_tools import box, volume, wall
from support.paths import MESH_FILES, MESHES, USER_FILES

from fdcarleman import InputError, load_mesh
from fdcarleman.mesh.cells import SOLID_FACES
from fdcarleman.mesh.tags import tag_names

SIDES = {1: 1, 2: 1, 3: 4}


def tag_measures(mesh):
    return {tag: wall(mesh, int(tag)) for tag in mesh.exterior_facets.unique_markers}


def edited(folder, name, old, new):
    text = (MESH_FILES / name).read_text()
    assert old in text
    (folder / name).write_text(text.replace(old, new))
    return folder / name


@pytest.mark.parametrize(
    "name, cells, area, perimeter, tags",
    [
        ("control.vtu", 4, 2, 6, {}),
        ("two_pieces.vtu", 4, 2, 6, {}),
        ("gmsh_save_all.vtk", 162, 4, 8, {1: 2, 7: 2}),
        ("dolfinx_tags.xdmf", 4, 2, 6, SIDES),
        ("freefem.msh", 4, 2, 6, SIDES),
        ("version_2.200000.msh", 4, 2, 6, {}),
        ("crlf.su2", 400, 2, 6, {1: 1}),
        ("lagrange_linear.vtu", 4, 2, 6, {}),
        ("polygon_cells.vtu", 2, 2, 6, {}),
        ("one_layer_hex.vtu", 2, 2, 6, {}),
        ("cpe3.inp", 4, 2, 6, {}),
        ("reference_point.inp", 2, 1, 4, {}),
        ("gmsh.bdf", 14, 2, 6, {2: 1, 4: 1}),
        ("partitioned2.msh", 14, 2, 6, {5: 1, 6: 1}),
        ("partitioned4.msh", 14, 2, 6, {5: 1, 6: 1}),
        ("embedded42.msh", 10, 2, 6, {5: 1, 6: 1}),
        ("partitioned42.msh", 10, 2, 6, {5: 1, 6: 1}),
    ],
)
def test_a_users_file_is_read_whole(name, cells, area, perimeter, tags, caplog):
    mesh = load_mesh(MESH_FILES / name)
    assert (mesh.geometric_dimension, mesh.num_cells()) == (2, cells)
    assert [volume(mesh), wall(mesh)] == pytest.approx([area, perimeter])
    assert tag_measures(mesh) == pytest.approx(tags)
    assert len(caplog.records) == (name == "one_layer_hex.vtu")


@pytest.mark.parametrize(
    "name, cause",
    [
        ("two_parts.inp", "several parts.*merge them"),
        ("two_zones.su2", "several zones.*by itself"),
        ("salome.unv", "I-DEAS.*gmsh"),
        ("partitioned2_1.msh", "only partition 1 "),
        ("partitioned2_2.msh", "only partition 2 "),
        ("partitioned4_1.msh", "only partition 1 of 2"),
        ("partitioned4_2.msh", "only partition 2 of 2"),
    ],
)
def test_a_sound_file_is_refused_for_its_true_cause(name, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        load_mesh(MESH_FILES / name)
    assert "damaged" not in str(refusal.value)


@pytest.mark.parametrize("has_markers", [False, True])
def test_dolfins_xml_is_read_whatever_lies_beside_it(tmp_path, caplog, has_markers):
    for path in (USER_FILES / "mesh").glob("dolfin*.xml" if has_markers else "dolfin.xml"):
        (tmp_path / path.name).write_bytes(path.read_bytes())
    mesh = load_mesh(tmp_path / "dolfin.xml")
    assert (mesh.num_cells(), volume(mesh)) == (2, pytest.approx(2))
    assert ("markers give no tags" in caplog.text) == has_markers


def test_exodus_is_read_if_its_library_is_there():
    if importlib.util.find_spec("netCDF4"):
        assert volume(load_mesh(MESH_FILES / "rectangle.exo")) == pytest.approx(2)
    else:
        with pytest.raises(InputError, match="needs the package netCDF4; install"):
            load_mesh(MESH_FILES / "rectangle.exo")


@pytest.mark.parametrize(
    "name, content, cause",
    [
        ("fluent.msh", b'(0 "written by Fluent")\n(2 2)\n', "fluentMeshToFoam"),
        ("mesh.pvd", b'<VTKFile><Collection><DataSet file="gone.vtu"/></Collection></VTKFile>', "gone.vtu.*is missing"),
        ("mesh.dat", b'VARIABLES = "X" "Y"\nZONE N=3\n0 0\nZONE N=3\n', "several zones"),
        ("mesh.xml", b'<dolfin><mesh_function dim="1"/></dolfin>', "not that of its markers"),
        ("mesh.bdf", b"BEGIN BULK\nINCLUDE 'more.bdf'\nENDDATA\n", "INCLUDE cards"),
        ("mesh.bdf", b"BEGIN BULK\nCORD2R,1\nGRID,1,1,0.,0.,0.\nENDDATA\n", "local coordinate systems"),
        ("mesh.mdpa", b"Begin Nodes\n2 0 0 0\n1 1 0 0\nEnd Nodes\n", "renumber"),
        ("mesh.inp", b"*Include, input=../nodes.inp\n", "outside its folder"),
        ("mesh.inp", b"*Include, input=mesh.inp\n", "nested includes"),
    ],
)
def test_what_would_be_read_in_part_or_not_at_all_is_named(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause) as refusal:
        load_mesh(tmp_path / name)
    assert "is damaged" not in str(refusal.value)


@pytest.mark.parametrize(
    "name, old, new, cause",
    [
        ("reference_point.inp", "part=Tank\n", "part=Tank\n5., 0., 0.\n", "moves or turns"),
        ("crlf.su2", "MARKER_ELEMS= 1", "MARKER_ELEMS= 2", "damaged"),
        ("freefem.msh", "5 4 3\n", "", "does not hold what its first line counts"),
        ("control.vtu", "1 2 5 1 5 4", "1 2 5", "damaged"),
        ("control.vtu", "1 5 4", "1 5 6", "damaged"),
        ("gmsh_save_all.vtk", "10\n10\n", "", "damaged"),
    ],
)
def test_an_edited_file_is_not_misread(tmp_path, name, old, new, cause):
    with pytest.raises(InputError, match=cause):
        load_mesh(edited(tmp_path, name, old, new))


def test_a_tag_that_is_left_out_is_reported(tmp_path, caplog):
    mesh = load_mesh(edited(tmp_path, "freefem.msh", "4 1 1\n3 6 2\n1 2 3\n", "4 1 -1\n2 5 2\n1 6 9\n"))
    assert tag_measures(mesh) == pytest.approx({3: 3})
    for words in ("negative markers [-1]", "[2, 9] on facets inside the domain, or of no cell"):
        assert words in caplog.text


def test_groups_and_markers_have_names():
    assert tag_names(load_mesh(MESH_FILES / "partitioned4.msh")) == {"left side": 5, "right": 6}
    assert tag_names(load_mesh(MESH_FILES / "crlf.su2")) == {"inlet": 1}
    assert tag_names(load_mesh(MESHES / "annulus.msh")) == {"outer": 1, "hole": 2}  # which is curved
    assert tag_names(fd.UnitSquareMesh(1, 1)) == {}


def test_text_keeps_its_digits_where_single_precision_is_declared(tmp_path):
    (tmp_path / "a.mesh").write_text(
        "MeshVersionFormatted 1\nDimension 2\nVertices\n3\n1000000.01 0 0\n1000001 0 0\n1000001 2 0\n"
        "Triangles\n1\n1 2 3 0\nEnd\n"
    )
    assert volume(load_mesh(tmp_path / "a.mesh")) == pytest.approx(0.99)


def test_xdmf_with_its_arrays_in_hdf5_and_tags_on_cells(tmp_path):
    with h5py.File(tmp_path / "mesh.h5", "w") as file:
        file["points"], file["cells"] = np.add([(0, 0), (2, 0), (2, 1), (0, 1)], 1e8), [(0, 1, 2), (0, 2, 3)]
        file["upper"], file["left"], file["seven"] = [(3, 0, 2)], [(0, 3)], [7]

    def item(name, shape):
        return f'<DataItem Dimensions="{shape}" Format="HDF">mesh.h5:/{name}</DataItem>'

    def grid(kind, name, shape, rest):
        return f'<Grid Name="{name}"><Topology TopologyType="{kind}">{item(name, shape)}</Topology>{rest}</Grid>'

    tags = f'<Attribute Name="marks" Center="Cell">{item("seven", "1 1")}</Attribute>'
    grids = grid("Triangle", "cells", "2 3", f'<Geometry GeometryType="XY">{item("points", "4 2")}</Geometry>')
    tags += '<xi:include xmlns:xi="https://www.w3.org/2001/XInclude" xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>'
    grids += grid("Triangle", "upper", "1 3", tags) + grid("PolyLine", "left", "1 2", tags)
    (tmp_path / "mesh.xdmf").write_text(f'<Xdmf Version="3.0"><Domain>{grids}</Domain></Xdmf>')
    mesh = load_mesh(tmp_path / "mesh.xdmf")
    assert [volume(mesh), volume(mesh, 7), wall(mesh, 7)] == pytest.approx([2, 1, 1])


@pytest.mark.parametrize("kind", ["gmsh22", "vtu", "xdmf", "polyhedra"])
def test_hexahedra_with_tagged_faces(tmp_path, kind):
    points, cubes = box(2, 3, 2)
    faces = np.array(SOLID_FACES["hexahedron"])
    tags = {"gmsh:physical": [np.full(12, 9), np.full(6, 4)], "gmsh:geometrical": [np.ones(12, int), np.ones(6, int)]}
    source = meshio.Mesh(points, [("hexahedron", cubes), ("quad", cubes[:6, faces[5]])], cell_data=tags)
    if kind == "polyhedra":
        faces[:2] = faces[:2, ::-1]  # VTK lets them turn either way
        source = meshio.Mesh(points, [("polyhedron8", [list(cube[faces]) for cube in cubes])])
    path = tmp_path / {"gmsh22": "mesh.msh", "xdmf": "mesh.xdmf"}.get(kind, "mesh.vtu")
    source.write(path, "vtu" if kind == "polyhedra" else kind)
    mesh = load_mesh(path)
    assert [mesh.num_cells(), volume(mesh), wall(mesh)] == pytest.approx([72, 12, 32])
    assert tag_measures(mesh) == pytest.approx({} if kind == "polyhedra" else {4: 6})


def write_field(path, mesh, family, degree):
    fd.VTKFile(path, comm=mesh.comm).write(fd.Function(fd.FunctionSpace(mesh, family, degree), name="field"))
    mesh.comm.barrier()
    return path


def bent(mesh, degree):
    x = fd.SpatialCoordinate(mesh)
    space = fd.VectorFunctionSpace(mesh, "CG", degree)
    return fd.Mesh(fd.Function(space).interpolate(x + x[0] ** degree / 4 * fd.unit_vector(1, len(x))))


@pytest.mark.parametrize(
    "make, family, degree",
    [
        (lambda: load_mesh(MESHES / "annulus.msh"), "CG", 4),
        (lambda: fd.UnitSquareMesh(3, 2), "DG", 3),
        (lambda: bent(fd.UnitSquareMesh(3, 2, quadrilateral=True), 2), "CG", 3),
        (lambda: bent(fd.UnitCubeMesh(2, 1, 1), 2), "CG", 4),
    ],
)
def test_our_own_output_gives_its_mesh_back(tmp_path, caplog, make, family, degree):
    source = make()
    mesh = load_mesh(write_field(tmp_path / "flow.pvd", source, family, degree))
    assert mesh.num_cells() == source.num_cells()
    assert mesh.coordinates.ufl_element().degree() == source.coordinates.ufl_element().degree()
    assert [volume(mesh), wall(mesh)] == pytest.approx([volume(source), wall(source)], rel=1e-7)
    assert not caplog.records


def test_output_of_third_order_shape_is_refused(tmp_path):
    with pytest.raises(InputError, match="order above two"):
        load_mesh(write_field(tmp_path / "flow.pvd", bent(fd.UnitSquareMesh(1, 1), 3), "CG", 3))


@pytest.mark.parallel([2])
def test_parallel_output_is_joined_and_one_piece_of_it_is_refused(tmp_path):
    folder = fd.COMM_WORLD.bcast(tmp_path)
    mesh = load_mesh(write_field(folder / "flow.pvd", load_mesh(MESHES / "annulus.msh"), "CG", 3))
    assert [volume(mesh), wall(mesh)] == pytest.approx([0.91 * np.pi, 2.6 * np.pi], rel=5e-5)
    with pytest.raises(InputError, match=r"one of 2 pieces.*\.pvtu"):
        load_mesh(min(folder.rglob("*.vtu")))


def test_a_whole_mesh_beside_a_parallel_one_is_read(tmp_path):
    shutil.copy(MESH_FILES / "control.vtu", tmp_path / "flow.vtu")
    (tmp_path / "flow.pvtu").write_text('<a><Piece Source="flow_0.vtu"/><Piece Source="flow_1.vtu"/></a>')
    assert volume(load_mesh(tmp_path / "flow.vtu")) == pytest.approx(2)


@pytest.mark.parametrize(
    "name, encoding, area",
    [
        ("freefem.msh", "utf-16-le", 2),
        ("cpe3.inp", "utf-16", 2),
        ("control.vtu", "utf-16", 2),
        ("gmsh_save_all.vtk", "utf-8-sig", 4),
    ],
)
def test_text_may_be_saved_as_windows_saves_it(tmp_path, name, encoding, area):
    (tmp_path / name).write_text((MESH_FILES / name).read_text(), encoding, newline="\r\n")
    assert volume(load_mesh(tmp_path / name)) == pytest.approx(area)


def test_abaqus_may_include_its_nodes(tmp_path):
    nodes, elements = (MESH_FILES / "cpe3.inp").read_text().split("*Element")
    (tmp_path / "nodes.inp").write_text(nodes.rstrip())
    (tmp_path / "mesh.inp").write_text(f'*INCLUDE, INPUT="nodes.inp"\n*Element{elements}')
    assert volume(load_mesh(tmp_path / "mesh.inp")) == pytest.approx(2)


@pytest.mark.parametrize("suffix", [".off", ".obj"])
def test_plain_lists_of_triangles_may_have_a_byte_order_mark(tmp_path, suffix):
    path = tmp_path / f"mesh{suffix}"
    meshio.write_points_cells(
        path, [(0.0, 0, 0), (2, 0, 0), (2, 1, 0), (0, 1, 0)], {"triangle": [(0, 1, 2), (0, 2, 3)]}
    )
    path.write_text(path.read_text(), "utf-16")
    assert volume(load_mesh(path)) == pytest.approx(2)
