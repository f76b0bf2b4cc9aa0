"""OpenFOAM's folders and VTK's series: restarts, lost probes, units, names and damage."""

import gzip
import shutil
from dataclasses import replace

import numpy as np
import pytest
from support.layouts import (
    assert_readings,
    foam_arrays,
    write,
    write_paraview,
    write_probes,
    write_pvd,
    write_raw,
    write_vtp,
)
from support.paths import FIXTURES
from support.user_files import NU, RIGHT

from fdcarleman.data import BoundaryData
from fdcarleman.data.fitting import fit_to_mesh
from fdcarleman.errors import InputError

TIMES, (POINTS, ARRAYS) = RIGHT.times, foam_arrays(RIGHT)
BOX = np.zeros(2), np.array([2, 1])


@pytest.fixture
def taps(tmp_path):
    return tmp_path / "postProcessing" / "taps"


def edit(path, change):
    path.write_text(change(path.read_text()))


def test_a_real_case_gives_its_readings_and_its_viscosity(caplog):
    found = BoundaryData.load(FIXTURES / "cavity/postProcessing/taps")
    expected = BoundaryData.load(FIXTURES / "cavity_readings.npz")
    assert_readings(found, expected, rtol=1e-7)
    np.testing.assert_allclose(found.points, expected.points, atol=1e-9)
    assert found.stress_viscosity == 0.01 and found.exact_viscosity and not caplog.text
    assert not BoundaryData.load(FIXTURES / "cavity/postProcessing/taps", viscosity=0.02).exact_viscosity


@pytest.mark.parametrize("has_column", [True, False])
def test_a_probe_that_was_not_found_is_dropped(taps, caplog, has_column):
    lost = {name: np.insert(values, 3, -1e300, axis=1) for name, values in ARRAYS.items()}
    write_probes(taps, TIMES, np.r_[POINTS, [[5, 5, 5]]], lost if has_column else ARRAYS)
    for name in ARRAYS:
        edit(taps / "0" / name, lambda text: text.replace("5.0 5.0 5.0)", "5 5 5)  # Not Found"))
    assert_readings(BoundaryData.load(taps, **NU), RIGHT)
    assert ("1 of 4 sensors, the first at (5, 5, 5)" if has_column else "no column for 1 probes") in caplog.text


def test_the_headers_of_other_versions(taps):
    write_probes(taps, TIMES, POINTS, ARRAYS)
    snapped = ") at patch walls with a distance of 0.1 m to the original point (9 9 9)\n#"
    edit(taps / "0/wallShearStress", lambda text: text.replace(")\n#", snapped))
    edit(taps / "0/p", lambda text: "# x 0.5 1.5 1\n# y 0 0 1\n# z 0.05 0.05 0.05\n" + text[text.index("#  Time") :])
    assert_readings(BoundaryData.load(taps, **NU), RIGHT)


def test_a_restart_ends_the_run_that_it_replaces(taps, caplog):
    write_probes(taps, TIMES, POINTS, {"p": ARRAYS["p"]})
    write_probes(taps, np.array([0.25]), POINTS, {"p_0.2": np.ones((1, 3, 1))})
    data = BoundaryData.load(taps)
    assert (data.times.tolist(), data.p.tolist()) == ([0, 0.25], [[0.3, 0.1, 0.2], [1, 1, 1]])
    assert "older run's rows up to 1 are left out" in caplog.text


@pytest.mark.parametrize("cut", [2, 30])
def test_the_last_line_of_a_stopped_run_is_left_out(taps, cut):
    edit(write_probes(taps, TIMES, POINTS, ARRAYS) / "0/p", lambda text: text[:-cut])
    assert_readings(BoundaryData.load(taps, **NU), replace(RIGHT, p=RIGHT.p * [[1], [1], [np.nan]]))


def test_a_file_that_holds_no_probes_is_named(taps):
    edit(write_probes(taps, TIMES, POINTS, ARRAYS) / "0/p", lambda text: "")
    assert "'0/p', which are not, are left out" in BoundaryData.load(taps, **NU).warnings[0]


