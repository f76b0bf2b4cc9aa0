"""The ready-made flows."""

import firedrake as fd
import numpy as np
import pytest
import spectral_flow
from support.paths import MESHES

from fdcarleman.cases import default_window, paper_case, vortex_flow
from fdcarleman.errors import InputError
from fdcarleman.mesh.load import load_mesh


@pytest.mark.parametrize("name", spectral_flow.CASES)
def test_paper_cases_are_the_reference_flows(name):
    mesh = load_mesh(MESHES / "square.msh")
    case, expected = paper_case(name, mesh), spectral_flow.CASES[name]
    field = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 4))
    x = field.interpolate(fd.SpatialCoordinate(mesh)).dat.data_ro.copy()
    assert np.allclose(field.interpolate(case.velocity).dat.data_ro.T, expected.velocity(*x.T), atol=1e-12)
    assert np.allclose(field.interpolate(case.force).dat.data_ro.T, expected.force(*x.T), atol=1e-12)
    assert (case.viscosity, case.final_time) == (expected.viscosity, expected.final_time)


def test_paper_cases_need_their_name_and_their_square():
    with pytest.raises(InputError, match="test1, test2, test3"):
        paper_case("test4", load_mesh(MESHES / "square.msh"))
    with pytest.raises(InputError, match="another shape"):
        paper_case("test1", fd.UnitSquareMesh(2, 2))


@pytest.mark.parametrize("name", ["annulus", "lshape", "channel", "cube"])
def test_vortex_flow_fits_the_mesh(name):
    mesh = load_mesh(MESHES / f"{name}.msh")
    u = vortex_flow(mesh, degree=3)
    dx = fd.dx(degree=6)
    energy, enstrophy = (fd.assemble(fd.inner(v, v) * dx) for v in (u, fd.grad(u)))
    assert np.linalg.norm(u.dat.data_ro, axis=1).max() == pytest.approx(1)
    assert fd.assemble(fd.inner(u, u) * fd.ds(degree=6)) < 1e-20
    assert fd.assemble(fd.div(u) ** 2 * dx) < 0.1**2 * enstrophy
    assert 3 < enstrophy / energy * default_window(mesh, 1.0) < 25  # e-foldings in the window, at the first rate


def test_vortex_flow_moves_and_scales_with_the_mesh():
    unit, small = fd.UnitSquareMesh(4, 4), fd.UnitSquareMesh(4, 4)
    small.coordinates.dat.data[:] = 1e-4 * small.coordinates.dat.data_ro + [3, -2]
    assert np.allclose(vortex_flow(small).dat.data_ro, vortex_flow(unit).dat.data_ro, atol=1e-6)
    assert default_window(small, 1e-6) == pytest.approx(0.4 * 0.5e-4**2 / 1e-6)
