import json
import pickle
import shutil
from pathlib import Path

import firedrake as fd
import h5py
import numpy as np
import pytest
from support.paths import FIXTURES, MESHES
from support.small_results import coarse, formulas, made_up, square

import fdcarleman as fdc
from fdcarleman.fields.hdf5 import SEAL_SIZE, load_functions, save_functions
from fdcarleman.inverse.fitted_readings import FittedReadings
from fdcarleman.inverse.result import carried_to, solution_of, with_solution
from fdcarleman.mesh.working.display import Display

# save_result(made_up(square(1)), ...), by the first release.
VERSION_1 = FIXTURES / "result_v1.h5"
# The same on the working mesh square(2), shown on square(3).
VERSION_2 = FIXTURES / "result_v2.h5"
# A pulsing channel flow's result over several windows, at degree 3 on a mesh of 24 cells.
VERSION_3 = FIXTURES / "result_v3.h5"
# save_result(with_every_part(), ...), by the first release that holds frames throughout.
VERSION_4 = FIXTURES / "result_v4.h5"
# The same, by the first release that holds the deviations of stresses and of pressure differences.
VERSION_5 = FIXTURES / "result_v5.h5"
READINGS = FittedReadings(np.array([0, 0.4]), np.array([[1.0, 0]]), np.empty((0, 2)), p=np.arange(4.0).reshape(2, 2, 1))


def with_every_part():
    """Two meshes, wall conditions, readings, and deviations in time."""
    mesh, working = square(2), square(1, name="working")
    result = made_up(working, wall_velocity={1: fdc.Inflow(speed=([10, 11], [1, 3]))}, outflow=2, slip=3)
    return with_solution(result, readings=READINGS, display=Display(mesh, working, 2))


def assert_made_up(result, tolerance=1e-7):
    u, p, f = formulas(result.mesh)
    decay = fd.Constant(np.exp(-3 * 0.5))
    pairs = [
        (result.initial_velocity, u),
        (result.initial_pressure, p),
        (result.body_force, f),
        (result.velocity(10.5), decay * u),
        (result.pressure(10.5), decay * (p - 5) + 5),
        (result.initial_velocity_std, fd.as_vector([0.1, 0.1])),
        (result.initial_pressure_std, 0.2),
    ]
    assert max(fd.norm(found - true) for found, true in pairs) < tolerance
    original = made_up(result.mesh)
    for name in ("window", "viscosity", "converged", "history", "settings", "fit", "warnings"):
        assert getattr(result, name) == getattr(original, name)


@pytest.fixture
def saved(tmp_path):
    return Path(shutil.copy(VERSION_1, tmp_path / "result.h5"))


@pytest.mark.parametrize("path", [VERSION_1, VERSION_2], ids=["1", "2"])
def test_a_file_with_an_expansion_in_time_opens_whole_and_is_saved_whole_again(path, tmp_path):
    fdc.save_result(fdc.load_result(path), tmp_path / "again.h5")
    for result in map(fdc.load_result, (path, tmp_path / "again.h5")):
        assert_made_up(result, 1e-6)  # the cubic between the frames adds 4e-7
        with pytest.raises(fdc.InputError, match="first instant only"):
            result.velocity_std(10.5)


def test_a_version_2_file_has_both_meshes():
    loaded = fdc.load_result(VERSION_2)
    assert (loaded.mesh.num_cells(), loaded.working_mesh.num_cells()) == (18, 8)


def test_a_version_3_file_gives_what_its_own_release_did():
    """The third time is in the first step after the expansion's end."""
    result, times = fdc.load_result(VERSION_3), [0.3, 0.44374582, 0.57585619, 1.0]
    forces, deviations = result.wall_force(1, times)
    assert forces[:, 0] == pytest.approx([-173.019, -328.096, -524.482, -391.418], rel=1e-4)
    assert deviations[:, 0] == pytest.approx([16.5157, 25.7827, 44.5689, 35.8318], rel=1e-4)
    conditions, readings = solution_of(result).conditions, solution_of(result).readings
    assert (list(conditions.velocity), conditions.outflow) == ([1], (2,))
    assert readings.p.shape == (2, 64, 8) and readings.du_dn.shape == (2, 64, 8, 2)


@pytest.mark.parametrize("path, deviations", [(VERSION_4, [np.nan] * 2), (VERSION_5, [0.4, 0.0025])], ids=["4", "5"])
def test_a_file_of_frames_opens_whole(path, deviations):
    result = fdc.load_result(path)
    stress, drop = result.wall_shear_stress((0.5, 1), 10), result.pressure_difference((0.5, 0.5), (0, 0), 10)
    np.testing.assert_allclose([(stress[0][0], drop[0]), (stress[1][0], drop[1])], [(-3, 0.25), deviations])
    assert_made_up(result)
    assert (result.mesh.num_cells(), result.working_mesh.num_cells()) == (8, 2)
    u = formulas(result.mesh)[0]
    for t in np.linspace(*result.window, 12):
        assert fd.norm(result.velocity(t) - fd.Constant(np.exp(-3 * (t - 10))) * u) < 1e-5
        assert result.velocity_std(t).dat.data_ro == pytest.approx(0.1)
    assert result.flow_rate(2, 10.5) == pytest.approx((2 / 3 * np.exp(-1.5), 0.3))
    conditions, readings = solution_of(result).conditions, solution_of(result).readings
    assert (conditions.outflow, conditions.slip) == ((2,), (3,))
    assert np.interp(10.5, *conditions.velocity[1].speed) == pytest.approx(2)
    np.testing.assert_equal(readings.stored(), READINGS.stored())