def test_compressed_surfaces_with_normals(taps):
    for path in write_raw(taps, TIMES, POINTS, ARRAYS).rglob("*.raw"):
        title, labels, *rows = path.read_text().splitlines()
        text = "\n".join([title, f"{labels} area_x area_y area_z", *(f"{row} 0 1 0" for row in rows)])
        path.with_suffix(".raw.gz").write_bytes(gzip.compress(text.encode()))
        path.unlink()
    assert_readings(BoundaryData.load(taps, **NU), RIGHT)


def test_the_case_says_whether_the_run_was_compressible(taps, tmp_path):
    write_probes(taps, TIMES, *foam_arrays(RIGHT, density=1.2))
    write(tmp_path / "0/p", ["// dimensions [0 2 -2 0 0 0 0];", "dimensions [1 -1 -2 0 0 0 0];"])
    with pytest.raises(InputError, match="is in pascals, which needs a density"):
        BoundaryData.load(taps, **NU)
    assert_readings(BoundaryData.load(taps, density=1.2, **NU), RIGHT)
    write_probes(taps, TIMES, POINTS, ARRAYS)
    write(tmp_path / "0/p", ["dimensions [0 2 -2 0 0 0 0];"])
    assert_readings(BoundaryData.load(taps, density=1.2, **NU), RIGHT)


@pytest.mark.parametrize(
    ("entries", "viscosity"),
    [
        ("nu [0 2 -1 0 0 0 0] 1e-03; // nu 5;", 1e-3),
        ("viscosityModel constant; /* nu 5; */ nu nu [ 0 2 -1 0 0 0 0 ] 0.5;", 0.5),
        ("transportModel powerLaw; nu 1;", None),
        ("phases (a b); a {nu 1;}", None),
        ("nu $other;", None),
        ('nu 1; #include "more"', None),
    ],
)
def test_only_a_plain_viscosity_is_taken_from_the_case(taps, tmp_path, entries, viscosity):
    write(tmp_path / "constant/transportProperties", [entries])
    assert BoundaryData.load(write_probes(taps, TIMES, POINTS, {"p": ARRAYS["p"]})).viscosity == viscosity


def test_the_case_says_whether_the_flow_is_plane(taps, tmp_path):
    write(tmp_path / "constant/polyMesh/boundary", ["1 (walls {type wall; nFaces 9; startFace 0;})"])
    assert BoundaryData.load(write_probes(taps, TIMES, POINTS, ARRAYS), **NU).points.shape == (3, 3)
    write(tmp_path / "constant/polyMesh/boundary", ["1 (front {type empty; nFaces 9; startFace 0;})"])
    at_any_depth = POINTS * [[1, 1, 1], [1, 1, 0.2], [1, 1, 2]]
    arrays = ARRAYS | {"wallShearStress": ARRAYS["wallShearStress"] + [0, 1e-4, 0]}
    found = BoundaryData.load(write_probes(taps, TIMES, at_any_depth, arrays), **NU)
    assert_readings(found, replace(RIGHT, du_dn=RIGHT.du_dn + [0, 0.1]))


def test_stress_is_left_out_on_a_moving_wall_and_on_an_inlet(taps, caplog):
    u = np.broadcast_to([[0, 0, 0], [0, 0, 0], [1.0, 0, 0]], (3, 3, 3))
    write_probes(taps, TIMES, POINTS, ARRAYS | {"U": u, "wallShearStress": ARRAYS["wallShearStress"] * [[1], [0], [1]]})
    expected = replace(RIGHT, u=u[..., :2], du_dn=RIGHT.du_dn * [[1], [np.nan], [np.nan]])
    assert_readings(BoundaryData.load(taps, **NU), expected)
    assert "the wall moves" in caplog.text and "not a wall" in caplog.text


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        (ARRAYS | {"wallShearStress": np.zeros((3, 3, 3))}, "set the type to patchProbes"),
        ({"p": ARRAYS["p"], "U": np.ones((3, 3, 3))}, "only if patchProbes wrote it"),
        (ARRAYS | {"p": ARRAYS["p"] + 1e5}, "compressible run"),
        (ARRAYS | {"rho": ARRAYS["p"]}, "compressible run"),
        ({"p": np.full((3, 3, 1), -1e300)}, "no probe was found"),
        ({"p_rgh": ARRAYS["p"]}, "'p_rgh' may hold p"),
        ({"T": ARRAYS["p"]}, "neither shear .* nor pressure"),
        ({"p": ARRAYS["p"][:, :2]}, "lists 3 probes, but its rows have values for 2"),
    ],
)
def test_probes_in_doubt_are_refused(taps, arrays, cause):
    with pytest.raises(InputError, match=cause):
        BoundaryData.load(write_probes(taps, TIMES, POINTS, arrays), **NU)


