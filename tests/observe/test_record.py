"""Several sets as one record, and the screening of probes. None of these tests solves for a flow."""

from dataclasses import replace

import changes
import inside
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.recovery import mesh, on_bench

import fdcarleman as fdc
from fdcarleman.observe.patches import MOST_PATCHES, patch_mean, patches, variance_in_space
from fdcarleman.observe.record import joined, up_to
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
    assert [type(one) for one in up_to(record, 0.05)] == [fdc.Probes]
    assert [one.times[-1] for one in up_to(record, 0.16)] == pytest.approx([0.16, 0.16])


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
    means, spurious = patch_mean(patch, spoilt, 3.0)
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
