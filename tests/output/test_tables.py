"""The tables of a long record: Poiseuille's flow, whose strength swings as sin(t)."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from support.small_results import made_up, quietly, square
from support.tables import table

import fdcarleman as fdc
from fdcarleman.flow.frames import Frames
from fdcarleman.inverse.result import with_solution
from fdcarleman.mesh.tags import set_tag_names
from fdcarleman.output.tables import WallSeries
from fdcarleman.problem.estimate import Spread

STEPS = np.linspace(10, 30, 161)


def swinging(mesh):
    """The deviations grow as t − 10: by 0.01 times that for the fields, and 0.02 for the wall's integrals."""
    set_tag_names(mesh, {"=1+1,$": 2})
    x, y = fd.SpatialCoordinate(mesh)
    state = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 2, dim=3)).interpolate(
        fd.as_vector([1 - y**2, 0, 2 - 2 * x])
    )
    frames = Frames(mesh, 2, STEPS, np.multiply.outer(np.sin(STEPS), state.dat.data_ro))
    spread = Frames(mesh, 2, STEPS[[0, -1]], np.multiply.outer([0, 0.2], np.ones_like(state.dat.data_ro)))
    of_wall = np.multiply.outer([0, 0.4], np.ones((5, 3)))
    result = replace(made_up(mesh), fit={"record": {"windows": 4}})
    return with_solution(result, frames=frames, deviations=Spread(spread, of_wall))


def test_a_long_record_is_written_at_its_steps_with_its_deviations(tmp_path):
    summary = fdc.write_output(swinging(square(2)), tmp_path, points=(0.3, 0.5))
    assert {"snapshots.png", "flux_and_force.png", "flow/flow_40.vtu"} <= set(summary["files"])
    walls, point = (table(tmp_path / name) for name in ("flux_and_force.csv", "at_points.csv"))
    assert walls["t"] == pytest.approx(STEPS) and point["t"] == pytest.approx(STEPS)
    strength = np.sin(STEPS[1:])
    exact = {"flow_rate:1": -4 / 3, "flow_rate:=1+1,$": 4 / 3, "flow_rate:3": 0, "force_x:3": 4, "force_y:4": 4}
    for name, size in exact.items():
        assert walls[name][1:] == pytest.approx(size * strength, abs=1e-9), name
    assert walls["force_x_std:3"] == pytest.approx(0.02 * (STEPS - 10))
    assert point["u_x"][1:] == pytest.approx(0.75 * strength)
    assert point["p_std"][1:] == pytest.approx(0.01 * (STEPS[1:] - 10))


def test_the_figure_has_bands_and_nothing_that_is_zero():
    figure = WallSeries(swinging(square(2)), STEPS[1:]).table().draw()
    rates = [axes.get_title() for axes in figure.axes if axes.get_ylabel() == "$Q$"]
    assert rates == ["flow rate out through tag 1", r"flow rate out through =1+1,\$"]
    forces = [(axes.get_title()[-1], axes.get_ylabel()[3]) for axes in figure.axes[2:]]
    assert forces == [("1", "x"), ("3", "x"), ("3", "y"), ("4", "x"), ("4", "y")]
    band = figure.axes[0].collections[0].get_paths()[0].vertices
    assert np.ptp(band[band[:, 0] == 30, 1]) == pytest.approx(4 * 0.4)


def test_without_deviations_or_tags_the_whole_wall_has_values_alone():
    plex = square(2).topology_dm.clone()
    plex.removeLabel("Face Sets")
    mesh = fd.Mesh(plex, reorder=False)
    x = fd.SpatialCoordinate(mesh)
    columns = WallSeries(with_solution(made_up(mesh, x), deviations=None), np.array([10.0])).table().columns
    assert columns["flow_rate:wall"] == pytest.approx([8], abs=1e-3) and np.isnan(columns["flow_rate_std:wall"]).all()


