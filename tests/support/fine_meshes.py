"""Fine meshes of several domains, for the tests and the benchmark of the working mesh."""

import tempfile
from pathlib import Path

import firedrake as fd
import numpy as np

import fdcarleman as fdc
from fdcarleman.runtime.ranks import entered_on_first_rank, on_first_rank


def from_gmsh(build, size, dimension=2, order=1, curvature=20):
    """Mesh what `build` draws with Gmsh's OpenCASCADE kernel. Side k of the wall is tag k, named "side k"."""

    def write(path):
        import gmsh

        gmsh.initialize(readConfigFiles=False, interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
        build(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        for number, (_, side) in enumerate(gmsh.model.getEntities(dimension - 1), 1):
            gmsh.model.addPhysicalGroup(dimension - 1, [side], number, f"side {number}")
        gmsh.model.addPhysicalGroup(dimension, [tag for _, tag in gmsh.model.getEntities(dimension)])
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", curvature)
        gmsh.model.mesh.generate(dimension)
        gmsh.model.mesh.setOrder(order)
        gmsh.write(str(path))
        gmsh.finalize()

    with entered_on_first_rank(fd.COMM_WORLD, tempfile.TemporaryDirectory()) as folder:
        on_first_rank(fd.COMM_WORLD, lambda: write(Path(folder, "fine.msh")))
        return fdc.load_mesh(Path(folder, "fine.msh"))


def square(cells, **options):
    return fd.RectangleMesh(cells, cells, 1, 1, originX=-1, originY=-1, **options)


def annulus(size, inner=0.5, outer=1.0, order=1):
    def build(occ):
        occ.cut([(2, occ.addDisk(0, 0, 0, outer, outer))], [(2, occ.addDisk(0, 0, 0, inner, inner))])

    return from_gmsh(build, size, order=order)


def polygon(corners, size):
    def build(occ):
        points = [occ.addPoint(x, y, 0) for x, y in corners]
        lines = [occ.addLine(a, b) for a, b in zip(points, points[1:] + points[:1], strict=True)]
        occ.addPlaneSurface([occ.addCurveLoop(lines)])

    return from_gmsh(build, size)


def lshape(size):
    return polygon([(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)], size)


def holes(size, disks=((-0.45, -0.4, 0.25), (0.5, 0.1, 0.2), (-0.2, 0.55, 0.1))):
    def build(occ):
        occ.cut([(2, occ.addRectangle(-1, -1, 0, 2, 2))], [(2, occ.addDisk(x, y, 0, r, r)) for x, y, r in disks])

    return from_gmsh(build, size)


def graded_channel(along, across):
    """(−2, 2) × (−½, ½), with cells a hundred times thinner at the long walls than in the middle."""
    mesh = fd.RectangleMesh(along, across, 2, 1, originX=-2, originY=-1)
    y = mesh.coordinates.dat.data[:, 1]
    y[:] = np.tanh(3 * y) / np.tanh(3) / 2
    return mesh


def bend(size, order=1):
    """A quarter of a torus."""
    return from_gmsh(lambda occ: occ.addTorus(0, 0, 0, 2.0, 1.0, angle=np.pi / 2), size, 3, order)
