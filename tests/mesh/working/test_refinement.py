"""The elements' error is measured, and the working mesh is refined where a flow needs it."""

import firedrake as fd
import numpy as np
import pytest
from support import fine_meshes

import fdcarleman as fdc
from fdcarleman.flow.forms import GRAD_DIV
from fdcarleman.flow.navier_stokes import NavierStokes
from fdcarleman.flow.saddle import DIRECT, SaddleSystem, TaylorHood
from fdcarleman.mesh.working.mesh import cell_count
from fdcarleman.problem.element_error import POLLUTION, ElementError
from fdcarleman.problem.resolution import REFINED_DEGREES
from fdcarleman.runtime.options import Options


def jet(mesh):
    x = fd.SpatialCoordinate(mesh)
    return fd.as_vector([1 / fd.cosh(10 * (x[1] - 0.3 - 0.2 * x[0])) ** 2, *[0] * (len(x) - 1)])


def measured(mesh, degree, velocity):
    values = fd.Function(fd.VectorFunctionSpace(mesh, "CG", degree)).interpolate(velocity)
    return ElementError.of(mesh, degree, values.dat.data_ro[None]), values


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("quadrilateral", [False, True])
def test_the_measured_error_is_that_of_the_interpolant(quadrilateral):
    mesh = fd.UnitSquareMesh(6, 6, quadrilateral=quadrilateral)
    error, values = measured(mesh, 3, jet(mesh))
    true = np.sqrt(fd.assemble((values - jet(mesh)) ** 2 * fd.dx(degree=14)) / fd.assemble(values**2 * fd.dx))
    assert true / 2 < error.variation * error.at(3) / POLLUTION < 2 * true
    inside, outside = error.near(np.array([[0.5, 0.4], [0.5, 0.95]]))
    assert inside > 100 * outside


@pytest.mark.parametrize("degree", [3, 4])
@pytest.mark.parametrize("wavenumber", [8, 16])
def test_the_measured_error_of_the_stress_is_that_of_a_thin_layer(degree, wavenumber):
    """Galerkin's solution of u″ = k²u has the slope k tanh(k/2) on the wall, but for that error."""
    mesh = fd.UnitSquareMesh(3, 3)
    space = fd.FunctionSpace(mesh, "CG", degree)
    u, v = fd.Function(space), fd.TestFunction(space)
    form = (fd.inner(fd.grad(u), fd.grad(v)) + fd.Constant(wavenumber**2) * u * v) * fd.dx
    fd.solve(form == 0, u, fd.DirichletBC(space, 1, (3, 4)))
    true = abs(fd.assemble(u.dx(1) * fd.ds(4)) / (wavenumber * np.tanh(wavenumber / 2)) - 1)
    assert true / 2 < measured(mesh, degree, fd.as_vector([u, 0]))[0].on_wall(degree) < 4 * true


def test_a_parabola_has_no_error():
    mesh = fd.UnitCubeMesh(2, 2, 2)
    _, y, z = fd.SpatialCoordinate(mesh)
    assert measured(mesh, 3, fd.as_vector([1 - y**2 - z**2, 0, 0]))[0].at(3) < 1e-12


@pytest.mark.parallel([1, 2])
def test_an_error_that_the_series_lacks_is_put_where_the_elements_dissipate():
    """The slow flow (x, 0) has no high terms and a divergence of 1, so grad-div takes GRAD_DIV (speed · spacing)²."""
    mesh, speed, spacing = fd.UnitSquareMesh(4, 4), 1e-2, 1 / 4 / 3
    error, values = measured(mesh, 3, fd.as_vector([speed * fd.SpatialCoordinate(mesh)[0], 0]))
    spaces = TaylorHood(mesh, 3)
    walls = fd.DirichletBC(spaces.velocity, 0, "on_boundary").nodes
    stokes = SaddleSystem(spaces, 0, 1, walls[walls < spaces.velocity.node_set.size], options=Options("", DIRECT))
    damped = NavierStokes(stokes, Options("", DIRECT)).numerical_dissipation(stokes.packed(values.dat.data_ro)[None])
    x = error.corners[..., 0]
    squares = GRAD_DIV * (speed * spacing) ** 2 * (x.mean(axis=1) ** 2 + x.var(axis=1) / 4)
    assert error.at_least(damped).by_cell(3) == pytest.approx(np.sqrt(squares), rel=1e-4)
    rough = measured(mesh, 3, jet(mesh))[0]
    assert rough.at_least(damped).at(3) == rough.at(3)


