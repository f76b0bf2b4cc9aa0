"""A record of many periods, whose inflow is not given. The readings are from another mesh and another stepper."""

import json
import os
import signal
from dataclasses import replace
from functools import cache
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
from records import RECORDS
from support.paths import FIXTURES
from support.recovery import mesh
from support.small_results import contents, write_files
from support.tables import table

import fdcarleman as fdc
from fdcarleman.assimilate import first_window
from fdcarleman.assimilate.fit import RecordFit
from fdcarleman.assimilate.window import Window
from fdcarleman.cli import follow, main
from fdcarleman.flow.sweep import BlowUp
from fdcarleman.inverse.result import solution_of

SMALL = {"degree": 4, "modes": 20, "force": (0, 0), "outflow": 2}
STATIONS = np.array([(x, y) for x in (0.4, 1.1, 1.9, 2.6) for y in (0.0, 1.0)])
CLOCK = np.linspace(0, 1.8, 901)
KEPT = CLOCK[150::125]


@pytest.fixture(autouse=True)
def short_first_window(monkeypatch):
    """This short record would otherwise fit in one window."""
    monkeypatch.setattr(first_window, "DRIVEN_STEPS", 24)


def channel(cells, comm=fd.COMM_WORLD):
    return fd.RectangleMesh(3 * cells, cells, 3, 1, comm=comm)


def speed(t):
    """It pulses, and its mean falls by a third within one pulse."""
    return 12 * (1 + 0.4 * np.sin(12 * t) - np.tanh(10 * (t - 1.2)) / 5)


@cache
def simulated():
    """From t = 0.3 on, when the start is forgotten."""
    run = fdc.simulate(
        channel(5, fd.COMM_SELF), (0, 0), viscosity=1, times=CLOCK, keep=KEPT, sensors=STATIONS, noise=0.02, steps=900,
        degree=3, wall_velocity={1: fdc.Inflow(speed=(CLOCK, speed(CLOCK)))}, outflow=2, quantities=("du_dn", "p"),
    )  # fmt: skip
    return replace(run.data, times=CLOCK[150:], du_dn=run.data.du_dn[150:], p=run.data.p[150:], u=None), run


def recovered(data=None, comm=fd.COMM_WORLD, given=None, **settings):
    walls = {"wall_velocity": {1: fdc.Inflow(speed=given)}}
    return fdc.reconstruct(channel(3, comm), data or simulated()[0], **walls, **SMALL | settings)


@cache
def whole():
    return recovered()


def on_the_true_mesh(field):
    return fd.Function(simulated()[1].final_velocity.function_space()).interpolate(field)


def error(result, t):
    true = simulated()[1].velocity(t)
    return fd.errornorm(true, on_the_true_mesh(result.velocity(t))) / fd.norm(true)


def test_the_flow_is_followed_to_the_end():
    result = whole()
    assert result.window == (0.3, 1.8) and result.warnings == []
    assert result.fit["record"]["windows"] > 4 and result.fit["record"]["lost"] == []
    assert max(error(result, t) for t in KEPT[1:]) < 0.02
    true = simulated()[1].pressure(KEPT[-2])
    found = fd.Function(true.function_space()).interpolate(result.pressure(KEPT[-2]))
    assert fd.errornorm(true, found) < 0.05 * fd.norm(true)


def test_the_flow_rate_is_the_inflows_and_lies_within_its_deviations():
    times = np.linspace(0.3, 1.8, 76)
    (out, deviations), (inwards, _) = (whole().flow_rate(tag, times) for tag in (2, 1))
    np.testing.assert_allclose(out, -inwards, rtol=1e-6)
    errors = out - 2 / 3 * speed(times)
    assert np.linalg.norm(errors) < 0.01 * np.linalg.norm(out)
    assert np.mean(np.abs(errors) < 2 * deviations) > 0.8 and np.linalg.norm(deviations) < 0.03 * np.linalg.norm(out)