def test_times_that_were_rounded_together_are_refused(taps):
    with pytest.raises(InputError, match="0/p, line 8: the time 1 comes twice .* writePrecision"):
        BoundaryData.load(write_probes(taps, np.array([0, 1, 1]), POINTS, ARRAYS), **NU)


def test_a_folder_above_the_readings_lists_the_choices(taps, tmp_path):
    write_probes(taps, TIMES, POINTS, ARRAYS)
    for folder in (tmp_path, taps.parent):
        with pytest.raises(InputError, match="give one of the folders in .*postProcessing, which are 'taps'"):
            BoundaryData.load(folder)


def test_openfoams_vtk_surfaces_are_read_at_their_cells_centres(taps):
    ends = np.r_[POINTS - [0.25, 0, 0], POINTS + [0.25, 0, 0]]
    for step, time in enumerate(TIMES):
        arrays = {name: values[step] for name, values in ARRAYS.items()}
        write_vtp(taps / f"{time:g}" / "walls.vtp", ends, arrays, cells=[[0, 3], [1, 4], [2, 5]])
    assert_readings(BoundaryData.load(taps, **NU), RIGHT)


@pytest.mark.parametrize("layout", [write_pvd, write_paraview])
def test_another_solvers_fields_need_their_names_units_and_sign(tmp_path, layout):
    path = layout(
        tmp_path, 1000 * TIMES, 100 * POINTS, {"Drag": -1e3 * ARRAYS["wallShearStress"], "Pressure": ARRAYS["p"]}
    )
    options = NU | {"density": 1000, "fields": {"tau": "Drag"}, "units": {"t": "ms", "points": "cm"}}
    for unit, cause in [
        ({"tau": "Pa"}, "unit of 'Drag:0'"),
        ({"p": "kPa"}, "unit of 'Pressure'"),
        ({}, "sign of 'Drag"),
    ]:
        with pytest.raises(InputError, match=f"{cause}.* is not stated"):
            BoundaryData.load(path, **options)
        options["units"] |= unit
    assert_readings(BoundaryData.load(path, stress_on="wall", **options), RIGHT)


@pytest.mark.parametrize("layout", [write_pvd, write_paraview, write_raw])
def test_the_front_and_back_vertices_of_a_thin_mesh_are_one_sensor(tmp_path, layout):
    points, arrays = np.r_[POINTS, POINTS + [0, 0, 1]], {name: np.tile(v, (1, 2, 1)) for name, v in ARRAYS.items()}
    assert_readings(fit_to_mesh(BoundaryData.load(layout(tmp_path, TIMES, points, arrays), **NU), *BOX), RIGHT)
    arrays["p"][:, 3:] *= 2
    with pytest.raises(InputError, match="the mesh is 2D, but the readings are 3D"):
        fit_to_mesh(BoundaryData.load(layout(tmp_path, TIMES, points, arrays), **NU), *BOX)


@pytest.mark.parametrize("layout", [write_pvd, write_paraview, write_raw])
def test_a_corner_of_two_patches_keeps_both_values(tmp_path, layout):
    data = BoundaryData.load(layout(tmp_path, TIMES, POINTS[[0, 1, 1]], ARRAYS), **NU)
    np.testing.assert_array_equal(data.p, RIGHT.p)


def test_the_mesh_settles_which_axis_is_idle(taps):
    """The flow is in x and z, and every sensor is on the wall z = 0.01."""
    points = np.array([[0.5, 7, 0.01], [1, 7, 0.01], [1.5, 7, 0.01]])
    data = BoundaryData.load(write_probes(taps, TIMES, points, ARRAYS), **NU)
    np.testing.assert_array_equal(fit_to_mesh(data, *BOX).points, points[:, ::2])


