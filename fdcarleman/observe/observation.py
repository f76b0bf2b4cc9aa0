"""One kind of reading, at some places and times."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fdcarleman.basis import PAPER_ORDER
from fdcarleman.observe.model_error import ModelError
from fdcarleman.observe.noise import Noise
from fdcarleman.observe.spans import mean_of_present
from fdcarleman.runtime.arrays import share

if TYPE_CHECKING:
    from fdcarleman.flow.saddle import TaylorHood


#: From this rank's nodal velocities, (nodes, d, ...), and pressures, (nodes, ...), to readings, (channels, ...).
Operator = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Observation(ABC):
    """Scalar channels of one kind. A new kind needs a `name` and an `operator`, and may leave the rest as it is.

    `samples` has the shape (times, channels), with NaN in its gaps. Readings that are yet to be simulated have none.
    """

    name: str
    #: Whether it is a pressure, whose level is free at every time, and to which an unknown force adds a steady part.
    is_pressure = False
    #: Whether it was measured as a stress, and so grows with the viscosity.
    is_stress = False
    #: A factor on the variance of the model's error, for all channels or for each.
    error_factors: np.ndarray | float = 1.0
    #: The model's error is that of readings of this size at least.
    least_size = 0.0
    #: That of the channels' constant offsets, as far as it is known before any fit.
    offset_variance = 0.0
    #: The highest degree of the time polynomials that are taken for signal, and not for noise.
    order: int | None = None

    def __init__(self, times: np.ndarray | None = None, samples: np.ndarray | None = None) -> None:
        self.times = np.empty(0) if times is None else times
        self.samples = np.empty((0, 0)) if samples is None else samples

    @abstractmethod
    def operator(self, spaces: TaylorHood) -> Operator:
        """What the channels read of a state. It is linear, and gives the same on every rank."""

    def slopes(self, spaces: TaylorHood) -> list[Operator]:
        """The operator's derivatives in each direction in which a sensor may be off its stated place."""
        return []

    def taken_off(self, times: np.ndarray) -> np.ndarray | float:
        """A known part of the sensors' signal that the samples lack, (channels, times). Gains act on that too."""
        return 0.0

    @cached_property
    def noise(self) -> Noise:
        """What the Ψ_n leave of the samples."""
        order = self.order or min(PAPER_ORDER, len(self.times) // 2)
        return Noise.of_record(order, self.times, self.samples, self.offset_variance, self.is_pressure)

    @property
    def noise_level(self) -> float:
        """The root mean square of the noise over that of the readings."""
        return float(np.sqrt(share(np.nansum(self.noise.leftover**2), np.nansum(self.samples**2))))

    def mean_squares(self, times: np.ndarray) -> np.ndarray:
        """Of each channel's readings in the step that ends at each of these times, of shape (steps, channels)."""
        samples = self.samples - mean_of_present(self.samples, axis=1) if self.is_pressure else self.samples
        edges = np.searchsorted(self.times, np.r_[0, times]).clip(max=len(self.times) - 1)
        return np.array([mean_of_present(samples[a : b + 1] ** 2)[0] for a, b in zip(edges, edges[1:], strict=False)])

    def covariance(self, times: np.ndarray, model_error: ModelError, calibration: np.ndarray | None) -> np.ndarray:
        """For each channel, that of the errors at these times which no averaging of samples removes.

        `calibration` is a square root of what gains, places and offsets add, of shape (channels, times, any).
        """
        covariance = model_error.covariance(times, self.mean_squares(times), self.least_size)
        covariance = np.reshape(self.error_factors, (-1, 1, 1)) * covariance + self.offset_variance
        return covariance if calibration is None else covariance + calibration @ calibration.swapaxes(1, 2)