def test_the_deviations_cover_the_error_and_vanish_on_a_still_wall():
    result, covered = whole(), []
    for t in KEPT:
        wrong = on_the_true_mesh(result.velocity(t)).dat.data_ro - simulated()[1].velocity(t).dat.data_ro
        deviation = result.velocity_std(t)
        covered.append(np.mean(np.abs(wrong) <= 2 * np.abs(on_the_true_mesh(deviation).dat.data_ro) + 1e-9))
        assert (
            fd.assemble(deviation**2 * fd.ds((3, 4))) < 1e-20 < fd.norm(deviation) < 0.05 * fd.norm(result.velocity(t))
        )
        assert result.pressure_std(t).dat.data_ro.min() > 0
    assert np.mean(covered) > 0.8


def test_it_is_saved_whole_and_forecasts_with_the_inflow_that_it_found(tmp_path):
    fdc.save_result(whole(), tmp_path / "record.h5")
    loaded = fdc.load_result(tmp_path / "record.h5")
    for name in ("velocity", "pressure", "velocity_std", "pressure_std"):
        sizes = [fd.norm(getattr(result, name)(1.234)) for result in (whole(), loaded)]
        assert sizes[0] == pytest.approx(sizes[1], rel=1e-12)
    np.testing.assert_allclose(loaded.wall_force(3, KEPT), whole().wall_force(3, KEPT), rtol=1e-9)
    assert fdc.forecast(loaded, simulated()[0], degree=3, steps=750).agrees


def between(data, begin, end):
    rows = (begin < data.times) & (data.times <= end)
    return replace(data, times=data.times[rows], du_dn=data.du_dn[rows], p=data.p[rows])


@cache
def first_half():
    return recovered(until=1.05)


def test_a_record_in_two_halves_is_as_good_as_the_whole_also_after_saving(tmp_path):
    rest, times = between(simulated()[0], 1.05, 2), np.linspace(0.3, 1.8, 76)
    fdc.save_result(first_half(), tmp_path / "half.h5")
    result, loaded = first_half().extended(rest), fdc.load_result(tmp_path / "half.h5").extended(simulated()[0])
    assert result.window == (0.3, 1.8) and result.warnings == [] and first_half().window == (0.3, 1.05)
    assert all(error(result, t) < error(whole(), t) + 0.005 for t in KEPT)
    for ask in (lambda r: r.flow_rate(2, times), lambda r: r.pressure_difference(1, 2, times)):
        (values, deviations), (wanted, sizes) = ask(result), ask(whole())
        assert np.linalg.norm(values - wanted) < np.linalg.norm(sizes)
        assert np.linalg.norm(deviations[40:]) == pytest.approx(np.linalg.norm(sizes[40:]), rel=0.25)
        np.testing.assert_allclose(ask(loaded), (values, deviations), rtol=1e-3)
    assert fd.norm(result.pressure(1.5)) == pytest.approx(fd.norm(whole().pressure(1.5)), rel=0.02)
    assert solution_of(result).readings.times[-1] > 1.4
    assert solution_of(result).conditions.velocity[1].speed[0][[0, -1]] == pytest.approx([0.3, 1.8])


def test_a_few_readings_at_a_time_cost_one_window_each():
    result, windows = first_half(), first_half().fit["record"]["windows"]
    for end in 1.0501 + np.array([0.002, 0.004, 0.014, 0.024, 0.04, 0.125]):
        result = result.extended(between(simulated()[0], 0, end))
    assert result.fit["record"]["windows"] <= windows + 8 and result.warnings == []
    (rate,), (deviation,) = result.flow_rate(2, [1.17])
    assert abs(rate - 2 / 3 * speed(1.17)) < 3 * deviation < 0.1 * rate


@pytest.mark.long
def test_swapped_cables_stay_exchanged_on_a_saved_working_mesh(tmp_path):
    data = simulated()[0]
    data = replace(data, du_dn=None, p=data.p[:, [0, 1, 4, 3, 2, 5, 6, 7]])
    settings = SMALL | {"wall_velocity": {1: fdc.Inflow()}, "working_mesh": channel(3), "until": 0.6}
    with pytest.warns(fdc.ReconstructionWarning, match="exchanged"):
        fdc.save_result(fdc.reconstruct(channel(4), data, **settings), tmp_path / "part.h5")
    result = fdc.load_result(tmp_path / "part.h5")
    for end in (0.65, 0.8):
        result = result.extended(replace(data, times=data.times[data.times < end], p=data.p[data.times < end]))
    assert len(result.warnings) == 1 and result.fit["consistent"] and result.mesh.num_cells() == 96
    assert result.flow_rate(2, 0.79)[0] == pytest.approx(2 / 3 * speed(0.79), rel=0.03)


