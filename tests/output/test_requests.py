"""The flow at the times, points and lines that a user asks for, against the formulas of a made-up result."""

import logging
import re

import firedrake as fd
import numpy as np
import pytest
from PIL import Image
from support.paths import MESHES
from support.small_results import contents, made_up, square
from support.tables import table

import fdcarleman as fdc
from fdcarleman.cli.arguments import parse
from fdcarleman.cli.reconstruct import requested_output
from fdcarleman.inverse.result import with_solution
from fdcarleman.output.paraview import vorticity
from fdcarleman.output.request import Request
from fdcarleman.output.tables import lines_table

WINDOW = 10.0, 10.8


def assert_follows_the_formulas(found, tolerance=1e-3):
    decay, x, y = np.exp(-3 * (found["t"] - 10)), found["x"], found["y"]
    for name, exact in {"u_x": y**2 * decay, "u_y": (x**2 + 1) * decay, "p": x * y * decay + 5}.items():
        assert found[name] == pytest.approx(exact, abs=tolerance), name


def assert_has_the_curl(mesh):
    x, found = fd.SpatialCoordinate(mesh), vorticity(made_up(mesh).initial_velocity)
    exact = 2 * (x[0] - x[1]) if len(x) == 2 else -2 * fd.as_vector([x[2], x[0], x[1]])
    nodal = fd.Function(found.function_space()).interpolate(exact)
    assert found.dat.data_ro == pytest.approx(nodal.dat.data_ro, abs=2e-3)


def options_of(words, mesh):
    return requested_output(parse(["demo", *words.split()])[0], mesh, WINDOW)


@pytest.mark.parallel(2)
def test_all_that_is_asked_for_is_written(tmp_path):
    folder, mesh = fd.COMM_WORLD.bcast(tmp_path), square(3)
    options = options_of("--times 10.5 10.1 --point -1e-1 0.7 --point 1 1 --line -1 0 0.5 1 --movie", mesh)
    summary = fdc.write_output(made_up(mesh), folder, **options)
    assert {"at_points.png", "along_lines.png", "flow.gif"} <= set(summary["files"])
    assert re.findall(r'timestep="(.*?)"', (folder / "flow.pvd").read_text()) == ["10.1", "10.5"]
    assert b'Name="vorticity"' in next((folder / "flow").glob("*.vtu")).read_bytes()
    assert_has_the_curl(mesh)

    points, lines = table(folder / "at_points.csv"), table(folder / "along_lines.csv")
    assert_follows_the_formulas(points)
    assert_follows_the_formulas(lines)
    assert (points["t"][0], points["t"][-1]) == WINDOW and set(points["x"][points["point"] == 1]) == {-0.1}
    assert set(lines["t"]) == {10.1, 10.5} and lines["s"] == pytest.approx(np.hypot(lines["x"] + 1, lines["y"]))

    with Image.open(folder / "flow.gif") as movie:
        first = np.array(movie.convert("RGB"), dtype=int)
        movie.seek(movie.n_frames - 1)
        last = np.array(movie.convert("RGB"), dtype=int)
    # On one colour scale, a flow that slows down gets darker. On its own scale, each frame would look the same.
    speed = np.s_[150:350, 120:350]
    assert movie.n_frames == 60 and last[speed].mean() < first[speed].mean() - 10


def test_the_vorticity_is_the_curl():
    assert_has_the_curl(square(3, quadrilateral=True))
    assert_has_the_curl(fd.CubeMesh(2, 3, 2, 2.0))


def test_a_line_passes_over_a_body():
    mesh = fdc.load_mesh(MESHES / "annulus.msh")
    lines = Request.checked(mesh, WINDOW, None, None, [(-1, 0), (1, 0)], False).lines
    found = lines_table(made_up(mesh), lines, np.array([10.2])).columns
    assert np.abs(found["x"]).min() == pytest.approx(0.3) and len(found["x"]) == 72
    assert_follows_the_formulas(found, 5e-3)
    with pytest.raises(fdc.InputError, match=r"point \(0, 0.1\) is outside the fluid"):
        Request.checked(mesh, WINDOW, None, (0, 0.1), None, False)


def test_the_default_times_suit_the_flow():
    decaying, driven = made_up(square(2)), made_up(square(2), wall_velocity={4: (1, 0)})
    assert Request().frame_times(decaying) == pytest.approx(10 + 0.8 * np.linspace(0, 1, 11) ** 2)
    assert Request().frame_times(driven) == pytest.approx(np.linspace(*WINDOW, 11))
    assert Request(3).frame_times(decaying) == pytest.approx([10, 10.4, 10.8])
    assert Request(np.array([10.2, 10.3, 10.6])).movie_times(decaying) == pytest.approx(np.linspace(10.2, 10.6, 60))


def test_a_time_in_the_record_but_past_the_window_does_not_cost_the_result(tmp_path, caplog):
    with caplog.at_level(logging.WARNING, "fdcarleman"):
        fdc.write_output(with_solution(made_up(square(2)), record_end=12), tmp_path, times=[11, 12], deviations=False)
    assert re.findall(r'timestep="(.*?)"', (tmp_path / "flow.pvd").read_text()) == ["10.8"]
    assert "the result ends at t = 10.8" in caplog.text


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--frames 0", "number of frames must be a whole number from 1"),
        ("--frames 3 --times 10", "not allowed with"),
        ("--times 10.1 11", "time 11 is outside the record, from 10 to 10.8"),
        ("--times nan", "finite"),
        ("--point 0", "each point needs 2 finite numbers"),
        ("--point 0 0 --point 0 0 0", "the mesh is 2D"),
        ("--point 0 inf", "finite"),
        ("--point 50 0", r"outside the fluid; the mesh reaches from \(-1, -1\) to \(1, 1\)"),
        ("--point 0 0 " * 101, "at most 100 points"),
        ("--line 0 0 1", "each line needs 4 finite numbers"),
        ("--line 0 0 0 0", "no length"),
        ("--line 0 0 400 0", "outside the fluid"),
        ("--line -1 1.5 1 1.5", "outside the fluid"),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_flag_is_refused_before_there_is_a_result(words, cause):
    with pytest.raises(fdc.InputError, match=cause):
        options_of(words, square(2))


@pytest.mark.parametrize(
    "options", [{"times": []}, {"times": True}, {"times": "all"}, {"points": "0 0"}, {"lines": 3}, {"movie": "a.gif"}]
)
def test_a_bad_argument_leaves_nothing_behind(options, tmp_path):
    with pytest.raises(fdc.InputError):
        fdc.write_output(made_up(square(2)), tmp_path / "out", **options)
    assert not contents(tmp_path)
