"""What the figures show, read from their axes."""

from dataclasses import replace
from io import BytesIO

import firedrake as fd
import numpy as np
import pytest
from fontTools.ttLib import TTFont
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, fontManager
from scipy.spatial.transform import Rotation
from support.small_results import made_up, square

from fdcarleman.data.labels.terms import Labels, Term
from fdcarleman.inverse.fitted_readings import FittedProbes, FittedReadings
from fdcarleman.inverse.result import solution_of
from fdcarleman.output.captions import Captions
from fdcarleman.output.charts import history_figure
from fdcarleman.output.checkpoint import initial_fields
from fdcarleman.output.figures import drawings
from fdcarleman.output.layout import save
from fdcarleman.output.sections import section
from fdcarleman.output.sensor_figures import readings_figure
from fdcarleman.output.solid import solid_sections
from fdcarleman.output.tables import WallSeries
from fdcarleman.output.views import views_of


def figures_of(result, **summary):
    return drawings(result, initial_fields(result, False), {"errors": None} | summary, None)


def titles(figure):
    return [axes.get_title() for axes in figure.axes]


def stream_past_a_square(half_width):
    """A uniform stream along y in the box (−20, 20)², from which the middle cells are cut."""
    mesh = square(5)
    x = mesh.coordinates.dat.data
    x[:] = np.sign(x) * np.interp(np.abs(x), [0.2, 1], [half_width, 20])
    stream = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 2)).assign(fd.Constant((0, 1)))
    whole = section(mesh, {"u": stream})
    corners = half_width * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]])
    outline = np.concatenate([whole.outline[:, [0, -1]], np.stack([corners[:-1], corners[1:]], axis=1)])
    wet = np.abs(whole.points[whole.triangles].mean(axis=1)).max(axis=1) > half_width
    return replace(whole, outline=outline, triangles=whole.triangles[wet])


@pytest.mark.parametrize(
    ("force", "panels", "words"), [(None, 2, "t = 10"), ((0, 0), 0, "t = 10"), ((0, -9.81), 0, "force (0, -9.81)")]
)
def test_only_a_force_that_varies_gets_panels(force, panels, words):
    figure = figures_of(made_up(square(2), force=force and fd.Constant(force)))["fields"]()
    assert sum("force" in title for title in titles(figure)) == panels and figure.get_suptitle().endswith(words)
    assert {(axes.get_xlabel(), axes.get_ylabel()) for axes in figure.axes} == {("$x$", "$y$")}


def test_the_streamlines_of_a_rotation_are_circles():
    mesh = square(2)
    x, y = fd.SpatialCoordinate(mesh)
    speed, spin, *_ = figures_of(made_up(mesh, fd.as_vector([-y, x])))["fields"]().axes
    lines = next(each for each in speed.collections if isinstance(each, LineCollection)).get_segments()
    assert len(lines) > 5 and max(np.ptp(np.linalg.norm(line, axis=1)) for line in lines) < 0.02
    assert np.allclose(spin.collections[0].get_array(), 2, atol=1e-3)


def test_a_small_body_gets_a_close_up_that_reaches_downstream():
    assert len(views_of(stream_past_a_square(4), "u")) == 1
    _, close = views_of(stream_past_a_square(0.5), "u")
    assert close.box == pytest.approx(np.array([[-2, -2], [2, 7]]))
    *ticks, found = close.on_grid(close.section.points @ [[1], [2]], 10)
    x, y = np.meshgrid(*ticks)
    exact = np.where(np.maximum(abs(x), abs(y)) < 0.5, np.nan, x + 2 * y)
    assert found[..., 0] == pytest.approx(exact, nan_ok=True)


def test_a_long_channel_is_stretched_and_says_so():
    figure = figures_of(made_up(fd.RectangleMesh(8, 1, 32, 1)))["fields"]()
    assert all(title.endswith("y stretched 4×") for title in titles(figure))


def test_the_errors_in_time_are_drawn():
    scores = {"times": [10, 10.5], "velocity": [3, 1], "pressure": [np.nan, 2]}
    figure = figures_of(made_up(square(2)), errors_in_time=scores)["errors_in_time"]()
    assert figure.axes[0].lines[0].get_xydata().tolist() == [[10, 3], [10.5, 1]]


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ({"p": Term("P")}, ("x", "t")),
        ({"times": Term("t", "ms", 1e3), "du_dn": Term("du_dn", "1/s")}, ("x", "t [s]")),
        ({"p": Term("P", "kPa", 1)}, ("x [m]", "t [s]")),
    ],
)
def test_a_unit_is_shown_only_if_it_follows_from_the_readings(terms, expected):
    captions = Captions.stated([Labels(terms)])
    assert (captions("x", "length"), captions("t", "time")) == expected


