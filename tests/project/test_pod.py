"""The linear estimate from a POD must be the best one that its snapshots allow."""

import numpy as np
import pytest
from support import poiseuille

from benchmarks import pod
from benchmarks.channel import Readings


def test_poiseuille_flow_is_found_between_the_simulated_inflows():
    channel = poiseuille.channel()
    readings = Readings(poiseuille.data(1.1), channel.interval, 4)
    found = pod.estimate(channel, pod.simulate(channel, 4), readings)
    assert found.inflow == pytest.approx(1.1, abs=0.01)
    assert found.initial_velocity.dat.data_ro == pytest.approx(1.1 * channel.parabola, abs=0.01)


def test_the_estimate_is_the_conditional_mean_of_a_gaussian_with_the_snapshots_covariance():
    channel, generator, count = poiseuille.channel(), np.random.default_rng(0), 7
    readings = Readings(poiseuille.data(1.0), channel.interval, 4)
    snapshots = pod.Snapshots(
        generator.standard_normal((count, *channel.parabola.shape)),
        readings.values + 0.01 * generator.standard_normal((count, *readings.values.shape)),  # so the prior matters
        generator.standard_normal(count),
    )
    hidden = np.c_[snapshots.inflows, snapshots.velocities.reshape(count, -1)]
    widened = readings.widened(snapshots.readings[readings.nearest(snapshots.readings)])
    seen = widened.whitened(snapshots.readings - readings.values).reshape(count, -1)
    covariance, size = np.cov(np.c_[seen, hidden].T, bias=True), seen.shape[1]
    weights = np.linalg.solve(covariance[:size, :size] + np.eye(size), -seen.mean(axis=0))
    found = pod.estimate(channel, snapshots, readings)
    assert np.r_[found.inflow, found.initial_velocity.dat.data_ro.ravel()] == pytest.approx(
        hidden.mean(axis=0) + covariance[size:, :size] @ weights
    )
