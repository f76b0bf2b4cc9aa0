"""Time steps that follow the viscous decay of a start, the flow's own changes, the walls and the readings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fdcarleman.assimilate.model import Model
from fdcarleman.flow.bdf import next_time
from fdcarleman.flow.sweep import LINEAR_SPEED
from fdcarleman.observe.glitches import SCATTERS
from fdcarleman.observe.spans import mean_of_present, span_means
from fdcarleman.problem.resolution import FASTEST_MODE
from fdcarleman.runtime.arrays import peak, share

# A step is at most this share of the time so far, which follows decays of every rate alike to about 0.2%.
GROWTH = 0.18
# The time so far counts from before the start, by this many decay times of the fastest mode.
HEAD_START = 0.72
# In one step the fastest fluid travels no further than this, or the step would damp a disturbance that grows.
TRAVEL = 0.1
# A stream washes its disturbances out, so it may travel this far. But BDF3 amplifies those as short as the travel,
# and viscosity damps them less as the travel times the Reynolds number grows. So that product has the second bound.
OPEN_TRAVEL, DAMPED_TRAVEL = 1.0, 80.0
# In one step the flow, the walls and the readings change by no more than this share of their size.
CHANGE = 0.1
# The readings of an open rig, which follow the flow's acceleration, may change this many times as much.
OPEN_SLACK = 2.0
# Steps change their length by this factor at a time, so that several in a row can share a factorisation.
STEP_FACTOR = 1.5
# The readings' change is averaged over blocks of this many, so that a brief event shows in a long window.
BLOCK_READINGS = 200


@dataclass(frozen=True)
class StepLimit:
    """A flow allows steps no longer than `lengths` at the `times`. Beyond those it goes on as it was."""

    model: Model
    #: A factor on all steps, for a run that need only be rough.
    stride: float = 1.0
    #: The decay rate of the fastest mode that the start may hold.
    fastest_rate: float = FASTEST_MODE
    #: Whether the steps must let any disturbance grow, however small it is as yet.
    is_strict: bool = False
    times: np.ndarray = field(default_factory=lambda: np.zeros(1))
    lengths: np.ndarray = field(default_factory=lambda: np.full(1, np.inf))

    def at_speeds(self, times: np.ndarray, speeds: np.ndarray) -> StepLimit:
        """Return the limit of a flow of which only the peak speeds are known."""
        experiment, travel = self.model.experiment, np.full(len(speeds), TRAVEL)
        speeds = np.maximum(speeds - LINEAR_SPEED / 2, np.finfo(float).eps)
        if experiment.is_vessel:  # its elements cannot hold such short disturbances
            travel[:] = OPEN_TRAVEL
        elif experiment.is_open and not self.is_strict:
            travel = np.clip(DAMPED_TRAVEL / speeds, TRAVEL, OPEN_TRAVEL)
        return replace(self, times=times, lengths=travel / speeds)

    def following(self, times: np.ndarray, states: np.ndarray) -> StepLimit:
        """Return the limit of a flow that has a state in each row."""
        equations, walls = self.model.equations, self.model.walls
        speeds = np.array([equations.speed(state) for state in states])
        limit, least = self.at_speeds(times, speeds), max(walls.speed, walls.may_change * speeds.max(), 1)
        for n in range(1, len(times)):
            rate = equations.speed(states[n] - states[n - 1]) / (times[n] - times[n - 1])
            limit.lengths[n] = min(limit.lengths[n], share(CHANGE * max(speeds[n], least), rate))
        return limit

    def __call__(self, t: float) -> float:
        so_far = t + min(HEAD_START / self.fastest_rate, self.lengths[0])
        stretch = self.model.equations.slack * self.stride
        return stretch * min(GROWTH * so_far, 1 / np.interp(t, self.times, 1 / self.lengths))

    def is_met(self, times: np.ndarray) -> bool:
        """Tell whether these steps are short enough still."""
        return all(b - a <= STEP_FACTOR * self(a) for a, b in zip(times, times[1:], strict=False))

    def steps(self, past: Sequence[float] | np.ndarray, end: float, most: int, longest: float = np.inf) -> np.ndarray:
        """Return the past times and then new ones, up to the end or as far as `most` steps reach."""
        times = list(past)
        while times[-1] < end and len(times) < len(past) + most:
            # The first steps have a low order, so they are short beside a short window too.
            wanted = min(self(times[-1]), longest, GROWTH * (times[-1] + end / 50))
            wanted = min(wanted, STEP_FACTOR * (times[-1] - times[-2])) if len(times) > 1 else wanted
            length = STEP_FACTOR ** np.floor(np.log(wanted) / np.log(STEP_FACTOR) + 0.51)
            step, left = next_time(times, length) - times[-1], end - times[-1]
            times.append(end if left <= step else times[-1] + min(step, left / 2))
        return np.array(times)


class Pace:
    """This finds steps that follow what the walls do, as far as that is given or shows in the readings."""

    def __init__(self, model: Model) -> None:
        self._model, self._series = model, []
        for one in model.observations:
            signal = one.signal
            size = max(_mean_square(signal), one.least_size**2)
            self._series += [(one, signal / np.sqrt(size))] if size else []

    def longest(self, begin: float, step: float, count: int) -> float:
        """Return this step, or a shorter one, of which so many from `begin` on are short enough."""
        model, end = self._model, self._model.experiment.readings.times[-1]
        if not model.walls.may_change:
            return np.inf
        shortest = np.median(np.diff(model.experiment.readings.times))
        while step > shortest and not self._resolves(step, begin, min(begin + count * step, end)):
            step /= STEP_FACTOR
        # A wall that jumps is never resolved, and costs only a few such cuts.
        for _ in range(4):
            if not self._follows_walls(step, np.linspace(begin, min(begin + count * step, end), 4 * count)):
                step /= STEP_FACTOR
        return step

    def _follows_walls(self, step: float, times: np.ndarray) -> bool:
        walls = self._model.walls
        if walls.steady:
            return True
        changes = np.abs(np.diff([walls.at(t) for t in times], axis=0)).max(axis=0)
        allowed = self._model.equations.slack * CHANGE * walls.speed * (times[1] - times[0])
        return bool(step * peak(self._model.comm, changes) <= allowed)

    def _resolves(self, step: float, begin: float, end: float) -> bool:
        for observation, signal in self._series:
            times, part = observation.times[rows := observation.rows(begin, end)], signal[rows]
            if len(times) < 2 or (longest := int(step * (len(times) - 1) / np.ptp(times))) < 2:
                continue
            # Successive readings differ by their noise. The shorter lags show an oscillation that a step would skip.
            lags = np.unique(np.geomspace(1, longest, longest.bit_length() + 1).round().astype(int))
            noise = _mean_square(np.diff(part, axis=0)) * (1 + SCATTERS / np.sqrt(BLOCK_READINGS))
            if (
                max(_largest_mean_square(part[lag:] - part[:-lag]) for lag in lags[1:]) - noise
                > (CHANGE * (OPEN_SLACK if self._model.experiment.is_open else 1)) ** 2
            ):
                return False
        return True


def _largest_mean_square(values: np.ndarray) -> float:
    squares = values[~np.isnan(values)] ** 2
    starts = np.linspace(0, len(squares), max(len(squares) // BLOCK_READINGS, 1), endpoint=False).astype(int)
    return float(span_means(squares, starts).max()) if len(squares) else 0.0


def _mean_square(values: np.ndarray) -> float:
    return float(np.nan_to_num(mean_of_present(values.ravel() ** 2))[0])