def test_readings_that_fit_no_mesh_are_refused():
    with pytest.raises(InputError, match="the mesh is 3D, but the sensors have two coordinates"):
        fit_to_mesh(RIGHT, np.zeros(3), np.ones(3))
    with pytest.raises(InputError, match="cover only 1/1000 of the mesh's width"):
        fit_to_mesh(RIGHT, BOX[0], 1000 * BOX[1])


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("walls.pvd", lambda text: text[:90], "walls.pvd is cut short, or is not XML"),
        ("walls.pvd", lambda text: text.replace('"0.5"', '"soon"'), "a timestep that is a number"),
        ("walls.pvd", lambda text: text.replace("1_0", "1_9"), "there is no file .*1_9.vtp"),
        ("walls.pvd", lambda text: text.replace("1_0.vtp", "1_0.stl"), "is not a surface"),
        ("walls.pvd", lambda text: "<!DOCTYPE a [<!ENTITY b SYSTEM 'c'>]><a>&b;</a>", "undefined entity"),
        ("walls/1_0.vtp", lambda text: text[:300], "1_0.vtp is damaged or cut short"),
        ("walls/1_0.vtp", lambda text: text.replace('Points="2"', 'Points="3"'), "1_0.vtp is damaged"),
        ("walls/1_0.vtp", lambda text: text.replace('Points="2"', 'Points="3000000000"'), "far more points"),
    ],
)
def test_a_bad_series_is_refused_quietly(tmp_path, capfd, name, change, cause):
    path = write_pvd(tmp_path, TIMES, POINTS, ARRAYS)
    edit(tmp_path / name, change)
    with pytest.raises(InputError, match=cause):
        BoundaryData.load(path, **NU)
    assert capfd.readouterr() == ("", "")


def test_a_cell_with_a_vertex_that_does_not_exist_is_refused(taps):
    write_vtp(taps / "0/walls.vtp", POINTS, {"p": np.ones((1, 1))}, cells=[[0, 10**9]])
    with pytest.raises(InputError, match="walls.vtp is damaged"):
        BoundaryData.load(taps)


@pytest.mark.parametrize(("suffix", "cell"), [(".vtu", "triangle"), (".vtk", "triangle"), (".vtu", "tetra")])
def test_unstructured_grids_serve_if_they_are_surfaces(tmp_path, suffix, cell):
    import meshio

    corners = np.r_[np.eye(3), [[0, 0, 0]]][: 3 + (cell == "tetra")]
    mesh = meshio.Mesh(corners, [(cell, [list(range(len(corners)))])], cell_data={"p": [[2.0]]})
    mesh.write(tmp_path / f"a{suffix}")
    shutil.copy(tmp_path / f"a{suffix}", tmp_path / f"b{suffix}")
    write(tmp_path / "b.vtm", [f'<VTKFile><Block><DataSet file="b{suffix}"/></Block></VTKFile>'])
    path = write(
        tmp_path / "a.pvd", [f'<V><DataSet timestep="3" file="a{suffix}"/><DataSet timestep="1" file="b.vtm"/></V>']
    )
    if cell == "tetra":
        with pytest.raises(InputError, match="holds a volume: extract the walls"):
            BoundaryData.load(path)
    else:
        data = fit_to_mesh(BoundaryData.load(path), np.zeros(3), np.ones(3))
        assert (data.times.tolist(), data.p.tolist()) == ([1, 3], [[2], [2]])
        np.testing.assert_allclose(data.points, [[1 / 3] * 3], rtol=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_probes_and_dictionaries_may_be_saved_as_windows_saves_them(taps, tmp_path, encoding):
    write(tmp_path / "constant/transportProperties", [f"nu {NU['viscosity']};"])
    write_probes(taps, TIMES, POINTS, ARRAYS)
    for path in [*taps.glob("0/*"), tmp_path / "constant/transportProperties"]:
        path.write_text(path.read_text(), encoding, newline="\r\n")
    assert_readings(BoundaryData.load(taps), RIGHT)


def test_compressed_probes(taps):
    for path in list(write_probes(taps, TIMES, POINTS, ARRAYS).glob("0/*")):
        path.with_suffix(".gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    assert_readings(BoundaryData.load(taps, **NU), RIGHT)
