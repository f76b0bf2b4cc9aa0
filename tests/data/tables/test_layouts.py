"""Any data set, written in each layout and dialect, reads back the same."""

import datetime
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.layouts import (
    SOLVER_LAYOUTS,
    assert_readings,
    foam_arrays,
    write_paraview,
    write_probes,
    write_pvd,
    write_raw,
)

from fdcarleman.data import BoundaryData
from fdcarleman.data.fitting import fit_to_mesh
from fdcarleman.errors import InputError

SEEDED = settings(derandomize=True, deadline=None, max_examples=30)
DENSITY = 998.0
# Each unit, and how many of it make the SI one.
UNITS = {
    "t": {"s": 1, "ms": 1e3, "µs": 1e6, "min": 1 / 60},
    "x": {"m": 1, "mm": 1e3, "cm": 100, "in": 1 / 0.0254},
    "Pa": {"Pa": 1, "kPa": 1e-3, "mPa": 1e3, "MPa": 1e-6, "mbar": 1e-2, "N/m²": 1, "psi": 1 / 6894.757293168},
    "viscosity": {"m^2/s": 1, "cSt": 1e6, "mm² s⁻¹": 1e6, "Pa·s": DENSITY, "mPa s": 1e3 * DENSITY, "cP": 1e3 * DENSITY},
    "density": {"kg/m3": 1, "g/cm³": 1e-3},
}


@st.composite
def data_sets(draw, gaps=False):
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = (draw(st.integers(1, 4)), draw(st.integers(3, 5)), draw(st.integers(2, 3)))
    du_dn, p = (random.normal(size=size) * 10.0 ** draw(st.integers(-3, 3)) for size in (shape, shape[:2]))
    if gaps:
        du_dn[1:][random.random(p[1:].shape) < 0.2] = p[1:][random.random(p[1:].shape) < 0.2] = np.nan
    du_dn, p = draw(st.sampled_from([(du_dn, p), (None, p), (du_dn, None)]))
    times = np.r_[0, random.integers(1, 4000, shape[0] - 1).cumsum() / 1000]
    return BoundaryData(times, random.random(shape[1:]), du_dn, p, viscosity=10 ** random.uniform(-6, 0))


@st.composite
def dialects(draw):
    """A function that writes columns, each a name, a kind of unit and values in SI."""
    units = {kind: draw(st.sampled_from(list(choices))) for kind, choices in UNITS.items()}
    delimiter, mark = draw(st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]))
    style = draw(st.sampled_from(["{} [{}]", "{} ({})", "{}/{}", "row", "row in brackets", "comment"]))
    clock = draw(st.sampled_from([None, "%Y-%m-%dT%H:%M:%S.%fZ", "%d.%m.%Y %H:%M:%S.%f", "%H:%M:%S.%f"]))
    missing, encoding = draw(st.sampled_from(["", "NaN", "-1e300"])), draw(st.sampled_from(["utf-8", "utf-16"]))
    title, shuffle = draw(st.sampled_from(["", "Rig 2, run 7\n\n"])), draw(st.randoms(use_true_random=False)).shuffle
    midnight = datetime.datetime(2026, 2, 28, 23, 59, 59)

    def cell(value, kind):
        if isinstance(value, str):
            return value
        if kind == "t" and clock:
            return (midnight + datetime.timedelta(seconds=value)).strftime(clock)
        return (
            missing
            if np.isnan(value) and kind
            else f"{value * (UNITS[kind][units[kind]] if kind else 1):.15e}".replace(".", mark)
        )

    def write_table(path, columns):
        shuffle(columns)
        stated = [(name, "" if kind == "t" and clock else units.get(kind, "")) for name, kind, _ in columns]
        rows = [[style.format(name, unit) if unit and "{" in style else name for name, unit in stated]]
        if "{" not in style:
            rows.append([f"[{unit}]" if "brackets" in style else unit for _, unit in stated])
            rows[1][0] = "# " * (style == "comment") + rows[1][0]
        rows += zip(*([cell(value, kind) for value in values] for _, kind, values in columns), strict=True)
        path.write_text(title + "".join(delimiter.join(row) + "\n" for row in rows), encoding)
        return path

    return write_table


def fluid(data, count):
    return [("viscosity", "viscosity", [data.viscosity] * count), ("density", "density", [DENSITY] * count)]


@pytest.mark.parametrize("layout", SOLVER_LAYOUTS)
@SEEDED
@given(data=data_sets(), axis=st.integers(0, 2), density=st.sampled_from([None, 1.2]))
def test_a_solvers_files_read_back(tmp_path_factory, layout, data, axis, density):
    path = layout(tmp_path_factory.mktemp("solver"), data.times, *foam_arrays(data, axis, density or 1))
    units = {"p": "Pa"} if density and data.du_dn is None else {}
    assert_readings(BoundaryData.load(path, viscosity=data.viscosity, density=density, units=units), data)


