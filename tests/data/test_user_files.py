"""Small files as users have them. All hold the readings of right.csv, or the force of force/right.csv."""

from dataclasses import replace

import numpy as np
import pytest
from support.layouts import assert_readings, write
from support.user_files import DATA, DECAY, FORCES, NU, RIGHT

from fdcarleman.data import BoundaryData
from fdcarleman.data.fitting import fit_to_mesh
from fdcarleman.data.samples import FORCE, TRUTH, read_samples
from fdcarleman.errors import InputError


@pytest.mark.parametrize(
    ("name", "options", "changes"),
    [
        ("right.csv", {}, {}),
        ("openfoam/postProcessing/probes", NU, {}),
        ("openfoam/postProcessing/probes/0", NU, {}),
        ("openfoam/postProcessing/surfaces", NU, {}),
        ("paraview.csv", NU, {}),
        ("vtp/walls.pvd", NU, {}),
        ("logger/wide.csv", NU | {"density": 1000, "sensors": DATA / "logger/positions.csv"}, {}),
        ("dynamic_viscosity.csv", {}, {}),
        ("dynamic_viscosity.csv", NU, {}),
        ("probe_not_found.csv", {}, {"p": DECAY * [0.3, 0.1, np.nan]}),
        ("temperature_as_time.csv", {}, {}),
        ("moving_wall_paraview_names.csv", {}, {"u": [[[0, 0], [0, 0], [1, 0]]] * 3}),
        ("units_row.csv", {}, {}),
        ("timestamps.csv", {}, {}),
        ("pressure_only.csv", {}, {"du_dn": None}),
    ],
)
def test_a_file_gives_the_right_readings(name, options, changes):
    assert_readings(BoundaryData.load(DATA / name, **options), replace(RIGHT, **changes))


def test_a_loggers_probes_read_along_their_directions():
    data = BoundaryData.load(DATA / "logger/wide.csv", sensors=DATA / "logger/positions.csv", density=1000, **NU)
    assert (data.directions.tolist(), data.stress_viscosity) == ([[1, 0]] * 3, 1e-3)


@pytest.mark.parametrize("options", [{}, {"density": 1000}])
def test_openfoams_stress_under_our_name_is_refused_with_advice_that_works(options):
    path = DATA / "openfoam_kinematic_tau.csv"
    with pytest.raises(InputError, match="OpenFOAM.* opposite sign.* kinematic.*--stress-on fluid.*tau=m2/s2"):
        BoundaryData.load(path, **options)
    with pytest.raises(InputError, match="the sign of 'tau' is not stated"):
        BoundaryData.load(path, units={"tau": "m2/s2"})
    assert_readings(BoundaryData.load(path, units={"tau": "m2/s2"}, stress_on="fluid"), RIGHT)


def test_a_constant_z_fits_a_plane_mesh():
    data = BoundaryData.load(DATA / "constant_z.csv")
    assert_readings(fit_to_mesh(data, np.zeros(2), np.array([2, 1])), RIGHT)
    assert fit_to_mesh(data, np.zeros(3), np.array([2, 1, 1])) is data


@pytest.mark.parametrize("name", ["right.csv", "numpy_header.csv", "title_row.csv", "text_column.csv"])
def test_a_file_gives_the_right_force(name):
    samples = read_samples(FORCES / name, FORCE, 2)
    x, y = samples["points"].T
    assert len(x) == 25
    np.testing.assert_allclose(samples["force"], np.c_[1250 + 100 * y, x - 9.75])


@pytest.mark.parametrize(
    ("name", "cause"),
    [("thousands_tab.txt", "no thousands separators"), ("three_d_on_2d_mesh.csv", "are 3D, but the mesh is 2D")],
)
def test_a_force_in_doubt_is_refused(name, cause):
    with pytest.raises(InputError, match=cause):
        read_samples(FORCES / name, FORCE, 2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x\ty\tforce_x\tforce_y\n0\t0\t1,250\t2", "decimals or thousands"),
        ("x,y,force_x [N/m3],force_y [N/m3]\n0,0,1,2", "convert the values to m/s2"),
        ("x [mm],y,force_x,force_y\n0,0,1,2", "do not go together"),
        ("x,y,force_x,force_y\n0,0,1,2\n0,1,,2", "line 3: force_x has no value"),
        ("x,y,force_x,force_y\n0,0,1,-1e300", "line 2: force_y has no value"),
        ("x,y,z,force_x,force_y\n0,0,0,1,2\n0,0,1,3,4", "z shows them to be 3D"),
        ("x,y,force_x,force_y,force_z\n0,0,1,2,3", "force_z shows them to be 3D"),
        ("x,y,fx,fy\n0,0,1,2", "lacks force_x, force_y"),
    ],
)
def test_a_bad_table_of_samples_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_samples(write(tmp_path / "f.csv", [text]), FORCE, 2)


@pytest.mark.parametrize(
    "text",
    [
        "x;y;u0_x;u0_y;p0\nmm;mm;cm/s;cm/s;m2/s2\n500;250;100;-200;0,5",
        '"U:0","U:1","U:2","p","Points:0","Points:1","Points:2"\n1,-2,0,0.5,0.5,0.25,0.05',
    ],
)
def test_a_truth_may_be_a_table(tmp_path, text):
    samples = read_samples(write(tmp_path / "truth.csv", [text]), TRUTH, 2)
    assert {key: array.tolist() for key, array in samples.items()} == {
        "points": [[0.5, 0.25]],
        "u0": [[1, -2]],
        "p0": [0.5],
    }
