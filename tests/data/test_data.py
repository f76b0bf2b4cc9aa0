"""BoundaryData: its checks, noise, pascals, the .npz form and atomic writes."""

import dataclasses
import io
import os
import subprocess
import sys
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support.layouts import assert_same
from support.paths import CHECKOUT, FIXTURES

from fdcarleman.data import BoundaryData
from fdcarleman.errors import InputError
from fdcarleman.files import atomic_write


def fields(**changes):
    """Three times and four sensors, as stored in the fixtures."""
    values = (np.arange(72).reshape(3, 4, 6) - 20) / 8
    values[1, 2, 2] = np.nan
    return {
        "times": [0, 0.1, 0.25],
        "points": [[1, 0], [0, 1], [-1, 0.5], [0, -1]],
        "du_dn": values[..., :2],
        "p": values[..., 2],
        "dp_dn": values[..., 3],
        "u": values[..., 4:],
        "viscosity": 1e-3,
    } | changes


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"times": [0, 0.2, 0.1]}, r"strictly increasing, but times\[2\] = 0.1 follows 0.2"),
        ({"times": [0, 0, 1]}, "strictly increasing"),
        ({"times": [0, np.nan, 1]}, r"times\[1\] is not finite"),
        ({"times": [[0, 1, 2]]}, "times must have shape"),
        ({"exact_viscosity": "yes"}, "must be True or False"),
        ({"times": []}, "times must have shape"),
        ({"times": ["0", "1", "2"]}, "times must hold real numbers"),
        ({"points": np.zeros((4, 1))}, "points must have shape"),
        ({"points": [[0, 0], [1]]}, "points must be a rectangular array"),
        ({"points": np.full((4, 2), np.nan)}, r"points\[0, 0\] is not finite"),
        ({"du_dn": np.zeros((4, 3, 2))}, r"du_dn must have shape .* \(3, 4, 2\), but has shape \(4, 3, 2\)"),
        ({"du_dn": np.zeros((3, 4, 2), complex)}, "du_dn must hold real numbers, not complex128"),
        ({"p": None, "du_dn": None}, "no readings"),
        ({"stress_viscosity": -1}, "stress_viscosity must be positive"),
        ({"directions": np.ones((4, 3))}, "directions must have the shape of points"),
        ({"directions": [[1, 0], [1, 1], [0, 1], [0, 1]]}, r"directions\[1\] must be a unit vector"),
        ({"directions": [[1, np.nan]] * 4}, r"directions\[0\] must be a unit vector"),
        ({"p": np.full((3, 4), np.inf)}, r"p\[0, 0\] is infinite"),
        ({"dp_dn": np.zeros(4)}, "dp_dn must have shape"),
        ({"u": np.full((3, 4, 2), np.nan)}, "u is NaN"),
        ({"du_dn": np.full((3, 4, 2), np.nan), "p": np.full((3, 4), np.nan)}, "no readings"),
        ({"viscosity": 0}, "viscosity must be positive"),
        ({"viscosity": np.nan}, "viscosity must be positive"),
        ({"viscosity": [1, 2]}, "viscosity must be a single number"),
        ({"times": np.arange(5000), "points": np.zeros((5000, 2))}, "exceed the limit"),
    ],
)
def test_bad_arrays_are_refused_with_the_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        BoundaryData(**fields(**changes))


def test_masked_values_are_missing_and_an_empty_dp_dn_is_absent():
    data = BoundaryData(**fields(p=np.ma.masked_equal(np.eye(3, 4), 1), dp_dn=np.full((3, 4), np.nan)))
    np.testing.assert_array_equal(np.isnan(data.p), np.eye(3, 4))
    assert data.dp_dn is None


def test_importing_starts_neither_firedrake_nor_mpi():
    script = "import sys, fdcarleman.data; sys.exit(bool({'firedrake', 'mpi4py', 'scipy'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", script], check=True, cwd=CHECKOUT)