def test_finer_cells_go_only_where_the_flow_needs_them():
    """Cells that are small for the wall's sake must not shrink along with those in the jet."""
    mesh = fd.UnitSquareMesh(8, 8)
    mesh.coordinates.dat.data[:, 1] = 1 - (1 - mesh.coordinates.dat.data[:, 1]) ** 2
    error = measured(mesh, 3, jet(mesh))[0]
    factors, heights = error.factors(3, error.at(3) / 10, 1000), error.corners.mean(axis=1)[:, 1]
    is_still = heights > np.quantile(heights, 0.75)
    assert factors.min() < 0.5 and factors[is_still].min() > 1


def test_a_symmetric_jet_stays_off_the_walls():
    """In an expansion by 3 the jet is symmetric up to a Reynolds number of 81, on the inlet's width and peak speed."""
    corners = [(-2, -0.5), (0, -0.5), (0, -1.5), (150, -1.5), (150, 1.5), (0, 1.5), (0, 0.5), (-2, 0.5)]
    mesh, x = fine_meshes.polygon(corners, 0.6), np.linspace(-1.9, -0.5, 4)
    # These probes read the developed profile in the inlet.
    probes = fdc.Probes(None, np.c_[x, [-0.25, 0, 0.25, 0]], [[0.75, 0], [1, 0], [0.75, 0], [1, 0]], viscosity=1 / 72)
    result = fdc.reconstruct(mesh, probes, wall_velocity={8: fdc.Inflow(speed=1.0)}, outflow=4)
    assert cell_count(result.working_mesh) < 1000
    across = fd.PointEvaluator(mesh, np.c_[np.arange(1.0, 12), np.zeros(11)]).evaluate(result.initial_velocity)[:, 1]
    assert np.abs(across).max() < 0.002


@pytest.mark.long
@pytest.mark.parametrize("degrees", [(4, 5, 6), (4,)], ids=["a higher degree", "finer cells"])
def test_a_nozzle_s_jet_gets_better_elements_and_deviations_that_cover_their_error(monkeypatch, degrees):
    """This is the FDA's nozzle at a Reynolds number of 500, in millimetres."""
    monkeypatch.setitem(REFINED_DEGREES, 2, degrees)
    mesh = fine_meshes.polygon([(-100, 0), (300, 0), (300, 6), (0, 6), (0, 2), (-40, 2), (-62.685, 6), (-100, 6)], 1.0)
    probes = fdc.Probes(None, [[-99, 0], [-98, 3], [-99, 3]], [[92, 0], [69, 0], [69, 0]], viscosity=3.314)
    given = {"wall_velocity": {8: fdc.Inflow(speed=92.0)}, "outflow": 2, "axis": 1, "viscosity_tolerance": 0}
    result, fine = (fdc.reconstruct(mesh, probes, inflow_tolerance=0, **given, **more) for more in ({}, {"degree": 3}))
    assert ("the flow had an error" in result.settings["working_mesh_reason"]) != (result.settings["degree"] > 4)
    assert cell_count(result.working_mesh) * result.settings["degree"] ** 2 < 23_000  # some 30,000 unknowns
    error = result.initial_velocity - fine.initial_velocity
    assert fd.norm(error) < 0.007 * fd.norm(fine.initial_velocity)
    assert fd.norm(error) < 2 * fd.norm(result.initial_velocity_std)
