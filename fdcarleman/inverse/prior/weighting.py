"""The weights that the readings' noise and the model's error earn them in the default method."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fdcarleman.inverse.carleman.probes import ProbeData
from fdcarleman.inverse.carleman.weighting import Weighting
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.observe.model_error import FAST_SHARE, ModelError, corner_factors
from fdcarleman.observe.probes import ProbeObservation
from fdcarleman.observe.readings import Readings
from fdcarleman.observe.tolerances import FAINT_SHARE, LEAST_NOISE, LEAST_VARIANCE_SHARE
from fdcarleman.runtime.arrays import share

# A flow that starts with shear grows a boundary layer, which many fast modes make up, all in step. They have this
# share of that shear.
BOUNDARY_LAYER = 0.5


class NoiseWeighting(Weighting):
    """The inverse covariance of the coefficients, scaled so that the signal keeps its integral over the wall."""

    def __init__(
        self,
        readings: Readings,
        sensors: Sensors,
        N: int,
        tolerance: float,
        size: int | None,
        model_error: ModelError,
        flux_share: float,
        probes: Sequence[ProbeObservation] = (),
    ) -> None:
        super().__init__(readings, sensors, N, tolerance, size, probes)
        self.transient_flux_share = flux_share
        precision, scale = self._precision(self.first.du_dn, model_error)
        self.time_matrix = scale * precision
        for one in self.probes:
            one.time_matrix = scale * _probe_precision(one, float(model_error.share()))

    def _weighted(self, name: str, design: np.ndarray, counted: np.ndarray) -> np.ndarray:
        return self._noise[name].weighted(design, counted)

    def _by_sensor(self, name: str) -> np.ndarray:
        """Each sensor's variance is blended with the typical one, or one that reads zero would outweigh the rest."""
        shares, variance = self.shares[name], self._noise[name].by_sensor
        return shares / (1 + share(variance, np.median(variance[shares > 0]))) / corner_factors(self._sensors)

    def _precision(self, du_dn: np.ndarray, model_error: ModelError) -> tuple[np.ndarray, float]:
        """That of a typical sensor, and the factor on it."""
        weights = self.by_sensor["du_dn"] / self.by_sensor["du_dn"].sum()
        signal = np.einsum("s,skd,sld->kl", weights, du_dn, du_dn) / du_dn.shape[2]
        identity = np.eye(len(signal))
        if not signal.any():
            return identity, 1.0
        variance = self._noise["du_dn"].by_sensor / np.maximum(self.shares["du_dn"], LEAST_VARIANCE_SHARE)
        covariance = weights @ variance * np.linalg.inv(self._velocity_fit.gram)
        # No amount of averaging removes the model's errors, in each coefficient and in the whole signal.
        covariance += FAINT_SHARE**2 * signal + LEAST_NOISE**2 * np.trace(signal) * identity
        steady = self.decays(np.zeros(1))[0]
        covariance += self._noise["du_dn"].offset_variance * steady @ steady.T
        fast = self._velocity_fit(model_error.fast_decays(self._times))[0]
        design = self._velocity_fit.design
        # Of the shear at the start, what is still there at the end is a steady flow's.
        instants = np.r_[[design[0] - design[-1]], design]
        sizes = np.sqrt(np.abs(np.einsum("tk,tk->t", instants @ signal, instants)))
        # At their full share the fast decays would cost a rough flow the early readings, which alone show it.
        size = FAST_SHARE / 2 * sizes[1:].max() + BOUNDARY_LAYER * sizes[:2].min()
        covariance += size**2 * fast @ fast.T
        precision = np.linalg.inv(covariance)
        return (precision + precision.T) / 2, np.trace(signal) / np.vdot(precision, signal)


def _probe_precision(probes: ProbeData, model_error: float) -> np.ndarray:
    values, information = probes.coefficients, probes.information
    signal = np.einsum("s,skd,sld->kl", probes.by_probe / probes.by_probe.sum(), values, values) / values.shape[2]
    floor = model_error**2 * signal + LEAST_NOISE**2 * np.trace(signal) * np.eye(len(signal))
    precision = np.linalg.solve(np.eye(len(signal)) + information @ floor, information)
    return (precision + precision.T) / 2