def test_noise_is_multiplicative_uniform_independent_and_seeded():
    vector, scalar = np.full((200, 50, 2), -3.0), np.full((200, 50), -3.0)
    clean = BoundaryData(np.arange(200), np.zeros((50, 2)), vector, scalar, scalar, vector)
    noisy = clean.with_noise(0.1, seed=4)
    errors = np.dstack([noisy.du_dn, noisy.p, noisy.dp_dn]).reshape(-1, 4) / -3 - 1
    assert 0.0999 < np.abs(errors).max() <= 0.1
    np.testing.assert_allclose(errors.T @ errors / len(errors) / (0.1**2 / 3), np.eye(4), atol=0.04)
    np.testing.assert_array_equal(noisy.u, vector)
    assert_same(clean.with_noise(0.1, seed=4), noisy)
    assert (clean.with_noise(0.1, seed=5).p != noisy.p).all()
    assert_same(clean.with_noise(0), clean)


@pytest.mark.parametrize(("level", "seed"), [(-0.1, 0), (10, 0), (np.nan, 0), (0.1, -1), (0.1, None)])
def test_bad_noise_settings_are_refused(level, seed):
    with pytest.raises(InputError, match="noise level|seed"):
        BoundaryData(**fields()).with_noise(level, seed)


def test_wall_stress_of_poiseuille_flow():
    # Water with u = (1 - y², 0) drags both walls downstream with 2 rho nu, and du/dn = -2 on both.
    density, viscosity = 998.0, 1e-6
    stress = [[[2 * density * viscosity, 0]] * 2]
    data = BoundaryData.from_wall_stress(
        [0], [[0, -1], [0, 1]], stress, [[998, 499]], density=density, viscosity=viscosity, dp_dn=[[1996, 0]]
    )
    np.testing.assert_allclose(data.du_dn, [[[-2, 0], [-2, 0]]])
    np.testing.assert_allclose([data.p, data.dp_dn], [[[1, 0.5]], [[2, 0]]])
    assert (data.viscosity, data.u) == (viscosity, None)


def save_in_pascals(path, **changes):
    base = fields()
    stored = {"tau": -base["du_dn"], "p_pa": 4 * base["p"], "density": 4, "viscosity": 0.25}
    stored |= {"times": base["times"], "points": base["points"]} | changes
    np.savez(path, **{key: value for key, value in stored.items() if value is not None})
    return path


