"""The command on several sets of readings, on the wall and inside the fluid."""

import shlex

import numpy as np
import pytest
from support.layouts import assert_same, write, write_probes
from support.paths import FIXTURES, MESHES

import fdcarleman as fdc
from fdcarleman.cli import main
from fdcarleman.cli.arguments import parse
from fdcarleman.cli.readings import given_readings
from fdcarleman.observe.record import sets_of

SQUARE = MESHES / "square.msh"
FILES = {
    "wall.csv": ["t,x,y,WSS_x,WSS_y", "0,1,0,0,2", "1,1,0,0,4"],
    "taps.csv": ["t,x,y,p", "0,1,0,1", "0,0,1,2"],
    "lid.csv": ["t,x,y,p,u_x,u_y", "0,1,0,1,0,0", "0,0,1,2,1,0"],
    "unknown.csv": ["t,x,y,shear1,u_x,u_y", "0,0,1,2,1,0"],
    "piv.csv": ["t,x,y,u,v", "0.5,0,0,1,2"],
    "snapshot.csv": ["x,y,A,B", "0,0,1,2"],
    "both.csv": ["t,x,y,u_x,u_y,p", "0,0,0,1,2,3", "0,1,0,0,1,3"],
    "pressures.csv": ["t,x,y,p", "0,0,0,1", "0,0.5,0,2"],
    "first.csv": ["time,p1 [Pa],p2 [Pa]", "10:00:01.5,1000,2000", "10:00:02.5,1000,2000"],
    "second.csv": ["time,u1,v1", "10:00:01.0,1,2"],
    "first_at.csv": ["sensor,x,y", "1,1,0", "2,0,1"],
    "second_at.csv": ["sensor,x,y", "1,0.2,0.3"],
}


@pytest.fixture(scope="module")
def mesh():
    return fdc.load_mesh(SQUARE)


@pytest.fixture
def sets(mesh, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, lines in FILES.items():
        write(tmp_path / name, lines)
    return lambda words: given_readings(parse(["reconstruct", str(SQUARE), "--out", "o", *words.split()])[0], mesh)


@pytest.mark.parametrize(
    ("words", "kinds"),
    [
        ("taps.csv lid.csv piv.csv both.csv", "BoundaryData BoundaryData Probes Probes"),
        ("--probes pressures.csv --viscosity 1 taps.csv --probes taps.csv", "BoundaryData Probes Probes"),
        ("piv.csv", "Probes"),
    ],
)
def test_the_content_or_a_flag_tells_the_kind(sets, words, kinds):
    assert [type(one).__name__ for one in sets(words)] == kinds.split()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("pressures.csv", "pressures.csv: 2 of 2 sensors are far from the wall.*after --probes"),
        ("unknown.csv", "may hold the shear"),
        ("--probes wall.csv", "holds tau"),
        ("taps.csv --sensors 12", "a count only for the stored fields"),
        ("taps.csv --instant 1", "only for probes"),
        ("taps.csv piv.csv --sensors first_at.csv", "0 of the files are loggers'"),
        ("taps.csv absent.csv", "absent.csv: no such file$"),
    ],
)
def test_what_is_in_doubt_is_refused(sets, words, cause):
    with pytest.raises(fdc.InputError, match=cause):
        sets(words)


def test_openfoams_plain_probes_are_known_by_their_function(sets, tmp_path):
    write(tmp_path / "system/controlDict", ["functions { inside { type probes; interpolationScheme cellPoint; } }"])
    points = np.array([[0, 0, 0.5], [0.5, 0.2, 0.5]])
    write_probes(tmp_path / "postProcessing/inside", np.arange(2), points, {"p": np.ones((2, 2, 1))})
    assert isinstance(sets("postProcessing/inside")[0], fdc.Probes)


def test_each_file_takes_the_flags_that_it_has_a_use_for(sets):
    flags = "--fields tau=WSS u=A,B --units tau=kPa p=kPa --stress-on fluid --density 1000 --viscosity 1e-3 --instant 7"
    saved = FIXTURES / "probes_v1.npz"
    wall, snapshot, piv, same = sets(f"wall.csv snapshot.csv piv.csv {saved} {flags}")
    np.testing.assert_allclose(wall.du_dn[:, 0], [[0, 2000], [0, 4000]])
    assert (snapshot.times, piv.times) == (7, 0.5) and snapshot.u.tolist() == piv.u.tolist() == [[[1, 2]]]
    assert_same(same, fdc.Probes.load(saved, viscosity=1e-3))


def test_the_solver_gets_every_set(sets, monkeypatch):
    problems = []
    monkeypatch.setattr("fdcarleman.cli.reconstruct.solve_and_write", lambda _, problem, *__: problems.append(problem))
    assert (
        main(f"reconstruct {SQUARE} wall.csv --out o piv.csv --units tau=m2/s2 --stress-on wall --viscosity 1".split())
        == 0
    )
    assert [type(one) for one in sets_of(problems[0].data)] == [fdc.BoundaryData, fdc.Probes]


def test_two_loggers_share_a_clock(sets):
    taps, wires, _ = sets("first.csv second.csv piv.csv --sensors first_at.csv --sensors second_at.csv --density 1000")
    assert taps.times.tolist() == [0.5, 1.5] and taps.p[0].tolist() == [1, 2]
    assert wires.times.tolist() == [0] and wires.points.tolist() == [[0.2, 0.3]]


@pytest.mark.parametrize("points", ["-0.3,0.4 0.5,0", "at.csv"])
def test_simulate_writes_probes_and_advises_them(sets, tmp_path, capsys, points):
    write(tmp_path / "at.csv", ["x,y", "-0.3,0.4", "0.5,0"])
    assert main(["simulate", str(SQUARE), "--times", "3", "--steps", "10", "--probes", *points.split()]) == 0
    _, _, _, *advised = shlex.split(capsys.readouterr().out.splitlines()[-1])
    wall, probes = sets(" ".join(advised))
    assert wall.du_dn.any() and probes.u.shape == (3, 2, 2) and probes.points.tolist() == [[-0.3, 0.4], [0.5, 0]]


def test_each_file_takes_the_noise_that_it_has_a_use_for(tmp_path):
    (tmp_path / "taps.csv").write_text("x,y,p [kPa]\n1,0,3\n-1,0,1\n")
    (tmp_path / "piv.csv").write_text("x,y,u [mm/s],v [mm/s]\n0.1,0.2,5,6\n")
    words = ["reconstruct", "mesh", f"{tmp_path}/taps.csv", f"{tmp_path}/piv.csv", "--out", "o", "--density", "1000"]
    square = fdc.load_mesh(SQUARE)
    taps, piv = given_readings(parse([*words, "--lag", "0.5", "--noise", "p=0.1,0.2", "u=2"])[0], square)
    assert taps.steady and piv.steady and taps.lag.tolist() == [0.5, 0.5]
    assert [*taps.noise["p"], *piv.noise["u"]] == pytest.approx([0.1, 0.2, 0.002])
    with pytest.raises(fdc.InputError, match="--noise names 'tau'"):
        given_readings(parse([*words, "--noise", "tau=1"])[0], square)
