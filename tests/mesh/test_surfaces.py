"""A vessel that comes as a surface is capped, tagged and filled."""

import logging

import firedrake as fd
import meshio
import numpy as np
import pytest
from support import fine_meshes
from support.mesh_tools import volume, wall
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkFiltersGeometry import vtkGeometryFilter
from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter, vtkXMLUnstructuredGridReader

import fdcarleman as fdc
from fdcarleman.mesh.contents import Block, Contents
from fdcarleman.mesh.meshing.surface import nearest_places
from fdcarleman.mesh.meshing.vessel import filled
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.runtime.ranks import on_first_rank

AROUND = 48
# A cone of length 3 whose radius falls from 1 to 0.7.
VOLUME, ENDS = np.pi * (1 + 0.7 + 0.49), [np.pi, 0.49 * np.pi]


def cone(rings=12, ragged=0.0):
    """Return the points, and the triangles of the side and of each cap. Every other triangle faces inwards."""
    x, angle = np.meshgrid(np.linspace(0, 3, rings), np.arange(AROUND) * 2 * np.pi / AROUND, indexing="ij")
    x[0] += ragged * (-1) ** np.arange(AROUND)
    points = np.dstack([x, (1 - x / 10) * np.cos(angle), (1 - x / 10) * np.sin(angle)]).reshape(-1, 3)
    a = np.arange(len(points)).reshape(rings, AROUND)
    b = np.roll(a, 1, axis=1)
    side = np.r_[np.dstack([a[:-1], b[:-1], a[1:]]), np.dstack([b[:-1], a[1:], b[1:]])].reshape(-1, 3)
    return points, side, *(np.c_[[ring[0]] * (AROUND - 2), ring[1:-1], ring[2:]] for ring in a[[0, -1]])


def stl(path, points, **solids):
    facet = "facet normal 0 0 0\nouter loop\n" + "vertex {} {} {}\n" * 3 + "endloop\nendfacet\n"
    bodies = {name: "".join(facet.format(*points[one].ravel()) for one in solids[name]) for name in solids}
    path.write_text("".join(f"solid {name}\n{body}endsolid {name}\n" for name, body in bodies.items()))
    return path


def assert_is_the_cone(mesh, wide, narrow, scale=1.0):
    assert volume(mesh) == pytest.approx(VOLUME * scale**3, rel=0.01)
    assert [wall(mesh, tag) / scale**2 for tag in (wide, narrow)] == pytest.approx(ENDS, rel=0.01)


def test_open_ends_are_capped_and_reported(tmp_path, caplog):
    points, side, *_ = cone(ragged=0.05)
    with caplog.at_level(logging.WARNING, "fdcarleman"):
        mesh = fdc.load_mesh(stl(tmp_path / "cone.stl", points, part=side), scale=1e-3)
    assert fdc.tag_names(mesh) == {"wall": 1, "end_1": 2, "end_2": 3}
    assert_is_the_cone(mesh, 2, 3, 1e-3)
    assert "3 'end_2', of area 1.53 about (3, 0, 0)" in caplog.text


def test_the_flat_ends_of_a_closed_cad_export_are_found(tmp_path):
    points, *parts = cone(rings=2)
    meshio.write(tmp_path / "cone.stl", meshio.Mesh(points, [("triangle", np.vstack(parts))]), binary=True)
    mesh = fdc.load_mesh(tmp_path / "cone.stl")
    assert_is_the_cone(mesh, *(fdc.tag_names(mesh)[name] for name in ("end_1", "end_2")))


def test_a_vtp_keeps_its_face_numbers(tmp_path):
    points, *parts = cone()
    meshio.write(tmp_path / "cone.vtu", meshio.Mesh(points, [("triangle", np.vstack(parts))]))
    surface = (vtkXMLUnstructuredGridReader(file_name=str(tmp_path / "cone.vtu")) >> vtkGeometryFilter())()
    faces = numpy_to_vtk(np.repeat([1, 7, 4], list(map(len, parts))), deep=True)
    faces.SetName("ModelFaceID")
    surface.GetCellData().AddArray(faces)
    vtkXMLPolyDataWriter(file_name=str(tmp_path / "cone.vtp"), input_data=surface).Write()
    assert_is_the_cone(fdc.load_mesh(tmp_path / "cone.vtp"), 7, 4)


@pytest.mark.parallel(2)
def test_named_solids_keep_their_names(tmp_path):
    points, side, wide, _ = cone()
    path = fd.COMM_WORLD.bcast(tmp_path / "cone.stl")
    on_first_rank(fd.COMM_WORLD, lambda: stl(path, points, inlet=wide, wall=side))
    mesh = fdc.load_mesh(path)
    assert fdc.tag_names(mesh) == {"inlet": 1, "wall": 2, "end_1": 3}
    assert_is_the_cone(mesh, 1, 3)


@pytest.mark.parametrize(
    "spoilt, message",
    [
        (lambda x, side: (cone(ragged=0.5)[0], side), "too ragged"),
        (lambda x, side: (np.r_[x, x + 5], np.r_[side, side + len(x)]), "not a single one"),
        (lambda x, side: (x, np.r_[side, [[*side[200, :2], 0]]]), "meets itself"),
        (lambda x, side: (x, side[:1]), "holds no volume"),
    ],
)
def test_an_unfit_surface_is_refused(spoilt, message, tmp_path):
    points, side = spoilt(*cone()[:2])
    with pytest.raises(fdc.InputError, match=message):
        fdc.load_mesh(stl(tmp_path / "cone.stl", points, part=side))


def test_the_cells_follow_the_crease_in_a_fork():
    def fork(occ):
        parts = [occ.addSphere(0, 0, 0, 1), *(occ.addCylinder(0, 0, 0, 3, y, 0, 0.8) for y in (2, -2))]
        occ.fuse([(3, occ.addCylinder(0, 0, 0, -1, 0, 0, 1))], [(3, part) for part in parts])

    fine = fine_meshes.from_gmsh(fork, 0.3, 3)
    x = fine.coordinates.dat.data_ro.round(9)
    triangles = Wall(fine).positions(*Wall(fine).on_facets(np.eye(3)[:, 1:])).round(9)
    contents = Contents(
        triangles, [Block("triangle", np.arange(len(triangles)).reshape(-1, 3), np.zeros(len(triangles) // 3, int))]
    )
    made = filled(contents)
    # The crease is where the two branches meet, in the plane y = 0.
    crease = x[(np.abs(x[:, 1]) < 1e-6) & (x[:, 0] > 1) & np.isin(x, triangles).all(axis=1)]
    assert len(crease) > 3 and nearest_places(made.points, made.facet_tags[:, :3], crease) == pytest.approx(
        crease, abs=0.02
    )
    assert set(made.names) == {"wall", "end_1", "end_2", "end_3"}
