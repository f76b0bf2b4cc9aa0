"""A part of an observation's record, and how short a time step must be to follow it."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from fdcarleman.flow.implicit import FLOW_CHANGE
from fdcarleman.observe.glitches import SCATTERS
from fdcarleman.observe.observation import Observation
from fdcarleman.observe.spans import mean_of_present, span_means

# In one time step the readings may change by as large a share as the flow. That holds in each block of this many
# readings, so that a brief event shows in a long window.
BLOCK_READINGS = 200


def during(observation: Observation, begin: float, end: float) -> Observation | None:
    """On a clock that starts at `begin`, with the whole record's noise. None if it has no reading then."""
    rows, noise, part = _rows(observation, begin, end), observation.noise, copy(observation)
    part.times, part.samples = observation.times[rows] - begin, observation.samples[rows]
    part.noise = replace(noise, times=part.times, in_time=noise.in_time[rows], leftover=noise.leftover[rows])
    part.taken_off = lambda times: observation.taken_off(times + begin)  # type: ignore[method-assign]
    return None if np.isnan(part.samples).all() else part


class Pace:
    """How fast the readings change."""

    def __init__(self, observations: Sequence[Observation]) -> None:
        self._series = []
        for observation in observations:
            samples = observation.samples
            samples = samples - mean_of_present(samples, axis=1) if observation.is_pressure else samples
            size = max(_mean_square(samples), observation.least_size**2)
            self._series += [(observation, samples / np.sqrt(size))] if size else []

    def resolves(self, step: float, begin: float, end: float) -> bool:
        """Whether steps of this length follow the readings between two times."""
        for observation, samples in self._series:
            times, part = observation.times[rows := _rows(observation, begin, end)], samples[rows]
            if len(times) < 2 or (longest := int(step * (len(times) - 1) / np.ptp(times))) < 2:
                continue
            # Successive readings differ by their noise. The shorter lags show an oscillation that a step would skip.
            lags = np.unique(np.geomspace(1, longest, longest.bit_length() + 1).round().astype(int))
            noise = _mean_square(np.diff(part, axis=0)) * (1 + SCATTERS / np.sqrt(BLOCK_READINGS))
            if max(_largest_mean_square(part[lag:] - part[:-lag]) for lag in lags[1:]) - noise > FLOW_CHANGE**2:
                return False
        return True


def _rows(observation: Observation, begin: float, end: float) -> slice:
    """A reading at `begin` belongs to the part before, if there is one."""
    first, last = np.searchsorted(observation.times, [begin, end], side="right")
    return slice(first if begin else 0, last)


def _largest_mean_square(values: np.ndarray) -> float:
    squares = values[~np.isnan(values)] ** 2
    starts = np.linspace(0, len(squares), max(len(squares) // BLOCK_READINGS, 1), endpoint=False).astype(int)
    return float(span_means(squares, starts).max()) if len(squares) else 0.0


def _mean_square(values: np.ndarray) -> float:
    return float(np.nan_to_num(mean_of_present(values.ravel() ** 2))[0])
