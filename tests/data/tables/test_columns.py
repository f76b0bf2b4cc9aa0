"""What a table's columns mean: names, units, clock times and a logger's channels."""

import numpy as np
import pytest
from support.layouts import write

from fdcarleman.data import BoundaryData
from fdcarleman.errors import InputError

POSITIONS = "sensor,x,y,direction_x,direction_y\n1,0,1,0,-2\n2,1,0,,"
FLUID = {"density": 2, "viscosity": 0.25}


@pytest.fixture
def load(tmp_path):
    def load_text(text, sensors=None, encoding="utf-8", **options):
        (tmp_path / "a.csv").write_text(text, encoding)
        return BoundaryData.load(
            tmp_path / "a.csv", sensors=sensors and write(tmp_path / "s.csv", [sensors]), **options
        )

    return load_text


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("t_ms,x_mm,y_mm,p_kPa\n500,1000,250,0.006", {}),
        ("Time in s;X / cm;Y / cm;Pressure / hPa\n0,5;100;25;0,06", {}),
        ("t [ms]  x [m]  y [m]  p (Pa)\n500  1  0.25  6", {}),
        ("t,x,y,p\n# Units: ms,m,m,Pa\n500,1,0.25,6", {}),
        ("ms,m,m,Pa\nt,x,y,p\n500,1,0.25,6", {}),
        ("t,x,y,p\nms,m,m,Pa\n500,1,0.25,6\nt,x,y,p\nms,m,m,Pa\n500,1,0.25,6", {}),
        ("t [µs],x,y,p [N/m²]\n500000,1,0.25,6", {"encoding": "cp1252"}),
        ("t,x,y,p [V]\n0.5,1,0.25,6000", {"units": {"p": "mPa"}}),
        ("t,T,x,y,p_pa\n0.5,293,1,0.25,6", {}),
        ("T [K],T [s],x,y,p_pa\n293,0.5,1,0.25,6", {}),
        ("T,x,y,p_pa,note\n0.5,1,0.25,6,ok", {"fields": {"t": "T"}}),
        ("Zeit,a,b,Druck (Pa),x\n0.5,1,0.25,6,9", {"fields": {"times": "Zeit", "points": ["a", "b"], "p": "Druck"}}),
        ("t,x,y,p_pa,shear\n0.5,1,0.25,6,1", {"fields": {"tau": None}}),
    ],
)
def test_names_and_units(load, text, options):
    data = load(text, density=2, **options)
    np.testing.assert_allclose([*data.times, *data.points[0], *data.p[0]], [0.5, 1, 0.25, 3])


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("Zeit,x,y,p,T\n0,0,0,1,293", {}, "lacks t; .*--fields times=NAME"),
        ("ELAPSED,X,Y,P,T\n0,0,0,1,293", {}, "lacks t"),
        ("T,x,y,p\n°C,m,m,-\n20,0,0,1\n21,0,0,2", {}, "name the time"),
        ("TimeStep,x,y,p\n0,0,0,1", {}, "lacks t"),
        ("t,Time_s,x,y,p\n20,0,0,0,1", {}, "the time appears twice"),
        ("t,x,y,p\n0,0,0,1\n0,,1,1", {}, "line 3: x is missing"),
        ("t,time,x,y,p\n0,0,0,0,1", {}, "the time appears twice"),
        ("t,x,y,p [MPA]\n0,0,0,1", {}, "'MPA' .* ambiguous"),
        ("t,x,y,p [kPa]\ns,m,m,Pa\n0,0,0,1", {}, "in 'kPa' by its name, but in 'Pa' by the row of units"),
        ("t,x,y,p\ns,m,m,Pa\n0,0,0,1\nt,x,y,p\ns,m,m,kPa\n1,0,0,1", {}, "line 5"),
        ("t,x,y,pressure\n0,0,0,1", {}, "the unit of 'pressure' is not stated"),
        ("t,x,y,p,shear_1,shear_2\n0,0,0,1,2,3", {}, "'shear_1', 'shear_2' may hold the shear"),
        ("t,x,y,p,tau_1,tau_2\n0,0,0,1,2,3", {}, "may hold the shear"),
        ("t,x,y,p,u,v\n0,0,0,1,2,3", {}, "'u', 'v' may hold u"),
        ("t,x,y,du_dn_x,du_dn_y,p_static\n0,0,0,1,2,3", {}, "'p_static' may hold p"),
        ("t,x,y,Wall Shear Stress X (Pa),Wall Shear Stress Y (Pa)\n0,0,0,1,2", FLUID, "the sign of .* is not stated"),
        ("t,x,y,du_dn_x,du_dn_y,viscosity [cP]\n0,0,0,1,2,1", {}, "dynamic, in Pa s, which needs a density"),
        ("t,x,y,p,density,viscosity [cP]\n0,0,0,1,2,1", {}, "p means a kinematic value"),
        ("t,x,y,tau_x,tau_y\n0,0,0,1,2", {}, "If tau is OpenFOAM's"),
        ("t,x,y,p\n0,0,0,1", {"fields": {"p": "q"}}, "no scalar 'q' to take as p"),
        ("t,x,y,p\n0,0,0,1", {"fields": {"pressure": "p"}}, "the key 'pressure'"),
        ("t,x,y,p\n0,0,0,1", {"fields": {"p": ["a", "b"]}}, "must be a name or None"),
        ("t,x,y,p\n0,0,0,1", {"units": {"viscosity": "cP"}, "viscosity": 1}, "holds no viscosity"),
        ("t,x,y,p\n0,0,0,1", {"stress_on": "wall"}, "no wall shear stress"),
        ("t,p1,p2\n0,1,2", {}, "needs sensors="),
    ],
)
def test_nothing_is_guessed(load, text, options, cause):
    with pytest.raises(InputError, match=cause):
        load(text, **options)