def test_a_reconstruction_comes_back_whole(tmp_path):
    result = coarse()
    fdc.save_result(result, tmp_path / "a.h5")
    fdc.save_result(fdc.load_result(tmp_path / "a.h5"), tmp_path / "a.h5")
    again = fdc.load_result(tmp_path / "a.h5")
    for field in (
        lambda r: r.velocity(0.03),
        lambda r: r.pressure(0.3),
        lambda r: r.body_force,
        lambda r: r.initial_velocity_std,
        lambda r: r.initial_pressure_std,
    ):
        assert np.array_equal(field(again).dat.data_ro, field(result).dat.data_ro)
    for name in ("window", "history", "settings", "fit", "warnings"):
        assert getattr(again, name) == getattr(result, name)


def test_a_result_is_carried_to_a_mesh_that_it_covers():
    result = fdc.load_result(VERSION_1)
    carried = carried_to(result, square(3))
    assert fd.norm(carried.initial_velocity - formulas(carried.mesh)[0]) < 1e-7
    with pytest.raises(fdc.InputError, match="does not cover"):
        carried_to(result, fd.SquareMesh(2, 2, 9.0))


def test_a_bare_checkpoint_file_opens_the_fields(saved):
    with fd.CheckpointFile(str(saved), "r") as file:
        mesh = file.load_mesh()
        for name, true in zip(("initial_velocity", "initial_pressure", "body_force"), formulas(mesh), strict=True):
            assert fd.norm(file.load_function(mesh, name) - true) < 1e-7


def test_curved_cells_and_tags_survive(tmp_path):
    mesh = fdc.load_mesh(MESHES / "annulus.msh")
    fdc.save_result(made_up(mesh), tmp_path / "a.h5", deviations=False)
    again = fdc.load_result(tmp_path / "a.h5")
    assert fd.assemble(1 * fd.ds(2, domain=again.mesh)) == pytest.approx(0.6 * np.pi, rel=1e-4)
    with pytest.raises(fdc.InputError, match="saved with them"):
        _ = again.initial_velocity_std


@pytest.mark.parallel(2)
def test_the_number_of_ranks_may_change(tmp_path):
    comm = fd.COMM_WORLD
    folder = comm.bcast(tmp_path)
    fdc.save_result(made_up(square(3)), folder / "two.h5")
    alone = fdc.load_result(folder / "two.h5", comm=fd.COMM_SELF)
    assert_made_up(alone)
    fdc.save_result(alone, folder / f"one{comm.rank}.h5")
    comm.barrier()
    assert_made_up(fdc.load_result(folder / "one0.h5"))
    with pytest.raises(fdc.InputError, match="no such file"):
        fdc.load_result(folder / "absent.h5")
    with pytest.raises(fdc.InputError, match="cannot write"):
        fdc.save_result(made_up(square(3)), folder / "two.h5" / "inside.h5")


def test_damage_anywhere_is_refused(saved):
    whole = saved.read_bytes()
    for place in np.linspace(0, len(whole) - 1, 25).astype(int):
        flipped = whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]
        for damaged in (flipped, whole[:place]):
            saved.write_bytes(damaged)
            with pytest.raises(fdc.InputError, match="cannot load the result"):
                fdc.load_result(saved)


def test_foreign_and_newer_files_are_refused(saved, tmp_path):
    with h5py.File(tmp_path / "plain.h5", "w") as file:
        file["x"] = 1
    save_functions(tmp_path / "other.h5", {"f": made_up(square(1)).body_force})
    saved.write_bytes(saved.read_bytes()[:-SEAL_SIZE])
    with h5py.File(saved, "r+") as file:
        del file["fdcarleman/metadata"]
        file["fdcarleman/metadata"] = json.dumps({"format_version": 6})
    causes = {"plain.h5": "not a Firedrake", "other.h5": "not a result", "result.h5": "version is 6", "": "regular"}
    for name, cause in causes.items():
        with pytest.raises(fdc.InputError, match=cause):
            fdc.load_result(tmp_path / name)


class MakesAFolder:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.mkdir, (self.path,)


@pytest.mark.parametrize("ending", ["_name_map", "_element_repr"])
def test_code_in_a_file_is_never_run(saved, tmp_path, ending):
    marker = tmp_path / "ran"
    code = f"__import__('os').mkdir({str(marker)!r})"

    def plant(_, item):
        for key in [key for key in item.attrs if key.endswith(ending)]:
            item.attrs[key] = code if ending.endswith("repr") else np.void(pickle.dumps(MakesAFolder(marker)))

    saved.write_bytes(saved.read_bytes()[:-SEAL_SIZE])
    with h5py.File(saved, "r+") as file:
        file.visititems(plant)
    with pytest.raises(fdc.InputError, match="never"):
        load_functions(saved, fd.COMM_WORLD, ("body_force",))
    assert not marker.exists()


def test_a_changed_firedrake_is_refused(saved, monkeypatch):
    monkeypatch.setattr(fd.CheckpointFile, "_get_mesh_name_topology_name_map", lambda self, more: {})
    with pytest.raises(fdc.InputError, match="has changed CheckpointFile._get_mesh"):
        fdc.load_result(saved)