@pytest.mark.parametrize("layout", SOLVER_LAYOUTS)
@settings(SEEDED, max_examples=10)
@given(data=data_sets(), axis=st.integers(0, 2), suffix=st.sampled_from([".npz", ".csv"]))
def test_sensors_on_one_flat_wall_stay_usable_in_3d(tmp_path_factory, layout, data, axis, suffix):
    folder = tmp_path_factory.mktemp("wall")
    flat = replace(data, points=data.points[:, :2], du_dn=None if data.du_dn is None else data.du_dn[..., :2])
    points, arrays = foam_arrays(flat, axis)
    loaded = BoundaryData.load(layout(folder, data.times, points, arrays), viscosity=data.viscosity)
    loaded.with_noise(0).save(folder / f"saved{suffix}")
    solid = fit_to_mesh(BoundaryData.load(folder / f"saved{suffix}"), np.zeros(3), np.ones(3))
    du_dn = None if data.du_dn is None else arrays["wallShearStress"] / data.viscosity
    assert_readings(solid, replace(data, points=points, du_dn=du_dn))


@settings(SEEDED, max_examples=120)
@given(data=data_sets(gaps=True), write_table=dialects())
def test_a_long_table_reads_back(tmp_path_factory, data, write_table):
    count, axes = len(data.points), list(enumerate("xyz"[: data.points.shape[1]]))
    columns = [("time", "t", np.repeat(data.times, count)), *fluid(data, len(data.times) * count)]
    columns += [(axis, "x", np.tile(data.points[:, i], len(data.times))) for i, axis in axes]
    if data.p is not None:
        columns.append(("p", "Pa", DENSITY * data.p.ravel()))
    if data.du_dn is not None:
        columns += [(f"tau_{axis}", "Pa", -DENSITY * data.viscosity * data.du_dn[..., i].ravel()) for i, axis in axes]
    assert_readings(BoundaryData.load(write_table(tmp_path_factory.getbasetemp() / "long.csv", columns)), data)


@settings(SEEDED, max_examples=120)
@given(
    data=data_sets(gaps=True),
    write_table=dialects(),
    label=st.sampled_from(["{kind}{name}", "{kind}_{name}", "{name} {kind}"]),
    name=st.sampled_from(["{}", "{:02}", "W{}"]),
)
def test_a_loggers_files_read_back(tmp_path_factory, data, write_table, label, name):
    """The first sensor has only a tap and the second only a probe, and the third reads the whole vector."""
    folder, axes = tmp_path_factory.getbasetemp(), list(enumerate("xyz"[: data.points.shape[1]]))
    names = [name.format(index + 1) for index in range(len(data.points))]
    directions = np.roll(data.points, 1, axis=1) - 0.5
    directions[[0, 2]] = np.nan
    table = [(axis, "x", data.points[:, i]) for i, axis in axes] + [("sensor", "", names)]
    table += [(f"direction_{axis}", "", directions[:, i]) for i, axis in axes]
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    columns, both = (
        [("time", "t", data.times), *fluid(data, len(data.times))],
        data.p is not None and data.du_dn is not None,
    )
    for index, sensor in enumerate(names):
        if both and index == 1:
            data.p[:, index] = np.nan
        elif data.p is not None:
            columns.append((label.format(kind="p", name=sensor), "Pa", DENSITY * data.p[:, index]))
        if both and index == 0:
            data.du_dn[:, index] = np.nan
        elif data.du_dn is not None:
            tau = -DENSITY * data.viscosity * data.du_dn[:, index]
            if index in (0, 2):
                columns += [(label.format(kind=f"tau_{axis}", name=sensor), "Pa", tau[:, i]) for i, axis in axes]
            else:
                columns.append((label.format(kind="tau", name=sensor), "Pa", tau @ directions[index]))
                data.du_dn[:, index] = np.outer(data.du_dn[:, index] @ directions[index], directions[index])
    found = BoundaryData.load(write_table(folder / "log.csv", columns), sensors=write_table(folder / "at.csv", table))
    assert_readings(found, data)
    if data.du_dn is not None:
        np.testing.assert_allclose(found.directions, directions)


@pytest.mark.parametrize("layout", [write_probes, write_raw, write_pvd, write_paraview])
@SEEDED
@given(data=data_sets(), choice=st.randoms(use_true_random=False))
def test_a_file_cut_short_gives_a_refusal_or_no_wrong_value(tmp_path_factory, layout, data, choice):
    folder = tmp_path_factory.mktemp("cut")
    path = layout(folder, data.times, *foam_arrays(data))
    whole = BoundaryData.load(path, viscosity=1)
    victim = choice.choice(sorted(filter(lambda one: one.is_file(), folder.rglob("*"))))
    text = victim.read_text()[: choice.randrange(victim.stat().st_size)]
    if victim.suffix in (".csv", ".raw"):  # no mark shows a cut inside their last number
        text = text[: max(map(text.rfind, " ,\n")) + 1]
    victim.write_text(text)
    try:
        found = BoundaryData.load(path, viscosity=1)
    except InputError:
        return
    for name in ("du_dn", "p"):
        if (values := getattr(found, name)) is not None:
            assert np.isin(values[~np.isnan(values)], np.append(getattr(whole, name), 0)).all()
