"""Probes inside the fluid: their arrays, and their files."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.layouts import assert_same, write, write_probes
from support.paths import FIXTURES

from fdcarleman import InputError
from fdcarleman.data import BoundaryData, Probes
from fdcarleman.data.fitting import fit_to_mesh

NAN = np.nan
TIMES, POINTS = np.array([0, 0.5]), np.array([[0.01, 0.02], [0.03, 0.04]])
U = np.array([[[1.5, 2], [3, 4]], [[5, 6], [7, 8.5]]])
PLAIN = Probes(TIMES, POINTS, U)
FULL = Probes(
    TIMES,
    POINTS,
    [[[0.6, 0.8], [3, NAN]], [[NAN, NAN], [7, 8.5]]],
    [[1, NAN], [0.1, 2]],
    viscosity=1e-3,
    directions=[[0.6, 0.8], [NAN, NAN]],
    plane=(2, 0.5),
    exact_viscosity=True,
)


def rows(form, steps=(0, 1)):
    return [
        form.format(t=TIMES[i], x=x, y=y, X=1000 * x, Y=1000 * y, u=u, v=v)
        for i in steps
        for (x, y), (u, v) in zip(POINTS, U[i], strict=True)
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"u": None}, "no readings"),
        ({"u": U * NAN}, "no readings"),
        ({"u": U[0]}, r"u must have shape .* \(2, 2, 2\)"),
        ({"p": [[1, np.inf], [1, 1]]}, r"p\[0, 1\] is infinite"),
        ({"points": np.zeros((1_000_001, 2))}, "limit of 1,000,000"),
        ({"u": U * [1, NAN], "directions": [[1, 0], [0.6, 0.8]]}, "probe 1 has a direction, but lacks a component"),
    ],
)
def test_bad_arrays_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        replace(PLAIN, **arguments)


def test_noise_leaves_a_hot_wires_reading_along_its_direction():
    noisy = FULL.with_noise(0.1)
    factors = (noisy.u / FULL.u)[0, 0]
    assert factors[0] == pytest.approx(factors[1]) and 0 < abs(factors[0] - 1) < 0.1
    assert noisy.p[0, 0] != 1 and np.isnan(noisy.u[1, 0]).all()


@pytest.mark.parametrize("suffix", [".npz", ".csv"])
def test_version_1_files_open_whole(suffix):
    assert_same(Probes.load(FIXTURES / f"probes_v1{suffix}"), FULL)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(seed=st.integers(0, 999), suffix=st.sampled_from([".npz", ".csv"]), d=st.integers(2, 3), nt=st.integers(1, 3))
def test_saving_loses_nothing(tmp_path_factory, seed, suffix, d, nt):
    random, path = np.random.default_rng(seed), tmp_path_factory.mktemp("probes") / f"a{suffix}"
    u = np.where(random.random((nt, 4, d)) < 0.4, NAN, random.normal(size=(nt, 4, d)))
    probes = Probes(np.cumsum(random.random(nt)), random.normal(size=(4, d)), u, random.normal(size=(nt, 4)))
    for one in (probes, replace(probes, u=None), FULL):
        one.save(path)
        assert_same(Probes.load(path), one)


@pytest.mark.parametrize("suffix", [".npz", ".csv"])
def test_neither_kind_is_taken_for_the_other(suffix, tmp_path):
    with pytest.raises(InputError, match="Probes.load reads"):
        BoundaryData.load(FIXTURES / f"probes_v1{suffix}")
    BoundaryData(TIMES, POINTS, p=U[..., 0]).save(tmp_path / f"taps{suffix}")
    with pytest.raises(InputError, match="BoundaryData.load reads"):
        Probes.load(tmp_path / f"taps{suffix}")


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("t,x,y,u_x,u_y", "{t},{x},{y},{u},{v}"),
        ("t,x,y,u,v", "{t},{x},{y},{u},{v}"),
        ("Time [s];x [mm];y [mm];Vx [m/s];Vy [m/s];V [m/s]", "{t};{X};{Y};{u};{v};99"),
        ("time x y velocity_y velocity_x shear", "{t} {x} {y} {v} {u} 1"),
    ],
)
def test_a_row_for_each_time_and_point(tmp_path, header, form):
    assert_same(Probes.load(write(tmp_path / "a.csv", [header, *rows(form)])), PLAIN)


@pytest.mark.parametrize(
    ("top", "form", "masked"),
    [
        (["# x\ty\tu\tv\tflags\tmask"], "{x}\t{y}\t{u}\t{v}\t0\t0", "9\t9\t0\t0\t0\t1"),  # OpenPIV
        (
            ["PIVlab", "FRAME: 1, filenames: A: a.png & B: b.png", "x [m],y [m],u [m/s],v [m/s],Vector type [-]"],
            "{x},{y},{u},{v},1",
            "9,9,NaN,NaN,0",
        ),
        (
            ["x [mm];y [mm];Velocity u [m/s];Velocity v [m/s];isValid"],  # DaVis
            "{X};{Y};{u};{v};1",
            "9;9;0;0;0",
        ),
        (
            ['TITLE = "B1"', 'VARIABLES = "x [mm]", "y [mm]"', '"Vx", "Vy", "isValid"', 'ZONE T="0", I=3, F=POINT'],
            "{X} {Y} {u} {v} 1",
            "9 9 0 0 0",
        ),
        (
            ['TITLE="a" VARIABLES="X mm", "Y mm", "U m/s", "V m/s", "CHC", DATASETAUXDATA A="b" ZONE I=3, F=POINT'],
            "{X}, {Y}, {u}, {v}, 1",  # Insight
            "9, 9, 5, 5, -1",
        ),
    ],
)
def test_piv_exports_lose_their_masked_vectors(tmp_path, top, form, masked):
    for step in (0, 1):
        write(tmp_path / f"piv_{step}.txt", [*top, *rows(form, [step]), masked])
    assert_same(Probes.load(tmp_path, time_step=0.5), PLAIN)
    assert_same(Probes.load(tmp_path / "piv_1.txt", instant=0.5), Probes([0.5], POINTS, U[1:]))
    assert_same(Probes.load(tmp_path / "piv_1.txt"), Probes(None, POINTS, U[1]))


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["x,y,u,v,mask", "0,0,1,2,1", "0,1,0,0,0"], "most of the flow is where mask is 1"),
        (["x,y,u,v,Flag", "0,0,1,2,1", "0,1,1,2,1", "1,1,9,9,0"], "most of the flow is where Flag is 1"),
        (["x [px],y [px],u,v", "0,0,1,2"], "unit 'px'"),
        (["VARIABLES = x y u v", "ZONE I=4, F=BLOCK", "0 1 2 3"], "line 3 does not say F=POINT"),
        (["VARIABLES = x y u v", "ZONE F=POINT", "0 0 1 2", "ZONE F=POINT", "0 0 1 3"], "lines . and . have the same"),
        (["t,x,y,u,v", "1,0,0,1,2"], "only for one table without a time"),
    ],
)
def test_an_export_in_doubt_is_refused(tmp_path, lines, cause):
    with pytest.raises(InputError, match=cause):
        Probes.load(write(tmp_path / "a.dat", lines), instant=0)


def test_a_component_without_a_column_is_unknown_and_not_zero(tmp_path):
    sheet = Probes.load(write(tmp_path / "a.csv", ["t,x,y,z,u,v", *rows("{t},{x},{y},0.5,{u},{v}")]))
    np.testing.assert_array_equal(sheet.u, np.dstack([U, np.full((2, 2), NAN)]))
    assert_same(fit_to_mesh(sheet, np.zeros(2), np.full(2, 0.05)), replace(PLAIN, plane=(2, 0.5)))
    one = Probes.load(write(tmp_path / "a.csv", ["t,x,y,u_y", *rows("{t},{x},{y},{v}")]))
    np.testing.assert_array_equal(one.u, U * [NAN, 1])
    aimed = Probes.load(write(tmp_path / "a.csv", ["t,x,y,u,dir_x,dir_y", *rows("{t},{x},{y},{u},0.6,0.8")]))
    np.testing.assert_allclose(aimed.u, U[..., :1] * [0.6, 0.8])


def test_a_loggers_hot_wires_keep_their_names_and_units(tmp_path):
    table = ["sensor,x [mm],y [mm],direction_x,direction_y", "A,10,20,3,4", "B,30,40,,"]
    log = write(tmp_path / "log.csv", ["t [ms],u_A [cm/s],u_B [cm/s],v_B [cm/s],p_B [kPa]", "0,100,300,400,2"])
    found = Probes.load(log, sensors=write(tmp_path / "at.csv", table), density=1000)
    assert_same(
        found, Probes([0], POINTS, [[[0.6, 0.8], [3, 4]]], [[NAN, 2]], directions=FULL.directions, density=1000)
    )
    assert found.labels.sensors == ("A", "B")
    assert found.labels.of("u") == ("u", "cm/s", 100) and found.labels.of("p") == ("p", "kPa", 1)
    with pytest.raises(InputError, match="'A' needs the direction"):
        Probes.load(log, sensors=write(tmp_path / "at.csv", [table[0], "A,10,20,,", table[2]]), density=1000)


def test_labels_give_back_a_stress_as_it_was_written(tmp_path):
    path = write(tmp_path / "a.csv", ["t,x,y,WSS_x [mPa],WSS_y [mPa]", *rows("{t},{x},{y},{u},{v}")])
    data = BoundaryData.load(path, viscosity=2e-6, density=998, stress_on="wall")
    name, unit, factor = data.labels.of("du_dn")
    assert (name, unit) == ("WSS", "mPa") and data.labels.of("p") == ("p", "", 1)
    np.testing.assert_allclose(factor * data.du_dn, U)


def test_openfoams_plain_probes(tmp_path, caplog):
    for part in ("constant", "system", "0"):
        shutil.copytree(FIXTURES / "cavity" / part, tmp_path / part)
    with (tmp_path / "system/controlDict").open("a") as control:
        control.write("functions { inside { type probes; } }")
    arrays = {"U": np.dstack([U, np.zeros((2, 2))]), "p": U[..., :1], "wallShearStress": np.zeros((2, 2, 3))}
    write_probes(folder := tmp_path / "postProcessing/inside", TIMES, np.c_[POINTS, [0.5, 0.5]], arrays)
    expected = replace(PLAIN, p=U[..., 0], viscosity=0.01, exact_viscosity=True, plane=(2, 0.5))
    assert_same(Probes.load(folder), expected)
    assert "interpolationScheme to cellPoint" in caplog.text
    with pytest.raises(InputError, match="holds tau, which only a wall has"):
        Probes.load(FIXTURES / "cavity/postProcessing/taps")