def test_the_solid_walls_have_poiseuilles_stress_and_its_averages_in_pascals(tmp_path):
    result = swinging(square(2))
    result.settings["density"] = 1000.0
    summary = fdc.write_output(result, tmp_path, times=[11.0])
    assert {"along_wall.png", "wall_averages.png", "pressure_differences.png"} <= set(summary["files"])
    wall, means, drops = (table(tmp_path / f"{n}.csv") for n in ("along_wall", "wall_averages", "pressure_differences"))
    assert set(wall["tag"]) == {3, 4} and wall["tau_x [Pa]"] == pytest.approx(2000 * np.sin(11))
    assert wall["p [Pa]"] == pytest.approx(2000 * (1 - wall["x"]) * np.sin(11))
    assert drops["dp [Pa]:=1+1,$ - 1"] == pytest.approx(-4000 * np.sin(STEPS))  # on the whole it flows backwards
    assert table(tmp_path / "flux_and_force.csv")["force_x [N/m]:3"] == pytest.approx(4000 * np.sin(STEPS))
    size = 2 * (12 - np.cos(10) + np.cos(30)) / 20
    assert means["tawss"] == pytest.approx(size, rel=2e-3)
    assert means["osi"] == pytest.approx((1 - abs(np.cos(10) - np.cos(30)) / 10 / size) / 2, rel=2e-3)
    assert b'Name="osi"' in (tmp_path / "wall_averages" / "wall_averages_0.vtu").read_bytes()
    assert b'Name="wall_shear_stress"' in (tmp_path / "flow" / "flow_0.vtu").read_bytes()
    period = [4 * np.pi, 6 * np.pi]
    assert result.time_averaged_stress((0, 1), period)[0] == pytest.approx(4 / np.pi, rel=2e-3)
    assert fd.assemble(result.oscillatory_shear_index(times=period) * fd.ds(3)) == pytest.approx(1, rel=2e-3)


def test_a_solid_wall_without_a_tag_is_tabulated_too(tmp_path):
    plex = square(2).topology_dm.clone()
    for tag in (3, 4):
        plex.clearLabelStratum("Face Sets", tag)
    mesh = fd.Mesh(plex, reorder=False)
    fdc.write_output(made_up(mesh, fd.as_vector([1 - fd.SpatialCoordinate(mesh)[1] ** 2, 0])), tmp_path, times=1)
    wall = table(tmp_path / "along_wall.csv")
    assert abs(wall["y"]) == pytest.approx(1) and wall["tau_x"] == pytest.approx(2)


def test_a_steady_pipes_folder_has_no_time_and_is_for_the_whole_turn(tmp_path):
    """Poiseuille's flow peaks at 1 in a pipe of radius 1, and its taps read pascals."""
    x, mesh = np.linspace(0.5, 3.5, 4), fd.RectangleMesh(8, 2, 4, 1)
    data = fdc.BoundaryData(
        None, np.c_[x, np.ones(4)], p=4 * (4 - x), viscosity=1.0, density=800.0, exact_viscosity=True
    )
    result = quietly(mesh, data, wall_velocity={1: fdc.Inflow()}, outflow=2, axis=3)
    with pytest.raises(fdc.InputError, match="no times and no movie"):
        fdc.write_output(result, tmp_path, movie=True)
    with pytest.raises(fdc.InputError, match="no forecast"):
        fdc.forecast(result, data)
    files = fdc.write_output(result, tmp_path, differences=[((1, 0.5), 2)])["files"]
    assert "along_wall.png" in files and not {"flux_and_force.png", "snapshots.png", "wall_averages.csv"} & set(files)
    walls, along, drops = (
        table(tmp_path / f"{n}.csv") for n in ("flux_and_force", "along_wall", "pressure_differences")
    )
    assert "t" not in walls and "flow_rate:3" not in walls and set(along["tag"]) == {4}
    found = (
        walls["flow_rate:2"][0],
        walls["force_x [N]:4"][0],
        drops["dp [Pa]:(1, 0.5) - 2"][0],
        along["tau_x [Pa]"].mean(),
    )
    assert found == pytest.approx([np.pi / 2, 800 * 16 * np.pi, 800 * 12, 1600], rel=0.02)
    loaded = fdc.load_result(tmp_path / "result.h5")
    assert loaded.pressure_difference(1, 2) == pytest.approx(result.pressure_difference(1, 2))