def test_a_constant_z_beside_plane_vectors_is_dropped(load):
    data = load("t,x,y,z,du_dn_x,du_dn_y\n0,0,1,0.5,2,3\n0,1,1,0.5,4,5")
    assert (data.points.tolist(), data.du_dn.tolist(), data.plane) == ([[0, 1], [1, 1]], [[[2, 3], [4, 5]]], (2, 0.5))


def test_a_temperature_gives_way_to_a_date(load):
    assert load("Date,T,x,y,p\n2026-03-04 10:00,20,0,0,1\n2026-03-04 10:01,21,0,0,1").times.tolist() == [0, 60]


def clock_table(stamps):
    return "\n".join(["date;" * (";" in stamps[0]) + "time;x;y;p", *(f"{stamp};0;0;1.5" for stamp in stamps)])


@pytest.mark.parametrize(
    ("stamps", "later"),
    [
        (["2026-03-29T00:59:59+01:00", "2026-03-29T03:00:00,5+02:00"], 3601.5),
        (["2026-03-04 10:00:00.000000001", "2026-03-04 10:00:00.000000003"], 2e-9),
        (["03/04/2026 11:59:59 AM", "03/04/2026 12:00:01 PM"], 2),
        (["03/31/26 23:59", "04/01/26 00:01"], 120),
        (["31-Dec-2025 23:59:59", "1 Jan 2026 00:00:00"], 1),
        (["04.03.2026;23:59:59", "05.03.2026;00:00:01"], 2),
        (["23:59:59.5", "00:00:00"], 0.5),
        (["59:59.5", "00:01.0"], 1.5),
    ],
)
def test_clock_times_count_from_the_first(load, stamps, later):
    for text in (
        clock_table(stamps),
        clock_table(stamps).replace("p\n", "p\n" + "-;" * stamps[0].count(";") + ";-;-;-\n"),
    ):
        np.testing.assert_allclose(load(text).times, [0, later], rtol=1e-12)


@pytest.mark.parametrize(
    ("stamps", "cause"),
    [
        (["03/04/2026 23:59:59", "04/04/2026 00:00:00"], "the day or the month first"),
        (["2026-02-28 10:00:00", "2026-02-30 10:00:00"], "not all dates"),
        (["2026-03-04 10:00:00Z", "2026-03-04 10:00:01"], "is not written as"),
        (["12:59:59", "01:00:00"], "may have started again"),
        (["00:00:01", "23:59:59"], "may have started again"),
        (["10:00", "10:01"], "hours and minutes, or minutes and seconds"),
        (["10:00:00", "10:61:00"], "line 3: '10:61:00' is not a clock time"),
        (["10:00:00", ""], "line 3: time is missing"),
    ],
)
def test_clock_times_in_doubt_are_refused(load, stamps, cause):
    with pytest.raises(InputError, match=cause):
        load(clock_table(stamps))


@pytest.mark.parametrize(
    ("header", "sensors", "options"),
    [
        ("t,tau1 [Pa],P_02 [Pa]", POSITIONS, {}),
        ("t,tau1,p2", POSITIONS.replace("\n1,", "\ntau1,").replace("\n2,", "\np2,"), {"units": {"p": "Pa"}}),
        ("t,HF.A,PT101", "name,type,unit,x,y,dir_x,dir_y\nHF.A,shear,Pa,0,1,0,-1\nPT101,pressure,Pa,1,0,0,0", {}),
        ("t,film 1 [Pa],tap 2 [Pa]", POSITIONS, {"fields": {"tau": "film", "p": "tap"}, "stress_on": "wall"}),
        ("t,tau1 [Pa],p2 [Pa]", POSITIONS + "\n3,5,5,,", {}),
    ],
)
def test_taps_and_probes_at_different_places(load, header, sensors, options):
    data = load(f"{header}\n0,3,8", sensors, **FLUID, **options)
    np.testing.assert_array_equal(data.points, [[0, 1], [1, 0]])
    np.testing.assert_array_equal(data.directions, [[0, -1], [np.nan, np.nan]])
    np.testing.assert_array_equal(data.du_dn, [[[0, 6], [np.nan, np.nan]]])
    np.testing.assert_array_equal(data.p, [[np.nan, 4]])


@pytest.mark.parametrize(
    ("header", "sensors", "cause"),
    [
        ("t,p1 [Pa],p3 [Pa]", POSITIONS, r"the channel 'p3 \[Pa\]' has no row"),
        ("t,p1 [Pa],tau2 [Pa]", POSITIONS, "the sensor '2' needs the direction"),
        ("t,p1 [Pa],p01 [Pa]", POSITIONS, "p of the sensor '1' appears twice"),
        ("t,p1 [kPa],p2", POSITIONS, "do not go together"),
        ("t,p1 [Pa],tau2_x [Pa]", POSITIONS, "lacks tau_y"),
        ("t,p1,p2", POSITIONS, "the unit of the pressures is not stated"),
        ("t,ch1,ch2", "sensor,x,y\nch1,0,0\nch2,0,1", "nothing says what the channel 'ch1' reads"),
        ("t,p1 [Pa],p2 [Pa]", POSITIONS + "\n01,2,2,,", "s.csv: lines 2 and 4 both list the sensor '01'"),
        ("t,p1 [Pa],p2 [Pa]", POSITIONS + "1", "s.csv: line 3: the direction lacks a component"),
        ("t,p1 [Pa],p2 [Pa]", "x,y\n0,0\n0,1", "s.csv: line 1: the header lacks sensor"),
    ],
)
def test_a_logger_in_doubt_is_refused(load, header, sensors, cause):
    with pytest.raises(InputError, match=cause):
        load(f"{header}\n0,3,8", sensors, **FLUID)
