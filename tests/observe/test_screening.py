"""What is set aside of real readings, and what never is. None of these tests solves for a flow."""

from dataclasses import replace

import changes
import flows
import instruments
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from support.recovery import domain_of, mesh, on_bench, on_rig

import fdcarleman as fdc
from fdcarleman import examples
from fdcarleman.observe.glitches import saturated, without_glitches
from fdcarleman.observe.noise import Correlation, Noise
from fdcarleman.problem.experiment import Experiment

QUICKLY = settings(max_examples=25, deadline=None, derandomize=True)
STORED = ("cavity10", "cavity1000", "cylinder20", "cylinder100")


def screened(data, domain=None):
    return Experiment.of(fdc.InverseProblem(domain or mesh("square"), data))


def decays(rng, noise):
    times = np.linspace(0, 0.4, 400)[:, None]
    clean = rng.normal(size=12) * np.exp(-rng.uniform(10, 300, 12) * times) + 0.2 * rng.normal(size=12)
    return clean + noise * rng.normal(size=clean.shape)


@QUICKLY
@given(st.integers(0, 1000), st.sampled_from([0, 1e-3, 0.03]), st.sampled_from([0, 1e-3, 0.05]))
def test_sound_series_lose_nothing_however_they_are_digitised(seed, noise, quantum):
    series = decays(np.random.default_rng(seed), noise)
    series = np.round(series / quantum) * quantum if quantum else series
    assert without_glitches(series, 0.2)[1:] == (0, 0)
    assert not saturated(series, 0.2).any()


@QUICKLY
@given(st.integers(0, 1000), st.sampled_from([1e-3, 0.01]), st.sampled_from([0, 1e-3]))
def test_saturation_is_found_when_each_channel_has_a_range_of_its_own(seed, noise, quantum):
    rng = np.random.default_rng(seed)
    series = np.sin(np.linspace(0, 9, 400)[:, None] + rng.uniform(0, 7, 12)) + noise * rng.normal(size=(400, 12))
    series, limits = np.round(series / quantum) * quantum if quantum else series, rng.uniform(0.3, 0.8, 12)
    found, clipped = saturated(series.clip(-limits, limits), 0.2), np.abs(series) >= limits
    # A limit that is barely touched, at the record's end, looks like a peak.
    assert not found[~clipped].any() and found[clipped].mean() > 0.98


@pytest.mark.parametrize("name", ["test1", "test3"])
def test_clipped_readings_are_set_aside_and_their_sensors_kept(name):
    data = on_bench(name, "clipped", 0.5)
    experiment = screened(data)
    clipped = [np.abs(y) == np.abs(y).max() for y in (data.du_dn, data.p)]
    assert (np.isnan(experiment.readings.du_dn) == clipped[0]).all()
    assert experiment.screening.saturated == sum(map(np.sum, clipped))
    assert experiment.screening.warnings(data.points) == []


@pytest.mark.parametrize("name, slope", [("test1", 0), ("test1", 1000), ("test3", 0)])
def test_swapped_taps_are_named_together(name, slope):
    data = on_bench(name, "swapped")
    pair = np.flatnonzero((data.p != on_bench(name, "none").p).any(axis=0))
    heights = data.points[:, 1].copy()
    heights[pair] = heights[pair[::-1]]
    screening = screened(replace(data, p=data.p + slope * heights)).screening
    assert screening.figures["suspect_sensors"] == list(pair)
    places = "p at ({:.6g}, {:.6g}) and ({:.6g}, {:.6g}) look swapped".format(*data.points[pair].ravel())
    assert places in screening.warnings(data.points)[0]


@pytest.mark.parametrize("fault, size", [("gains", 0.05), ("places", 0.03)])
def test_sensors_that_are_a_little_off_are_no_suspects(fault, size):
    for name, seed in (("test1", 0), ("test2", 2), ("test3", 3)):
        assert screened(on_bench(name, fault, size, seed)).screening.suspects == []


def test_a_shear_across_the_wall_makes_no_suspect():
    data = on_rig("test2", "plain")
    sensor = instruments.strongest(data.du_dn)
    normal = np.trunc(data.points[sensor] * (1 + 1e-9))
    data.du_dn[:, sensor] += np.linalg.norm(data.du_dn[:, sensor], axis=1, keepdims=True) * normal
    assert screened(data).screening.suspects == []


@QUICKLY
@given(
    st.integers(0, 1000), st.sampled_from([-999.0, 9999.0, -1.79769e307, 9.9e37]), st.sampled_from([0.002, 0.05, 0.3])
)
def test_sentinels_are_set_aside_alone_or_in_runs(seed, value, rate):
    rng = np.random.default_rng(seed)
    series = decays(rng, 0.01)
    failed = rng.random(series.shape) < rate
    failed[100:180, 3] = True
    cleaned, spikes, sentinels = without_glitches(np.where(failed, value, series), 0.2)
    assert np.isnan(cleaned[failed]).all()
    # A fast decay that is mostly gaps may look like a spike.
    assert spikes + sentinels == np.isnan(cleaned).sum() <= failed.sum() + 1


def test_the_impulse_of_a_sudden_start_is_a_spike_and_a_fast_decay_is_not():
    decay = np.outer(1 + 20 * np.exp(-1.5 * np.arange(100)), np.linspace(1, 2, 8)) + np.linspace(0, 1, 100)[:, None]
    assert not np.isnan(without_glitches(decay, 1.0)[0][0]).any()
    impulse = np.outer(1 + 1 / np.sqrt(1 + np.arange(100)), np.linspace(1, 2, 8))
    impulse[0] *= 50
    assert np.isnan(without_glitches(impulse, 1.0)[0]).sum(axis=1).tolist() == [8] + [0] * 99


