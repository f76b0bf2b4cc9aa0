"""A peer on open flows: strong-constraint 4D-Var over the initial velocity and the size of the inflow. Serial.

The cost and the search are those of fourdvar.py. A lasting flow needs hundreds of steps, on which a tape would cost far
more than the arithmetic, so the adjoint is the channel's own. The prior is a hybrid: a smooth divergence-free field,
plus the variations of the run-up from which the background is taken.
"""

from __future__ import annotations

from itertools import islice
from typing import NamedTuple

import numpy as np

from benchmarks.channel import TOLERANCE, Channel, Estimate, Readings, following

#: The instants in the window. In twenty, the given inflow's peak travels the channel's width.
INSTANTS = 10
#: The passages of the channel in each of the run-up's two parts.
SETTLING = 1.0
#: Those that are then searched for the background.
RECORDED = 0.6
#: The prior's deviation of the inflow, over the given one.
INFLOW_DEVIATION = 0.03
#: That of the smooth field, over the inflow's peak.
SMOOTH_DEVIATION = 0.05
#: That field's smoothing length, over the channel's width.
SMOOTHING = 0.07
#: The share of the run-up's variations by which the background may be wrong.
VARIATION = 0.3
#: A trial flow has blown up at this many times the inflow's peak.
BLOWN_UP = 10


class Background(NamedTuple):
    velocity: np.ndarray
    inflow: float
    readings: np.ndarray
    snapshots: np.ndarray


def run_up(channel: Channel, readings: Readings) -> Background:
    """The instant of a run-up that fits best. Halfway, its inflow is scaled to suit the measured shear."""
    velocities, simulated = channel.run(channel.stirred(1.0), 1.0, SETTLING)
    measured, modelled = (
        np.linalg.norm(values[-len(readings.values) :, :, :2].mean(axis=0), axis=1)
        for values in (readings.values, simulated)
    )
    inflow = float(np.clip(np.median(measured / modelled), 1 - TOLERANCE, 1 + TOLERANCE))
    settled = channel.run(inflow * velocities[-1], inflow, SETTLING)[0][-1]
    snapshots, simulated = following(*channel.run(settled, inflow, RECORDED), len(readings.values))
    best = readings.nearest(simulated)
    return Background(snapshots[best], inflow, simulated[best], snapshots)


class OpenFourDVar:
    """The cost and its gradient. x has the inflow, an amplitude for each snapshot, and white noise to be smoothed."""

    def __init__(self, channel: Channel, readings: Readings, background: Background) -> None:
        self.channel, self.readings, self.background = channel, readings.widened(background.readings), background
        snapshots = background.snapshots
        # Each column changes the start. The first scales it with the inflow, so that it still meets the wall.
        variations = VARIATION * (snapshots - snapshots.mean(axis=0)) / np.sqrt(len(snapshots))
        self._columns = np.array([INFLOW_DEVIATION * background.velocity / background.inflow, *variations])
        self._smoother = channel.stokes(1.0, (SMOOTHING * channel.width) ** 2)
        self._white = np.sqrt(channel.spaces.scalar_mass.getDiagonal().array)[:, None]
        sample = self._smoothed(self._white * np.random.default_rng(0).standard_normal(background.velocity.shape))
        size = np.sqrt(np.vdot(sample, channel.spaces.mass(sample)) / channel.spaces.volume)
        self._white *= SMOOTH_DEVIATION * channel.peak / size
        self.size = len(self._columns) + background.velocity.size

    def _smoothed(self, load: np.ndarray) -> np.ndarray:
        """A symmetric map to divergence-free fields that vanish on the wall, with a Matérn spectrum."""
        return self._smoother.solve(self.channel.spaces.mass(self._smoother.solve(load)[0]))[0]

    def cost(self, x: np.ndarray) -> float:
        """One forward sweep."""
        channel, (amplitudes, noise) = self.channel, np.split(x, [len(self._columns)])
        start = self.background.velocity + np.tensordot(amplitudes, self._columns, 1)
        start += self._smoothed(self._white * noise.reshape(start.shape))
        self._x, self._inflow, self._velocities = x, self.background.inflow + INFLOW_DEVIATION * x[0], [start]
        simulated, steps = [], channel.steps * len(self.readings.values)
        for step, (u, p) in enumerate(islice(channel.states(start, self._inflow), steps), 1):
            if abs(u).max() > BLOWN_UP * channel.peak:
                return np.inf
            self._velocities.append(u)
            if step % channel.steps == 0:
                simulated.append(channel.read(u, p))
        self._residual = self.readings.whitened(np.array(simulated) - self.readings.values)
        return float(np.sum(self._residual**2) + x @ x) / 2

    def gradient(self) -> np.ndarray:
        """One adjoint sweep: the gradient at the x last given to `cost`."""
        start, inflow = self.channel.adjoint(self._velocities, self.readings.whitened(self._residual))
        amplitudes = np.tensordot(self._columns, start, 2)
        amplitudes[0] += INFLOW_DEVIATION * inflow
        return self._x + np.r_[amplitudes, (self._white * self._smoothed(start)).ravel()]

    def estimate(self) -> Estimate:
        """For the x last given to `cost`."""
        return Estimate(self.channel.field(self._velocities[0]), self._inflow)
