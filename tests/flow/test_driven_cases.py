"""Wedges, steady runs, and walls whose velocity only the solver's written values give."""

import shutil
import tarfile

import firedrake as fd
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.paths import FIXTURES

import fdcarleman as fdc
from fdcarleman.cli.arguments import parse
from fdcarleman.cli.readings import given_readings
from fdcarleman.data.openfoam.syntax import parse as parse_foam
from fdcarleman.data.openfoam.syntax import uniform_value
from fdcarleman.flow.conditions import Conditions


@pytest.fixture
def cases(tmp_path):
    with tarfile.open(FIXTURES / "driven_cases.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def on_wall(mesh, window, tag, times):
    """Return the positions of the tag's nodes, and the velocity there at each time."""
    space = fd.VectorFunctionSpace(mesh, "CG", 2)
    walls = Conditions.of(mesh, window=window).constraints(space, *window)
    rows = np.isin(walls.nodes, space.boundary_nodes((tag,)))
    x = fd.Function(space).interpolate(fd.SpatialCoordinate(mesh)).dat.data_ro[walls.nodes[rows]]
    return x, np.array([walls.at(t)[rows] for t in times])


@pytest.mark.parallel([1, 2])
def test_a_steady_wedge_is_poiseuille_s_flow_in_a_meridian_plane(cases):
    case = cases / "steady_pipe"
    mesh = fdc.load_mesh(case)
    assert fdc.tag_names(mesh) == {"inlet": 1, "outlet": 2, "wall": 3, "axis": 6}
    assert fd.assemble(1 * fd.ds(6, domain=mesh)) == pytest.approx(6)
    conditions = Conditions.of(mesh, window=(0, 0))
    assert (conditions.axis, conditions.outflow) == ((6,), (2,))
    x, (u,) = on_wall(mesh, (0, 0), 1, [0])
    assert_allclose(u, np.outer(2 - 2 * x[:, 0] ** 2, [0, 1]), atol=0.01)
    (data,) = given_readings(parse(["reconstruct", str(case), "--out", "out"])[0], mesh)
    assert data.steady and data.viscosity == 0.5 and not data.warnings
    assert_allclose(data.points[:, 0], 1)
    assert_allclose(data.du_dn[4:], [[0, -4]] * 8, atol=0.08)  # OpenFOAM's own stress is off beside the inlet
    assert np.polyfit(data.points[:, 1], data.p, 1)[0] == pytest.approx(-4, rel=0.02)


def test_a_wedge_with_swirl_is_refused(cases):
    path = max((cases / "steady_pipe").glob("[1-9]*/U"), key=lambda one: float(one.parent.name))
    head, _, rest = path.read_text().partition("internalField")
    path.write_text(f"{head}internalField uniform (0 0.5 1);{rest.partition(';')[2]}")
    with pytest.raises(fdc.InputError, match="swirl"):
        fdc.load_mesh(cases / "steady_pipe")


def test_a_pulsing_inlet_has_its_speed_between_the_stored_times(cases):
    inflow = Conditions.of(fdc.load_mesh(cases / "pulsing_pipe"), window=(0.08, 1.6)).velocity[1]
    times, speeds = inflow.speed
    assert inflow.profile == "uniform"
    assert_allclose(speeds, 1 + 0.5 * np.sin(2 * np.pi * times), atol=2e-3)


@pytest.mark.parallel([1, 2])
def test_a_shaken_lid_moves_as_written(cases):
    times = np.linspace(0.04, 0.48, 17)
    x, u = on_wall(fdc.load_mesh(cases / "shaken_lid"), (0.04, 0.48), 1, times)
    inner = np.abs(x[:, 0] - 0.05) < 0.0499
    assert np.abs(u[:, inner] - np.outer(np.sin(4 * np.pi * times), [1, 0])[:, None]).max(initial=0) < 5e-3


def test_stored_times_that_do_not_resolve_the_lid_are_not_interpolated(cases):
    with pytest.raises(fdc.InputError, match="'lid' .* cannot be modelled"):
        Conditions.of(fdc.load_mesh(cases / "shaken_lid"), window=(0.04, 1))
    for time in ("0.08", "0.16", "0.24", "0.32", "0.4", "0.48"):
        shutil.rmtree(cases / "shaken_lid" / time)
    with pytest.raises(fdc.InputError, match="'lid' .* cannot be modelled"):
        Conditions.of(fdc.load_mesh(cases / "shaken_lid"), window=(0.04, 0.44))


def test_a_list_of_copies_is_one_value():
    entries = parse_foam(b"a nonuniform List<vector> 8{(1 0 2)}; b nonuniform List<scalar> 3 {0.5};")[0]
    assert (uniform_value(entries, "a", 3).tolist(), uniform_value(entries, "b", 1).tolist()) == ([1, 0, 2], [0.5])
