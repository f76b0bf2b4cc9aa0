"""The wall's readings in units of L and L²/ν, and what they show of the flow's strength."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fdcarleman.data import BoundaryData
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.observe.scales import Scales
from fdcarleman.observe.spans import COURSE_SPANS, mean_of_present, span_means, spans
from fdcarleman.runtime.arrays import columns

# A flow has forgotten its start after this time. The slowest mode of a square has then decayed by e^-26.
HORIZON = 2.0
# Times that differ by this share of the window do so only by the clock's rounding.
CLOCK_ROUNDING = 1e-6
# A probe across the wall sees little of the shear, which lies along it. It must have this cosine with the wall.
LEAST_ALIGNMENT = 0.3


@dataclass(frozen=True)
class Readings:
    """These are the wall's readings in viscous units. An unmeasured du_dn or p is all NaN, and dp_dn or u is None."""

    times: np.ndarray
    du_dn: np.ndarray
    p: np.ndarray
    dp_dn: np.ndarray | None
    #: The wall's measured velocity, or None if it is at rest.
    u: np.ndarray | None
    #: For each sensor, the one direction along which du_dn is known; NaN where all of it is.
    directions: np.ndarray
    #: Whether du_dn is a stress over the viscosity, and so changes with it.
    from_stress: bool
    #: The screen takes gauge + gravity · x off the pressure, so that neither swamps its variation.
    gravity: np.ndarray
    gauge: float = 0.0
    #: What has been taken off a stress on a moving wall to leave du_dn, of the same shape.
    wall_term: np.ndarray | None = None
    #: The peak speed that any probes inside the fluid read at each time.
    probe_speeds: np.ndarray | float = 0.0
    #: By quantity, the standard deviation of each sensor's noise; NaN where it is not stated.
    noise: dict[str, np.ndarray] = field(default_factory=dict)
    #: Each sensor's time constant.
    lag: np.ndarray | float = 0.0

    @classmethod
    def of(cls, data: BoundaryData, scales: Scales) -> Readings:
        gaps = np.full((len(data.times), *data.points.shape), np.nan)
        moving = data.u is not None and bool(np.nan_to_num(data.u).any())
        shear_unit = (data.stress_viscosity or scales.viscosity) / scales.viscosity * scales.time
        units = {"du_dn": 1 / shear_unit, "p": scales.pressure, "dp_dn": scales.force}
        with np.errstate(over="ignore"):  # a sentinel may be the largest double
            return cls(
                (data.times - data.times[0]) / scales.time,
                gaps if data.du_dn is None else data.du_dn * shear_unit,
                gaps[..., 0] if data.p is None else data.p / scales.pressure,
                None if data.dp_dn is None else data.dp_dn / scales.force,
                data.u / scales.speed if data.u is not None and moving else None,
                gaps[0] if data.directions is None else data.directions,
                data.stress_viscosity is not None,
                np.zeros(data.points.shape[1]),
                noise={name: data.noise[name] / unit for name, unit in units.items() if name in data.noise},
                lag=0.0 if data.lag is None else data.lag / scales.time,
            )

    def completed(self, normals: np.ndarray) -> Readings:
        """Recover the whole shear from one-directional sensors on a still 2D wall, where it must be tangential."""
        if normals.shape[1] == 3 or self.u is not None or np.isnan(self.directions).all():
            return self
        tangents = normals[:, ::-1] * [1, -1]
        alignment = np.einsum("si,si->s", self.directions, tangents)
        along = np.abs(alignment) > LEAST_ALIGNMENT
        du_dn = self.du_dn.copy()
        sizes = np.einsum("tsi,si->ts", du_dn[:, along], self.directions[along]) / alignment[along]
        du_dn[:, along], du_dn[:, np.abs(alignment) <= LEAST_ALIGNMENT] = sizes[..., None] * tangents[along], np.nan
        noise = {name: y / np.where(along & (name == "du_dn"), np.abs(alignment), 1) for name, y in self.noise.items()}
        return replace(self, du_dn=du_dn, directions=np.full_like(self.directions, np.nan), noise=noise)

    def as_probed(self, du_dn: np.ndarray) -> np.ndarray:
        """Project a shear of shape (times, sensors, d) onto the direction of each one-directional sensor."""
        along = np.einsum("tsi,si,sj->tsj", du_dn, self.directions, self.directions)
        return np.where(np.isnan(along), du_dn, along)

    def counted_from(self, gauge: float, gravity: np.ndarray, sensors: Sensors) -> Readings:
        """Return them with another gauge and gravity taken off the pressure."""
        slope = self.gravity - gravity
        dp_dn = None if self.dp_dn is None else self.dp_dn + sensors.normals @ slope
        p = self.p + self.gauge - gauge + sensors.points @ slope
        return replace(self, p=p, dp_dn=dp_dn, gauge=gauge, gravity=gravity)

    def without_wall_term(self, term: np.ndarray) -> Readings:
        """Turn a stress over the viscosity into ∂u/∂n."""
        term = self.as_probed(term)
        return replace(self, du_dn=self.du_dn - term, wall_term=term)

    @property
    def quantities(self) -> dict[str, np.ndarray]:
        return {name: y for name in ("du_dn", "p", "dp_dn") if (y := getattr(self, name)) is not None}

    @cached_property
    def counts(self) -> dict[str, int]:
        """Count the sensors that read each quantity."""
        return {name: int((~columns(np.isnan(y).all(axis=0)).all(axis=1)).sum()) for name, y in self.quantities.items()}

    @property
    def alive(self) -> np.ndarray:
        """Say for each sensor whether it has any reading of du_dn or p."""
        return ~np.isnan(self.du_dn).all(axis=(0, 2)) | ~np.isnan(self.p).all(axis=0)

    @cached_property
    def peak_shear(self) -> float:
        """Return the peak in time of du_dn's root mean square over the wall, which is a Reynolds number in these units.

        Without shear readings, the pressure's variation along the wall or the probes' speed stands in. In a slow flow
        they are of the same size.
        """
        if not self.counts["du_dn"]:
            return max(self.peak_pressure, float(np.max(self.probe_speeds)))
        squares = columns(self.du_dn) ** 2
        present = np.maximum((~np.isnan(squares)).sum(axis=1), 1) / self.du_dn.shape[2]
        return float(np.sqrt((np.nansum(squares, axis=1) / present).max()))

    @cached_property
    def peak_pressure(self) -> float:
        """Return the peak in time of the root mean square of the pressure's variation along the wall."""
        squares = mean_of_present((self.p - mean_of_present(self.p, axis=1)) ** 2, axis=1)
        return float(np.sqrt(np.nan_to_num(squares).max()))

    @cached_property
    def speeds(self) -> tuple[np.ndarray, np.ndarray]:
        """Return times, and the flow's peak speed at each, estimated by Bernoulli, a boundary layer or the probes."""
        starts = spans(self.times, COURSE_SPANS)
        p, shear = (columns(span_means(series, starts)) for series in (self.p, self.du_dn))
        bernoulli = np.sqrt(2 * np.nan_to_num(np.fmax.reduce(p, axis=1) - np.fmin.reduce(p, axis=1)))
        layer = np.nan_to_num(mean_of_present(shear**2, axis=1))[:, 0] ** (1 / 3)
        return self.times[starts], np.maximum.reduce([bernoulli, layer, (self.probe_speeds + 0 * self.times)[starts]])
