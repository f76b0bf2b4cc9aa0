"""Several sets as one record, and the screening of probes. None of these tests solves for a flow."""

from dataclasses import replace

import changes
import inside
import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st
from support.recovery import mesh, on_bench

import fdcarleman as fdc
from fdcarleman.observe.patches import MOST_PATCHES, patch_mean, patches, variance_in_space
from fdcarleman.observe.probe_channels import _pooled
from fdcarleman.observe.record import averaged, joined, probes_of, selected
from fdcarleman.problem.experiment import Experiment

QUICKLY = settings(max_examples=10, deadline=None, derandomize=True)


def test_the_parts_of_a_record_join_to_the_whole():
    whole = on_bench("test2", "none")
    shear, taps = replace(whole, p=None), replace(whole, du_dn=None)
    parts = [changes.of_sensors(shear, slice(10)), changes.of_sensors(shear, slice(10, None))]
    parts += [changes.at_times(taps, slice(0, None, 2)), changes.at_times(taps, slice(1, None, 2))]
    parts[1] = replace(parts[1], times=parts[1].times * (1 + 1e-14))
    record = joined(parts, mesh("square"))
    for name in ("times", "points", "du_dn", "p"):
        np.testing.assert_allclose(getattr(record, name), getattr(whole, name), rtol=1e-13)


def test_the_record_spans_the_probes_and_is_cut_with_them():
    wall, probes = changes.at_times(on_bench("test2", "none"), slice(500, 1001)), inside.probes("test2")
    record = joined([wall, probes], mesh("square"))
    assert record.times[[0, -1]] == pytest.approx([0, 0.4]) and np.isnan(record.p[[0, -1]]).all()
    assert [type(one) for one in selected(record, {"until": 0.05})] == [fdc.Probes]
    assert [one.times[-1] for one in selected(record, {"until": 0.16})] == pytest.approx([0.16, 0.16])


TAPS = np.array([[-1, 0], [1, 0], [0, 1], [0, -1], [0.5, 1]])


def test_steady_sets_join_at_time_zero_with_their_noise_and_lag():
    first = fdc.BoundaryData(None, TAPS[:2], p=[1, 2], noise={"p": 0.2}, lag=[0.1, 0.3])
    second = fdc.BoundaryData(None, TAPS[1:3], du_dn=[[0, 1], [2, 0]], noise={"du_dn": [0.5, np.nan]})
    probes = fdc.Probes(None, [[0, 0]], u=[[1, 2]], noise={"u": 0.1})
    record = joined([first, second, probes], mesh("square"))
    assert record.steady and record.times.tolist() == [0] and record.du_dn.shape == (1, 3, 2)
    np.testing.assert_equal(record.p, [[1, 2, np.nan]])
    np.testing.assert_equal(record.noise, {"p": [0.2, 0.2, np.nan], "du_dn": [np.nan, 0.5, np.nan]})
    assert record.lag.tolist() == [0.1, 0.3, 0]
    (timed,) = probes_of(record)
    assert timed.times.tolist() == [0] and timed.u.tolist() == [[[1, 2]]] and timed.noise["u"].tolist() == [0.1]
    assert joined(first, mesh("square")).p.shape == (1, 2) and not joined(timed, mesh("square")).steady
    with pytest.raises(fdc.InputError, match="steady=True"):
        joined([first, timed], mesh("square"))


def test_a_record_is_cut_at_both_ends_before_it_is_averaged():
    data = fdc.BoundaryData(np.arange(10), TAPS[:1], p=np.arange(10)[:, None])
    assert selected(data, {"since": 3})[0].times[0] == 3
    assert selected(data, {"since": 3, "until": 5, "steady": True})[0].p.tolist() == [4]
    with pytest.raises(fdc.InputError, match="since = 9 leaves no window"):
        selected(data, {"since": 9})