def test_arguments_take_the_place_of_the_constants_in_a_file(tmp_path):
    expected = BoundaryData(**fields(u=None, dp_dn=None, viscosity=0.25, stress_viscosity=0.25), density=4)
    assert_same(BoundaryData.load(save_in_pascals(tmp_path / "a.npz")), expected)
    wrong = save_in_pascals(tmp_path / "b.npz", density=1, viscosity=-1)
    assert_same(BoundaryData.load(wrong, density=4, viscosity=0.25), expected)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"density": None}, "needs a density"),
        ({"density": -1}, "density must be positive"),
        ({"viscosity": None}, "needs the kinematic viscosity"),
        ({"u": fields()["u"]}, "moving wall"),
        ({"du_dn": fields()["du_dn"]}, "both du_dn and tau"),
        ({"p_pa": None, "p": fields()["p"]}, "name it p_pa"),
        ({"dp_dn": fields()["p"]}, "name it dp_dn_pa"),
        ({"tau": None, "p_pa": None, "du_dn": fields()["du_dn"], "p": fields()["p"]}, "no reading is in pascals"),
    ],
)
def test_units_are_never_guessed(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        BoundaryData.load(save_in_pascals(tmp_path / "a.npz", **changes))


@st.composite
def data_sets(draw):
    finite = st.floats(allow_nan=False, allow_infinity=False, allow_subnormal=False)
    times = sorted(draw(st.lists(finite, min_size=1, max_size=3, unique=True)))
    shape = (len(times), draw(st.integers(1, 4)), draw(st.integers(2, 3)))
    vector = arrays(float, shape, elements=finite)
    scalar = arrays(float, shape[:2], elements=finite | st.just(np.nan))
    points = draw(arrays(float, shape[1:], elements=finite))
    optional = [draw(st.none() | kind) for kind in (scalar, vector, st.floats(1e-9, 1e3))]
    angles = draw(arrays(float, shape[1], elements=st.floats(0, 7) | st.just(np.nan)))
    directions = np.c_[np.cos(angles), np.sin(angles), 0 * angles][:, : shape[2]]
    optional += [draw(st.none() | kind) for kind in (st.floats(1e-9, 1e3), st.just(directions))]
    taps_only = st.tuples(st.none(), arrays(float, shape[:2], elements=finite))
    return BoundaryData(times, points, *draw(st.tuples(vector, st.none() | scalar) | taps_only), *optional)


@pytest.mark.parametrize("suffix", [".npz", ".csv"])
@settings(derandomize=True, deadline=None, max_examples=60)
@given(data=data_sets())
def test_saving_loses_nothing(tmp_path_factory, suffix, data):
    path = tmp_path_factory.getbasetemp() / f"round_trip{suffix}"
    data.save(path)
    assert_same(BoundaryData.load(path), data)


@pytest.mark.parametrize("suffix", [".npz", ".csv"])
def test_version_1_files_open_whole(suffix):
    assert_same(BoundaryData.load(FIXTURES / f"readings_v1{suffix}"), BoundaryData(**fields()))


PROBES = {"p": None, "stress_viscosity": 2e-3, "directions": [[0, 1], [np.nan] * 2, [0.6, -0.8], [1, 0]]}


@pytest.mark.parametrize("suffix", [".npz", ".csv"])
def test_version_2_files_open_whole(suffix):
    assert_same(BoundaryData.load(FIXTURES / f"readings_v2{suffix}"), BoundaryData(**fields(**PROBES)))


def test_a_file_has_the_newest_version(tmp_path):
    BoundaryData(**fields()).save(tmp_path / "a.npz")
    assert np.load(tmp_path / "a.npz")["format_version"] == 4


@pytest.mark.parametrize("suffix", [".npz", ".csv"])
def test_version_3_keeps_an_exact_viscosity_until_another_is_given(tmp_path, suffix):
    path, exact = FIXTURES / f"readings_v3{suffix}", BoundaryData(**fields(exact_viscosity=True))
    assert_same(BoundaryData.load(path), exact)
    assert_same(BoundaryData.load(path, viscosity=1e-3), BoundaryData(**fields()))
    exact.with_noise(0).save(tmp_path / path.name)
    assert_same(BoundaryData.load(tmp_path / path.name), exact)
    assert not dataclasses.replace(exact, viscosity=None).exact_viscosity


def test_another_viscosity_keeps_the_stress_that_was_measured():
    stored = BoundaryData.load(FIXTURES / "readings_v2.npz", viscosity=8e-3)
    assert (stored.viscosity, stored.stress_viscosity) == (8e-3, 8e-3)
    np.testing.assert_allclose(stored.du_dn, fields()["du_dn"] / 4)
    measured = BoundaryData.load(FIXTURES / "readings_v1.npz", viscosity=8e-3)
    np.testing.assert_array_equal(measured.du_dn, fields()["du_dn"])


def test_one_kind_of_sensor_is_enough():
    place, fluid = ([0], [[0, 1]]), {"density": 2, "viscosity": 0.25}
    taps = BoundaryData.from_wall_stress(*place, pressure=[[6]], **fluid).with_noise(0)
    assert (taps.du_dn, taps.p.tolist(), taps.stress_viscosity) == (None, [[3]], None)
    probes = BoundaryData.from_wall_stress(*place, [[[1, 0]]], **fluid).with_noise(0)
    assert (probes.du_dn.tolist(), probes.p, probes.stress_viscosity) == ([[[-2, 0]]], None, 0.25)


def test_noise_leaves_a_probe_along_its_direction():
    directions = [[0.6, 0.8], [np.nan, np.nan]]
    noisy = BoundaryData([0], np.eye(2), [[[3, 4], [3, 4]]], directions=directions).with_noise(0.5)
    assert np.isclose(noisy.du_dn[0, :, 0] / noisy.du_dn[0, :, 1], 0.75).tolist() == [True, False]
    assert noisy.du_dn[0, 0, 0] != 3


def test_a_plain_numpy_archive_loads_and_unknown_keys_are_reported(tmp_path, caplog):
    np.savez_compressed(tmp_path / "a.npz", **fields(), operator="Ada")
    assert_same(BoundaryData.load(tmp_path / "a.npz"), BoundaryData(**fields()))
    assert "ignoring 'operator'" in caplog.text


@pytest.mark.parametrize(
    ("stored", "cause"),
    [
        (fields(format_version=5), "version 5 is newer"),
        (fields(p=np.array([{}])), "holds pickled Python objects"),
        ({"t": [0], "points": [[0, 0]], "p": [[1]]}, "lacks times; it has 't'"),
    ],
)
def test_unusable_archives_are_refused(tmp_path, stored, cause):
    np.savez(tmp_path / "a.npz", **stored)
    with pytest.raises(InputError, match=f"a.npz: .*{cause}"):
        BoundaryData.load(tmp_path / "a.npz")


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_damage_to_an_archive_never_changes_a_reading(tmp_path, save):
    path = tmp_path / "a.npz"
    save(path, **fields())
    whole = path.read_bytes()
    for position in range(0, len(whole), 5):
        path.write_bytes(whole[:position])
        with pytest.raises(InputError, match="damaged|empty"):
            BoundaryData.load(path)
        path.write_bytes(whole[:position] + bytes([whole[position] ^ 0x15]) + whole[position + 1 :])
        with suppress(InputError):
            assert_same(BoundaryData.load(path), BoundaryData(**fields()))


def test_oversized_archives_are_refused_unread(tmp_path):
    np.savez_compressed(tmp_path / "bomb.npz", p=np.zeros(2**27 + 1, np.int8))
    with pytest.raises(InputError, match="unpacks to .* beyond the limit"):
        BoundaryData.load(tmp_path / "bomb.npz")
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    with zipfile.ZipFile(tmp_path / "boast.npz", "w") as archive:
        archive.writestr("p.npy", header.getvalue())
    with pytest.raises(InputError, match="damaged or cut short"):
        BoundaryData.load(tmp_path / "boast.npz")


def test_bad_paths_are_refused(tmp_path):
    data = BoundaryData(**fields())
    (tmp_path / "folder.npz").mkdir()
    (tmp_path / "a.xls").write_text("x")
    for name, cause in [("folder.npz", "not a regular file"), ("a.xls", "must end in")]:
        for operation in (BoundaryData.load, data.save):
            with pytest.raises(InputError, match=cause):
                operation(tmp_path / name)
    with pytest.raises(InputError, match="no such file"):
        BoundaryData.load(tmp_path / "absent.npz")
    with pytest.raises(InputError, match="cannot write .* is a file"):
        data.save(tmp_path / "a.xls" / "a.npz")


def test_a_failed_write_leaves_the_earlier_file_and_no_litter(tmp_path):
    path = tmp_path / "a.txt"
    path.write_text("earlier")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "earlier"
    assert os.listdir(tmp_path) == ["a.txt"]


def test_written_files_have_normal_permissions_and_keep_their_own(tmp_path):
    data, path = BoundaryData(**fields()), tmp_path / "new" / "a.npz"
    (tmp_path / "plain").touch()
    data.save(path)
    assert path.stat().st_mode == (tmp_path / "plain").stat().st_mode
    path.chmod(0o600)
    data.save(path)
    assert path.stat().st_mode & 0o777 == 0o600


@pytest.mark.parallel(3)
def test_every_rank_saves_and_finds_the_whole_file(tmp_path):
    from mpi4py import MPI

    folder = MPI.COMM_WORLD.bcast(tmp_path) / "made_by_all"
    for step in range(20):
        data = dataclasses.replace(BoundaryData(**fields()), viscosity=step + 1)
        for suffix in (".npz", ".csv"):
            data.save(folder / f"{step}{suffix}")
            assert_same(BoundaryData.load(folder / f"{step}{suffix}"), data)