def test_what_cannot_be_extended_is_refused():
    data = simulated()[0]
    for readings in (between(data, 0, 0.9), replace(data, times=data.times + 1000)):
        with pytest.raises(fdc.InputError, match="must carry on from its end"):
            first_half().extended(readings)
    with pytest.raises(fdc.InputError, match="saved by an earlier release"):
        fdc.load_result(FIXTURES / "result_v3.h5").extended(data)
    with pytest.raises(fdc.InputError, match="only renew"):
        first_half().extended(data, wall_velocity={3: (1, 0)})


@pytest.mark.long
@pytest.mark.parallel(2)
def test_a_saved_formula_and_an_unknown_force_go_on_with_other_ranks(tmp_path):
    """The inflow is given 8% too small, and its factor must last."""
    path, data = fd.COMM_WORLD.bcast(tmp_path) / "part.h5", simulated()[0]
    data = replace(data, p=data.p + 1000 + 50 * STATIONS[:, 1])

    def inflow(mesh):
        y = fd.SpatialCoordinate(mesh)[1]
        return {1: lambda t: fd.Constant(speed(t) / 1.08) * fd.as_vector([4 * y * (1 - y), 0])}

    alone = channel(2, fd.COMM_SELF)
    part = fdc.reconstruct(alone, data, wall_velocity=inflow(alone), **SMALL | {"force": "unknown", "until": 0.7})
    if not fd.COMM_WORLD.rank:
        fdc.save_result(part, path)
    fd.COMM_WORLD.barrier()
    loaded, later = fdc.load_result(path), between(data, 0.7, 0.85)
    with pytest.raises(fdc.InputError, match="give it again"):
        loaded.extended(later)
    results = part.extended(later), loaded.extended(later, wall_velocity=inflow(loaded.mesh))
    for ask in (lambda r: r.wall_force(3, [0.6, 0.8]), lambda r: r.wall_shear_stress((1, 0), [0.6, 0.8])):
        np.testing.assert_allclose(*(np.linalg.norm(ask(one), axis=-1) for one in results), rtol=1e-2)
    assert results[1].flow_rate(2, 0.8)[0] == pytest.approx(2 / 3 * speed(0.8), rel=0.02)
    assert results[1].pressure_difference((2.9, 1), (2.9, 0), 0.8)[0] == pytest.approx(50, abs=5)


def test_a_gap_is_passed_over_and_a_fault_is_found_in_time_and_place():
    data = simulated()[0]
    du_dn, p = data.du_dn.copy(), data.p.copy()
    gap, fault = np.abs(data.times - 1.05) < 0.15, (data.times > 1.45) & (data.times < 1.6)
    du_dn[gap], p[gap] = np.nan, np.nan
    du_dn[fault, 5] *= 1 - 0.9 * np.sin(np.linspace(0, np.pi, fault.sum()))[:, None]
    with pytest.warns(fdc.ReconstructionWarning, match=r"flow is lost.*du_dn at \(1.9, 1\)"):
        result = recovered(replace(data, du_dn=du_dn, p=p))
    ((begin, end),) = result.fit["record"]["lost"]
    assert 1.3 < begin < 1.52 < end < 1.7 and not result.fit["consistent"]
    assert error(result, 1.3) < 0.03
    (rate,), (deviation,) = result.flow_rate(2, [1.1])
    assert abs(rate - 2 / 3 * speed(1.1)) < 2 * deviation and deviation > 5 * result.flow_rate(2, 1.4)[1]


