"""A peer on open flows: a linear estimate from the proper orthogonal decomposition (POD) of simulated snapshots.

Each mode of the velocity is extended by the inflow, and by the readings of the next instants, that go with it in the
snapshots. The amplitudes are fitted to the real readings, with their variance among the snapshots as the prior.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from benchmarks.channel import TOLERANCE, Channel, Estimate, Readings, following

#: The inflows that are simulated, over the given one. The fastest is first, since its wake develops soonest.
INFLOWS = (1 + TOLERANCE, 1.0, 1 - TOLERANCE)
#: The passages of the channel that each flow gets to settle from the one before. The first gets twice as many.
SETTLING = 1.0
#: Those that are then recorded.
RECORDED = 0.5
#: The instants whose readings are fitted.
INSTANTS = 3
#: Modes with less than this share of the first one's energy are dropped.
NEGLIGIBLE = 1e-8


class Snapshots(NamedTuple):
    velocities: np.ndarray
    readings: np.ndarray
    inflows: np.ndarray


def simulate(channel: Channel, instants: int) -> Snapshots:
    """The developed flow at each inflow, with the readings of this many instants after each snapshot."""
    unit, parts = channel.run(channel.stirred(INFLOWS[0]), INFLOWS[0], SETTLING)[0][-1] / INFLOWS[0], []
    for inflow in INFLOWS:
        settled = channel.run(inflow * unit, inflow, SETTLING)[0][-1]
        run = channel.run(settled, inflow, RECORDED)
        velocities, readings = following(*run, instants)
        parts.append((velocities, readings, np.full(len(velocities), inflow)))
        unit = run[0][-1] / inflow
    return Snapshots(*map(np.concatenate, zip(*parts, strict=True)))


def estimate(channel: Channel, snapshots: Snapshots, readings: Readings) -> Estimate:
    readings = readings.widened(snapshots.readings[readings.nearest(snapshots.readings)])
    count, anomalies = len(snapshots.inflows), snapshots.velocities - snapshots.velocities.mean(axis=0)
    gram = np.tensordot(anomalies, [channel.spaces.mass(u) for u in anomalies], ((1, 2), (1, 2)))
    energies, mixes = np.linalg.eigh(gram)
    # A column mixes the snapshots into a mode, of the size at which its amplitude has unit variance.
    mixes = mixes[:, energies > NEGLIGIBLE * energies[-1]] / np.sqrt(count)
    mean = snapshots.readings.mean(axis=0)
    seen = mixes.T @ readings.whitened(snapshots.readings - mean).reshape(count, -1)
    misfit = readings.whitened(readings.values - mean).ravel()
    shares = 1 / count + mixes @ np.linalg.solve(np.eye(len(seen)) + seen @ seen.T, seen @ misfit)
    return Estimate(channel.field(np.tensordot(shares, snapshots.velocities, 1)), float(shares @ snapshots.inflows))
