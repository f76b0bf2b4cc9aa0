"""One window of the record: the flow that the last one handed on, corrected by this one's readings.

Its unknowns z are standard normal beforehand. They are the amplitudes of the handed-on root, of random forces
that stand for the model's error, and of the jerks of the unknown inflows, whose size the evidence chooses.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fdcarleman.flow.flow import Flow, Variations
from fdcarleman.flow.implicit import LINEAR_SPEED, ORDER, Trajectory
from fdcarleman.flow.other_degree import OtherDegree
from fdcarleman.flow.step_equation import StepFailure
from fdcarleman.flow.tangents import Tangents
from fdcarleman.inference.evidence import Evidence, Prior
from fdcarleman.inference.parameters import MOST_REFITS, SMALL_STEP
from fdcarleman.inference.posterior import SAMPLES
from fdcarleman.inverse.newton.model import Misfit
from fdcarleman.inverse.record.speeds import Speeds
from fdcarleman.observe.calibration import Calibration
from fdcarleman.runtime.arrays import columns, share, total


@dataclass(frozen=True)
class Fixed:
    """What the first window settled for good."""

    misfit: Misfit
    #: With its force and viscosity, and with the unknown inlets at rest.
    flow: Flow
    speeds: Speeds
    #: For each observation.
    gains: Sequence[float]
    calibration: Sequence[Calibration]
    other_degree: OtherDegree
    #: The readings' guess at the peak speed, which sizes the jerks of an inflow that has yet to start.
    guessed_speed: float


@dataclass(frozen=True)
class WindowPrior:
    """The posterior of the last states, from which the backward differences go on."""

    times: np.ndarray
    #: Of shape (times, rows).
    states: np.ndarray
    #: Of shape (times, rows, rank).
    root: np.ndarray
    #: The states that elements of another degree have, with the same corrections for what they read.
    other_states: np.ndarray
    #: Its strengths are those of the jerks.
    prior: Prior


class Window:
    """`states`, `other_states` and `root` are the posterior at all the `times`, which begin with the handed ones."""

    def __init__(self, fixed: Fixed, handed: WindowPrior, steps: np.ndarray, forces: np.ndarray) -> None:
        self._fixed, self._handed, self.times = fixed, handed, np.r_[handed.times, steps]
        self._stepper, rank = fixed.misfit.stepper, handed.root.shape[2]
        jerk = SMALL_STEP * max(self._stepper.wall_speed, SMALL_STEP * fixed.guessed_speed)
        self._blocks = [
            Variations(rank, wall=fixed.speeds.continued(self.times, handed.root)),
            Variations(forces.shape[2], force=forces),
            fixed.speeds.jerks(self.times, jerk),
        ]
        self._misfit, self._kept = fixed.misfit.during(handed.times[-1], steps[-1])
        self._gains = [fixed.gains[k] for k in self._kept]
        self._calibration = [fixed.calibration[k] for k in self._kept]

        self._fit(np.zeros(sum(block.count for block in self._blocks)))
        with suppress(StepFailure):
            for _ in range(MOST_REFITS):  # while the correction is too large to be linear
                change = self._stepper.equation.speed(self._tangents[-1] @ (self.amplitudes - self._point))
                if change < SMALL_STEP * max(self._run.speeds.max(), LINEAR_SPEED):
                    break
                self._fit(self.amplitudes)
        self.states = self._run.states + self._tangents @ (self.amplitudes - self._point)
        self._inverse_root = self._evidence.inverse_root(self.prior)
        self.root = self._tangents @ self._inverse_root
        self.other_states = self._on_other_degree()

    @property
    def excess(self) -> float:
        """The squared misfit and the prior's term, over what sound readings leave."""
        prior = self._evidence.weights(self.prior) @ self.amplitudes**2
        return float(share(self._residual @ self._residual + prior, self.count)) if self.count else 0.0

    def squares(self) -> tuple[float, float]:
        """Of the misfit and of the signal."""
        return float(self._residual @ self._residual), self._likelihood.signal if self._likelihood else 0.0

    def misfits(self) -> dict[int, np.ndarray]:
        """By the number of the observation, the squared misfit of each channel."""
        parts = self._likelihood.split(self._residual) if self._likelihood else []
        return {k: np.sum(part**2, axis=1) for k, part in zip(self._kept, parts, strict=True)}

    def handed_on(self) -> tuple[WindowPrior, np.ndarray, np.ndarray]:
        """With the leading directions in L² only. Also, in the next window's amplitudes: `root`, and the last's."""
        stokes, speeds, root = self._stepper.stokes, self._fixed.speeds, self.root[-ORDER:]
        velocity = stokes.unpacked(root[-1])[0]
        gram = total(stokes.comm, np.tensordot(velocity, stokes.spaces.mass(velocity), ((0, 1), (0, 1))))
        # An inflow's slope is not in one state, and will be in the whole flow a window later.
        rates = speeds.rates(self.times[-ORDER:], root, self.times[-1] - self.times[ORDER - 1])[1:]
        rates = columns(rates.T)
        leading = np.linalg.eigh(gram + stokes.spaces.volume * rates @ rates.T)[1][:, -SAMPLES:]
        # A steady inflow may start to move at any time, so the jerks are never found small at once.
        strengths = np.minimum(self.prior.strengths, np.add(self._handed.prior.strengths, 1))
        prior = replace(self.prior, strengths=tuple(map(int, strengths))) if self.count else self._handed.prior
        handed = WindowPrior(
            self.times[-ORDER:], self.states[-ORDER:], root @ leading, self.other_states[-ORDER:], prior
        )
        return handed, leading, self._inverse_root[: self._blocks[0].count] @ leading

    def _fit(self, point: np.ndarray) -> None:
        """One Gauss-Newton step from this point."""
        flow, history = self._start(self._handed.states, point)
        run = self._stepper.run(flow, self.times, history)
        earlier = np.pad(self._handed.root, ((0, 0), (0, 0), (0, len(point) - self._blocks[0].count)))
        tangents = np.array([*earlier, *Tangents(self._stepper.equation, run, self._blocks, list(earlier))])
        self._point, self._run, self._tangents = point, run, tangents

        own = slice(ORDER - 1, None)
        self._clock = self.times[own] - self.times[ORDER - 1]
        self._likelihood, self.count, self._jacobian = None, 0, np.empty((0, len(point)))
        if self._misfit.observations:
            since = Trajectory(flow, self._clock, run.states[own], run.speeds[own])
            self._likelihood = self._misfit.weighed(since, 0.0, self._calibration)
            by_step = zip(*(self._misfit.read(step) for step in tangents[ORDER:]), strict=True)
            readings = [gain * np.stack(series, axis=1) for gain, series in zip(self._gains, by_step, strict=True)]
            self._jacobian, self.count = self._likelihood.whitened(readings), self._likelihood.count
        self.prior, information = self._handed.prior, self._jacobian.T @ self._jacobian
        weights = partial(_weights, len(point) - self._blocks[-1].count, len(self.times) - ORDER)
        self._evidence = Evidence(information, weights, [self.prior], epsilon=1.0, least_variance=1.0)
        data = self._data(run.states)
        if self.count > 0:
            self.prior = self._evidence.likeliest(data @ self._jacobian, data @ data, self.count, self.prior)
        else:  # in a gap an inflow may do more than it has been seen to, and a steady one too
            self.prior = replace(self.prior, strengths=tuple(min(power - 1, 0) for power in self.prior.strengths))
        self.amplitudes = self._evidence.solve(self.prior, data @ self._jacobian)
        self._residual = data - self._jacobian @ self.amplitudes

    def _on_other_degree(self) -> np.ndarray:
        """Where the other elements cannot follow the flow, they start again from ours, as far off as they were."""
        flow, history = self._start(self._handed.other_states, self._point)
        try:
            states = self._fixed.other_degree.run(flow, self.times, history)
        except StepFailure:
            return self.states + (self._handed.other_states - self._handed.states)[-1]
        amplitudes = self._evidence.solve(self.prior, self._data(states) @ self._jacobian)
        return states + self._tangents @ (amplitudes - self._point)

    def _start(self, states: np.ndarray, point: np.ndarray) -> tuple[Flow, list[np.ndarray]]:
        given, inflow = self._fixed.flow.wall, self._fixed.speeds.continued(self.times, states)
        flow = replace(self._fixed.flow, wall=lambda t: given(t) + inflow(t))
        amounts = np.split(point, np.cumsum([block.count for block in self._blocks[:-1]]))
        for block, amount in zip(self._blocks, amounts, strict=True):
            flow = flow.varied(block, amount)
        return flow, list(states + self._handed.root @ amounts[0])

    def _data(self, states: np.ndarray) -> np.ndarray:
        """What z must explain, by the linear model around the point that these states were run from."""
        if self._likelihood is None:
            return np.empty(0)
        readings = self._misfit.gained(states[ORDER:], self._clock[1:], self._gains)
        return self._likelihood.data - self._likelihood.whitened(readings) + self._jacobian @ self._point


def _weights(fixed: int, steps: int, prior: Prior) -> np.ndarray:
    return np.r_[np.ones(fixed), np.repeat(10.0 ** np.array(prior.strengths), steps)]