def test_an_interrupted_run_keeps_what_it_has_finished(monkeypatch, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    add = RecordFit.add
    monkeypatch.setattr(RecordFit, "add", lambda *given: (add(*given), os.kill(os.getpid(), signal.SIGINT)))
    with pytest.warns(fdc.ReconstructionWarning, match="interrupted"), pytest.raises(KeyboardInterrupt) as stop:
        recovered(given=(CLOCK, speed(CLOCK)))
    result = stop.value.best
    assert result.fit["record"]["windows"] == 1 and 0.55 < result.window[1] < 1.8
    assert result.flow_rate(2, result.window[1])[0] == pytest.approx(2 / 3 * speed(result.window[1]), rel=0.01)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parallel(2)
def test_ranks_follow_the_same_flow():
    alone, shared = (recovered(comm=comm, until=1.3) for comm in (fd.COMM_SELF, fd.COMM_WORLD))
    assert shared.window == (0.3, 1.3) and shared.fit["record"]["windows"] > 1
    (forces, deviations), expected = (result.wall_force(3, [0.4, 0.95]) for result in (shared, alone))
    np.testing.assert_allclose(forces, expected[0], rtol=1e-4)
    np.testing.assert_allclose(deviations, expected[1], rtol=1e-2)
    assert fd.norm(shared.velocity_std(0.95)) == pytest.approx(fd.norm(alone.velocity_std(0.95)), rel=1e-2)


def test_a_version_3_file_opens_whole():
    """It holds these readings' result up to t = 1, at degree 3 on a mesh of 24 cells."""
    result, times = fdc.load_result(FIXTURES / "result_v3.h5"), np.array([0.4, 0.8, 1.0])
    assert result.window == (0.3, 1.0) and result.fit["record"]["windows"] > 1
    rates, deviations = result.flow_rate(2, times)
    assert np.all(np.abs(rates - 2 / 3 * speed(times)) < 2 * deviations) and np.all(deviations < 0.1 * rates)
    assert 0 < fd.norm(result.velocity_std(0.9)) < 0.2 * fd.norm(result.velocity(0.9))


def test_a_version_5_file_is_extended():
    """It holds the last frames of these readings' result up to t = 1, at degree 3 on a mesh of 24 cells."""
    result = fdc.load_result(FIXTURES / "result_v5_record.h5").extended(between(simulated()[0], 1, 1.15))
    rates, deviations = result.flow_rate(2, times := np.array([1.05, 1.14]))
    assert np.all(np.abs(rates - 2 / 3 * speed(times)) < 2 * deviations) and np.all(deviations < 0.1 * rates)


def test_the_command_writes_what_it_has_finished_when_it_is_told_to_stop(command, monkeypatch):
    add = RecordFit.add
    monkeypatch.setattr(RecordFit, "add", lambda *given: (add(*given), os.kill(os.getpid(), signal.SIGTERM)))
    assert command("readings.npz --no-deviations") == 130
    kept = fdc.load_result("out/result.h5")
    assert 0.4 < kept.window[1] < 1.8 and "interrupted" in kept.warnings[0]


def test_taps_that_stop_keep_their_gauge_and_an_unknown_force_is_held():
    data = simulated()[0]
    p = np.where(data.times[:, None] < 0.45, data.p + 1000 + 50 * STATIONS[:, 1] ** 2, np.nan)
    result = recovered(replace(data, p=p), force=None, until=1.1)
    assert result.warnings == [] and error(result, 1.05) < 0.03
    assert fd.assemble(result.pressure(1.05) * fd.ds(2)) == pytest.approx(1025, abs=20)


def test_taps_that_start_late_keep_their_stated_calibration():
    data = simulated()[0]
    p = np.where(data.times[:, None] > 0.85, data.p * (1 + 0.08 * (-1) ** (np.arange(8) // 2)), np.nan)
    result = recovered(replace(data, p=p), until=1.1, gain_error=0.08)
    assert result.warnings == [] and error(result, 1.05) < 0.03


def test_the_first_window_is_kept_if_the_flow_cannot_be_run_on(monkeypatch):
    def fail(*_):
        raise BlowUp

    monkeypatch.setattr("fdcarleman.assimilate.later_window.Window", type("Failing", (Window,), {"minimise": fail}))
    with pytest.warns(fdc.ReconstructionWarning, match="ends at t = .*cannot be run on"):
        result = recovered()
    assert 0.4 < result.window[1] < 1 and error(result, 0.3) < 0.05
    assert fd.norm(result.velocity_std(result.window[1])) > 0


@pytest.mark.long
def test_a_wake_is_run_up_until_it_has_developed():
    """From a younger one, the error grows to 9% in the first window."""
    record = RECORDS["wake100"]
    result = fdc.reconstruct(mesh(record.mesh_name), record.readings(), until=70, **record.conditions())
    errors = {t: error for t, (error, *_) in record.field_scores(result).items()}
    assert errors[50] < 5.5 and max(errors.values()) < 6.5 and result.warnings == []


@pytest.fixture
def command(tmp_path, monkeypatch):
    """This runs on the readings in a file of that name, in a folder of its own, and returns the exit status."""
    monkeypatch.setattr("fdcarleman.cli.reconstruct.load_mesh", lambda *_, **__: channel(3))
    monkeypatch.chdir(tmp_path)
    simulated()[0].save("readings.npz")
    flags = "--inflow 1 --outflow 2 --force none --degree 4 --modes 20 --out out"
    return lambda words: main(f"reconstruct channel.msh {words} {flags}".split())


@pytest.mark.long
def test_a_killed_run_is_resumed_from_its_checkpoint(command, monkeypatch):
    def killed(result, path):
        fdc.save_result(result, path)
        raise MemoryError

    with monkeypatch.context() as patch:
        patch.setattr("fdcarleman.runtime.interrupt.SAVING_SECONDS", 0)
        patch.setattr("fdcarleman.cli.reconstruct.save_result", killed)
        assert command("readings.npz --until 1.1") and os.listdir("out") == ["checkpoint.h5"]
    simulated()[0].with_noise(0.01).save("other.npz")
    assert command("other.npz --resume") == 2
    monkeypatch.setattr("fdcarleman.cli.reconstruct.InverseSolver", None)
    assert command("readings.npz --until 1.1 --resume --frames 2") == 0 and not os.path.exists("out/checkpoint.h5")
    result = fdc.load_result("out/result.h5")
    assert result.window == pytest.approx((0.3, 1.1), abs=0.003) and "interrupted" not in str(result.warnings)
    assert result.flow_rate(2, 1.05)[0] == pytest.approx(2 / 3 * speed(1.05), rel=0.02)


def test_a_rerun_that_is_stopped_in_its_first_window_is_kept_beside_the_complete_one(command, monkeypatch):
    write_files(Path("out"), "result.h5", window=[0.3, 1.8])
    before, record = contents(Path("out")), Window._record
    monkeypatch.setattr(Window, "_record", lambda *given: (record(*given), os.kill(os.getpid(), signal.SIGTERM)))
    assert command("readings.npz") == 130 and before.items() < contents(Path("out")).items()
    summary = json.loads(Path("out/unfinished/summary.json").read_text())
    assert summary["unfinished"] and not summary["converged"] and len(summary["history"]) == 1
    assert fdc.load_result("out/unfinished/result.h5").flow_rate(2, 0.4)[0] == pytest.approx(speed(0.4) / 1.5, rel=0.3)


def test_a_loggers_file_is_followed_through_half_written_lines(command, monkeypatch):
    data = between(simulated()[0], 0, 1.1)
    names = ",".join(f"p{k} [m2/s2]" for k in range(8))
    rows = "".join(",".join(map(str, row)) + "\n" for row in np.c_[data.times, data.p])
    Path("taps.csv").write_text("name,x,y\n" + "".join(f"p{k},{x},{y}\n" for k, (x, y) in enumerate(STATIONS)))
    text, log = f"t,{names}\n{rows}", Path("log.csv")
    ends = iter([len(text) * part // 100 for part in (60, 70, 71, 85)])
    monkeypatch.setattr(follow, "stage", lambda _: (end := next(ends, 0)) and log.write_text(text[:end]))
    monkeypatch.setattr(follow, "KEPT_FRAMES", 20)
    log.write_text(text[:150])
    words = "log.csv --sensors taps.csv --viscosity 1 --viscosity-tolerance 0 --follow"
    assert command(f"{words} 0.3") == 0 and command(f"{words} 0") == 2
    with open("out/followed.csv", "a") as file:
        file.write("1.09,5\n1.1")  # as a kill would leave it
    log.write_text(text)
    assert command(f"{words} --resume --until 1.097") == 0
    found = table(Path("out/followed.csv"))
    assert found["t"][[0, -1]] == pytest.approx([0.3, 1.096]) and (np.diff(found["t"]) > 0).all()
    late = found["t"] > 0.6
    assert found["flow_rate:2"][late] == pytest.approx(2 / 3 * speed(found["t"][late]), rel=0.05)
    assert len(solution_of(fdc.load_result("out/checkpoint.h5")).frames.times) == 20