def test_a_long_records_readings_are_shown_in_the_users_terms():
    times, points = np.linspace(0, 30, 400), np.array([[0.0, -1], [0, 1]])
    wave = np.outer(np.sin(times), [1, -1])
    terms = {"times": Term("Zeit", "ms", 1e3), "p": Term(r"$\oops$", "kPa", 0.5)}
    probes = FittedProbes(times=times, points=points / 2, measured=wave, fitted=wave, labels=Labels())
    readings = FittedReadings(
        times=times,
        points=points,
        suspects=points[:0],
        p=np.array([wave, wave * [1, 0.9]]),
        labels=Labels(terms, ("$a_$", "PT-2")),
        probes={"p": probes},
    )
    outline = section(square(2), {}).outline
    figure = readings_figure(readings, outline, 10, Captions.stated([readings.labels]))
    taps, _, inside, _ = figure.axes
    assert (taps.get_xlabel(), taps.get_ylabel()) == ("Zeit [ms]", r"\$\oops\$ [kPa]")
    assert taps.lines[0].get_label() == "A, PT-2 (worst)"
    assert taps.lines[1].get_xydata() == pytest.approx(np.column_stack([1e3 * (10 + times), 0.5 * wave[:, 1]]))
    assert (inside.get_title(), inside.get_ylabel()) == ("pressure at the probes", "$p/ρ$ [m²/s²]")
    figure.savefig(BytesIO())  # mathtext would refuse those names


@pytest.mark.parallel([1, 2])
def test_sections_cross_a_slanting_duct_at_right_angles():
    mesh, turn = fd.BoxMesh(24, 3, 3, 12, 1, 1), Rotation.from_rotvec([0.3, 0.5, 0.7]).as_matrix()
    mesh.coordinates.dat.data[:] = mesh.coordinates.dat.data_ro @ turn.T
    fields = {"u": fd.Function(mesh.coordinates.function_space()).assign(fd.Constant(turn[:, 0]))}
    sensors = np.array([[6, 0.5, 0], [6, 0.5, 1], [6, 0, 0.5], [6, 1, 0.5]]) @ turn.T
    found = solid_sections(mesh, section(mesh, fields), fields, [1, 2], sensors)
    if mesh.comm.rank == 0:
        wall, across = found
        corners = across.points[across.triangles]
        assert np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2 == pytest.approx(6, rel=0.01)
        assert np.abs(across.values["u"][:, 2]) == pytest.approx(1, abs=0.01)
        assert list(wall.letters) == list(across.letters) == list("ABCDEF")
        assert len(wall.sensors[0]) >= 2 and len(wall.sensors[1]) >= 1


def test_a_single_tap_keeps_its_level_on_a_wall_in_3d():
    times, points = np.linspace(0, 1, 5), np.array([[0.0, 0.5, 1]])
    readings = FittedReadings(times, points, points, p=np.array([times, times])[..., None])
    figure = readings_figure(readings, np.eye(3)[None], 0, Captions())
    assert figure.axes[0].lines[0].get_ydata() == pytest.approx(times) and figure.axes[1].get_zlabel() == "$z$"
    figure.savefig(BytesIO())


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("size", [0, 1e200, np.nan])
def test_a_fluid_at_rest_or_a_run_that_blew_up_can_be_drawn(size):
    result = made_up(square(2))
    solution_of(result).frames.values[..., :-1] *= size
    figures_of(result)["fields"]().savefig(BytesIO(), format="raw", dpi=20)
    table = WallSeries(result, np.array([10, 10.5])).table()
    assert np.isnan(table.columns["flow_rate:1"]).all() == np.isnan(size)
    if table.draw:
        table.draw().savefig(BytesIO(), format="raw", dpi=20)


@pytest.mark.filterwarnings("error:Glyph")
def test_a_name_in_chinese_takes_a_font_of_the_system(tmp_path, monkeypatch):
    font = TTFont(findfont("DejaVu Sans"))
    for table in font["cmap"].tables:
        table.cmap = {ord("压"): "A"} if table.isUnicode() else {}
    for record in font["name"].names:
        record.string = "Made-up CJK" if record.nameID in (1, 16) else record.string
    font.save(tmp_path / "font.ttf")
    monkeypatch.setattr(fontManager, "ttflist", list(fontManager.ttflist))
    fontManager.addfont(tmp_path / "font.ttf")
    figure = Figure()
    text = figure.suptitle("压 1")
    save(figure, tmp_path / "name.png", "")
    assert "Made-up CJK" in text.get_fontfamily()


def test_the_history_has_a_curve_only_for_what_was_recorded():
    history = [{"relU": 1.0, "ResU": 0.5, "stage": "picard"}, {"relU": 0.1, "misfit": 0.2, "stage": "newton"}]
    for records, names in ((history, ["ResU", "misfit"]), (history[1:], ["misfit"])):
        assert history_figure(records).axes[1].get_legend_handles_labels()[1] == names