def test_glitches_and_a_common_level_stay_out_of_the_means():
    rng = np.random.default_rng(0)
    times, truth = np.arange(400.0), np.arange(5.0)
    p = truth + 0.1 * rng.normal(size=(400, 5)) + 3 * np.sin(times)[:, None]
    p[50:90, 0], p[7, 1], p[200, 2], p[np.sin(times) > 0.5, 3] = -9999, 500, 8, np.nan
    (mean,) = averaged(fdc.BoundaryData(times, TAPS, p=p))
    assert mean.times is None and np.ptp(mean.p - truth) < 0.025
    assert mean.noise["p"] == pytest.approx(0.1 / np.sqrt([360, 400, 400, 267, 400]), rel=0.3)
    (stated,) = averaged(fdc.BoundaryData(times, TAPS, p=p, noise={"p": 0.4}))
    assert stated.noise["p"][[0, 4]] == pytest.approx(0.4 / np.sqrt([360, 400]))


@pytest.mark.parametrize(("count", "memory"), [(10, 0), (500, 0), (500, 0.9)])
def test_the_noise_of_a_mean_is_its_error(count, memory):
    rng = np.random.default_rng(1)
    u = scipy.signal.lfilter([1], [1, -memory], rng.normal(size=(count + 50, 300, 2)), axis=0)[50:]
    u[..., 1] = np.nan
    (mean,) = averaged(fdc.Probes(np.arange(count), rng.random((300, 2)), u=5 + u))
    assert np.sqrt(np.mean(mean.noise["u"] ** 2)) == pytest.approx(np.std(mean.u[:, 0]), rel=0.2)


@QUICKLY
@given(st.integers(0, 1000), st.sampled_from([2, 3]))
def test_gaps_and_spurious_values_do_not_move_the_mean_of_a_plane(seed, d):
    rng = np.random.default_rng(seed)
    points = rng.random((6000, d))
    groups = patches(points, np.zeros((len(points), 1)))
    assert len(groups) == MOST_PATCHES and sorted(np.concatenate(groups)) == list(range(len(points)))
    patch = points[groups[seed % MOST_PATCHES]]
    clean = 3 + patch @ rng.normal(size=(d, 2))
    spoilt = clean.copy()
    spoilt[:3, 0], spoilt[5] = np.nan, -9999
    means, spurious = patch_mean(patch, spoilt, 3.0, len(patch))
    assert means == pytest.approx(clean.mean(axis=0)) and spurious == 2


def test_one_instant_shows_its_noise_in_space():
    field = inside.probes("test2", inside.grid(40), slice(1), noise=0.03)
    assert np.sqrt(variance_in_space(field.points, field.u[0])) == pytest.approx(0.03, rel=0.15)


def test_probes_are_screened_as_the_wall_is():
    probes = inside.probes("test2")
    limit = np.sort(probes.u[:, 0, 0])[-30]
    probes.u[:, 0, 0] = probes.u[:, 0, 0].clip(max=limit)
    probes.u[:, 4, 1], probes.u[500, 2, 0], probes.u[600:620, 3, 0] = 0.3, 5, -9999
    experiment = Experiment.of(fdc.InverseProblem(mesh("square"), probes))
    figures, (found,) = experiment.screening.figures, experiment.probes
    assert (figures["spikes"], figures["sentinels"], figures["saturated"]) == (1, 20, 30)
    assert found.samples.shape[1] == 9 and np.isnan(found.samples).sum() == 51
    assert "probe_u at (0, 0) is stuck at one value" in experiment.screening.warnings(probes.points)[0]


@pytest.mark.parametrize("count", [300, 1000, 5000])
def test_scattered_vectors_have_only_the_spikes_that_are_put_in(count):
    rng = np.random.default_rng(0)
    points = rng.uniform(0, np.pi, (count, 2))
    x, y = points.T
    u = np.c_[np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y)] + 0.01 * rng.normal(size=(20, count, 2))
    for spikes in (0, 5):
        u[3, :spikes, 0] += 10
        assert _pooled(points, u, np.tile(np.eye(2), (count, 1, 1)), False)[1] == spikes