def test_spikes_are_counted():
    spiked, plain = (on_rig("test1", rig) for rig in ("spikes", "plain"))
    jumps = sum((getattr(spiked, name) > 10 * np.abs(getattr(plain, name)).max()).sum() for name in ("du_dn", "p"))
    screening = screened(spiked).screening
    assert screening.figures == {"spikes": jumps, "sentinels": 0, "saturated": 0, "suspect_sensors": []}
    assert screening.notes == [f"set aside {jumps} spikes"]


@pytest.mark.parametrize(
    "fault, words",
    [
        (lambda y, rng: -y, "looks wired backwards"),
        (lambda y, rng: 0 * y + 3, "is stuck at one value"),
        (lambda y, rng: 0 * y, "is at odds with its neighbours"),
        (lambda y, rng: 3 + 0.01 * rng.normal(size=y.shape), "is at odds with its neighbours"),
        (lambda y, rng: 2 * y, "is at odds with its neighbours"),
        (lambda y, rng: y + 2 * np.abs(y).max(), "is at odds with its neighbours"),
    ],
    ids=["backwards", "stuck", "dead", "stuck with noise", "twice the gain", "a large offset"],
)
@pytest.mark.parametrize("name", ["du_dn", "p"])
def test_a_faulty_channel_is_named_and_its_other_quantity_kept(name, fault, words):
    data = on_rig("test2", "plain")
    readings = getattr(data, name)
    sensor = instruments.strongest(readings)
    readings[:, sensor] = fault(readings[:, sensor], np.random.default_rng(0))
    experiment = screened(data)
    assert experiment.screening.suspects == [(sensor, name, words)]
    assert experiment.readings.counts == {"du_dn": 120, "p": 120} | {name: 119}
    (message,) = experiment.screening.warnings(data.points)
    assert "({:.6g}, {:.6g})".format(*data.points[sensor]) in message


@pytest.mark.parametrize("name", STORED)
def test_sound_sensors_in_steep_flows_are_kept(name):
    clean = examples.flow(name)[0]
    for data in (clean, clean.with_noise(0.1)):
        for every in (1, 2, 3, 5):
            for first in range(every):
                chosen = changes.of_sensors(data, slice(first, None, every))
                assert screened(chosen, domain_of(name)).screening.suspects == []


def test_suspects_keep_their_indices_when_the_sensors_are_in_another_order():
    order, faulty = np.random.default_rng(0).permutation(120), on_rig("test1", "stuck")
    further = screened(changes.of_sensors(faulty, order))
    assert (
        list(order[further.screening.figures["suspect_sensors"]])
        == screened(faulty).screening.figures["suspect_sensors"]
    )


def test_offsets_are_measured_and_are_no_fault():
    experiment, clean = screened(on_rig("test1", "offsets")), flows.clean("test1")[0]
    assert experiment.screening.suspects == []
    for name, variance in experiment.screening.lasting_errors.items():
        assert np.sqrt(variance) == pytest.approx(0.02 * np.abs(clean[name]).max(), rel=0.35)


@pytest.mark.parametrize("name", ["cavity1000", "cylinder20"])
def test_a_signal_is_no_offset_however_few_the_sensors(name):
    data = examples.flow(name)[0]
    for every in (2, 3, 4, 5, 10, 20):
        experiment = screened(changes.of_sensors(data, slice(1, None, every)), domain_of(name))
        for quantity, late in experiment.readings.quantities.items():
            assert experiment.screening.lasting_errors[quantity] < 0.03**2 * late[len(late) // 2 :].var(axis=1).mean()


@pytest.mark.parametrize("noise", [0, 0.01])
def test_zero_shear_is_recognised(noise):
    data = on_rig("test1", "plain")
    silent = noise * np.random.default_rng(0).normal(size=data.du_dn.shape)
    assert screened(replace(data, du_dn=silent)).screening.zero_shear
    assert not screened(replace(data, du_dn=silent, p=0 * data.p + 5 + silent[..., 0])).screening.zero_shear


@QUICKLY
@given(st.integers(0, 1000), st.floats(1e-3, 0.99), st.floats(1e-2, 3))
def test_the_correlation_is_inverted_exactly(seed, white, memory):
    rng = np.random.default_rng(seed)
    times, right = np.cumsum(rng.uniform(0.01, 1, 30)), rng.normal(size=(30, 2))
    dense = white * np.eye(30) + (1 - white) * np.exp(-np.abs(times[:, None] - times) / memory)
    np.testing.assert_allclose(dense @ Correlation(white, memory).solve(times, right), right, atol=1e-8)


@pytest.mark.parametrize("correlation", [0, 0.8, 0.98])
def test_slow_noise_is_found_with_its_whole_variance(correlation):
    times = np.linspace(0, 0.4, 2001)
    noise = lfilter(
        [np.sqrt(1 - correlation**2)], [1, -correlation], np.random.default_rng(0).normal(size=(2301, 60)), axis=0
    )
    found = Noise.of(35, times, np.exp(-20 * times)[:, None] + 0.02 * noise[300:])
    assert np.sqrt(found.in_time.mean() * found.by_sensor.mean()) == pytest.approx(0.02, rel=0.2)
    if correlation:
        assert found.correlation.memory == pytest.approx(-times[1] / np.log(correlation), rel=0.45)
    else:
        assert found.correlation == Correlation()
