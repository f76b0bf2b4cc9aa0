"""One kind of reading, at some places and times."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from fdcarleman.basis import PAPER_ORDER
from fdcarleman.flow.saddle import TaylorHood
from fdcarleman.observe.noise import Noise
from fdcarleman.observe.spans import common_level
from fdcarleman.runtime.arrays import share

#: A function from this rank's nodal velocities, (nodes, d, ...), and pressures, (nodes, ...), to (channels, ...).
Operator = Callable[[np.ndarray, np.ndarray], np.ndarray]
# A steady reading shows no scatter, so its noise is first taken as this share of the signal. The residual may add more.
USUAL_NOISE = 0.01


class Observation(ABC):
    """These are scalar channels of one kind. A new kind needs a `name` and an `operator`, and may leave the rest.

    The `samples` have the shape (times, channels), with NaN in their gaps.
    """

    name: str
    #: Whether it is a pressure, whose level is free at every time.
    is_pressure = False
    #: Whether it is a stress on the wall, which the elements give less accurately than a field.
    is_stress = False
    #: What gravity adds to the channels, in each of the directions in which it is unknown, as (channels, directions).
    hydrostatics: np.ndarray | None = None
    #: Whether the gradient part of an unknown force adds to the channels.
    feels_force = False
    #: The standard deviation of the noise, for all channels or for each; NaN where it is to be estimated.
    stated_noise: np.ndarray | float = np.nan
    #: The time constant of a first-order lag, for all channels or for each.
    lags: np.ndarray | float = 0.0
    #: The rig's shear, if it has some and these channels read something else.
    shear: Observation | None = None
    #: Whether it shows the fast decays that the Stokes modes lack. These make much stress, but little velocity.
    feels_fast_decays = True
    #: The powers of the viscosity, and of the shear sensors' common gain, that multiply its readings.
    powers = (0.0, 0.0)
    #: A factor on the variance of the model error, for all channels or for each.
    error_factors: np.ndarray | float = 1.0
    #: The model error is that of readings of this size at least.
    least_size = 0.0

    def __init__(self, times: np.ndarray, samples: np.ndarray) -> None:
        self.times, self.samples = times, samples

    @abstractmethod
    def operator(self, spaces: TaylorHood) -> Operator:
        """Return what the channels read of a state. It must be linear, and give the same on every rank."""

    def slopes(self, spaces: TaylorHood) -> list[Operator]:
        """Return the operator's derivatives in each direction in which a sensor may be off its stated place."""
        return []

    def taken_off(self, times: np.ndarray) -> np.ndarray | float:
        """Return a known part of the signal that the samples lack, as (channels, times). Gains act on it too."""
        return 0.0

    def shared_size(self, times: np.ndarray) -> np.ndarray | float:
        """Return the size of another quantity whose error these channels share, in their own units, at each time."""
        return 0.0

    def position(self, channel: int) -> np.ndarray | None:
        """Return the place of a channel's sensor, if it has one."""
        return None

    @cached_property
    def noise(self) -> Noise:
        """The noise has its stated size, or else that of what a smooth curve in time leaves of the samples."""
        return self.estimated_noise().with_sizes(self.stated_noise + np.zeros(self.samples.shape[1]))

    def estimated_noise(self) -> Noise:
        if len(self.times) == 1:
            size = USUAL_NOISE**2 * np.nanmean(self.signal**2)
            return Noise.white(self.times, np.full(self.samples.shape[1], size), self.samples)
        level = self.samples - self.signal if self.is_pressure else None
        return Noise.of(min(PAPER_ORDER, len(self.times) // 2), self.times, self.signal, level)

    @property
    def noise_level(self) -> float:
        """This is the root mean square of the noise over that of the readings."""
        return float(np.sqrt(share(np.nansum(self.noise.leftover**2), np.nansum(self.samples**2))))

    @cached_property
    def signal(self) -> np.ndarray:
        """These are the samples, without the free level of a pressure."""
        return self.samples - common_level(self.times, self.samples) if self.is_pressure else self.samples

    def rows(self, begin: float, end: float) -> slice:
        """Return the samples between two times. One at `begin` belongs to the part before, if there is one."""
        first, last = np.searchsorted(self.times, [begin, end], side="right")
        return slice(first if begin else 0, last)

    def during(self, begin: float, end: float) -> Self | None:
        """Return the part between two times, with the whole record's noise; or None if it has no reading."""
        rows, noise, part = self.rows(begin, end), self.noise, copy(self)
        part.times, part.samples, part.noise = self.times[rows], self.samples[rows], noise.part(rows)
        part.signal = self.signal[rows]
        return None if np.isnan(part.samples).all() else part
