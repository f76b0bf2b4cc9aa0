"""A data set made dimensionless, and cut to the part of the window that remembers the start."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fdcarleman.data import BoundaryData
from fdcarleman.errors import InputError
from fdcarleman.mesh.wall.geometry import search_tree
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.observe.scales import Scales
from fdcarleman.observe.spans import mean_of_present
from fdcarleman.observe.tolerances import ROUNDING_SHARE
from fdcarleman.runtime.arrays import columns

# In units of L²/ν. By then the slowest mode of a square has decayed by e^-26.
HORIZON = 2.0
# Times that differ by this share of the window do so only by the clock's rounding.
CLOCK_ROUNDING = 1e-6
# A probe across the wall sees little of the shear, which lies along it. It must have this cosine with the wall.
LEAST_ALIGNMENT = 0.3


@dataclass(frozen=True)
class Readings:
    """A quantity that the rig lacks is all gaps, but for dp_dn and u."""

    times: np.ndarray
    points: np.ndarray
    du_dn: np.ndarray
    p: np.ndarray
    dp_dn: np.ndarray | None
    #: None on still walls.
    u: np.ndarray | None
    #: For each sensor, the one direction along which du_dn is known; NaN where all of it is.
    directions: np.ndarray
    #: Whether du_dn is a stress over the viscosity, and so changes with it.
    from_stress: bool
    #: Whether the data go on past the horizon.
    cut: bool
    #: The screen takes gauge + gravity · x off the pressure, so that neither swamps its variation.
    gravity: np.ndarray
    gauge: float = 0.0
    #: For each quantity, the variance of the sensors' constant offsets.
    offsets: dict[str, float] = field(default_factory=dict)
    #: What has been taken off a stress on a moving wall to leave du_dn, of the same shape.
    wall_term: np.ndarray | None = None
    #: The peak speed that any probes inside the fluid read at each time.
    probe_speeds: np.ndarray | float = 0.0

    @classmethod
    def of(cls, data: BoundaryData, scales: Scales, horizon: float = HORIZON) -> Readings:
        times = (data.times - data.times[0]) / scales.time
        kept = slice(int(np.searchsorted(times, horizon * (1 + CLOCK_ROUNDING))))
        gaps = np.full((len(times[kept]), *data.points.shape), np.nan)
        moving = data.u is not None and bool(np.nan_to_num(data.u).any())
        shear_unit = (data.stress_viscosity or scales.viscosity) / scales.viscosity * scales.time
        with np.errstate(over="ignore"):  # a sentinel may be the largest double
            return cls(
                times[kept],
                scales.positions(data.points),
                gaps if data.du_dn is None else data.du_dn[kept] * shear_unit,
                gaps[..., 0] if data.p is None else data.p[kept] / scales.pressure,
                None if data.dp_dn is None else data.dp_dn[kept] / scales.force,
                data.u[kept] / scales.speed if data.u is not None and moving else None,
                gaps[0] if data.directions is None else data.directions,
                data.stress_viscosity is not None,
                len(times[kept]) < len(times),
                np.zeros(data.points.shape[1]),
            )

    def completed(self, normals: np.ndarray) -> Readings:
        """On a still 2D wall the shear lies along the wall, so a probe in any one direction gives all of it."""
        if normals.shape[1] == 3 or self.u is not None or np.isnan(self.directions).all():
            return self
        tangents = normals[:, ::-1] * [1, -1]
        alignment = np.einsum("si,si->s", self.directions, tangents)
        along = np.abs(alignment) > LEAST_ALIGNMENT
        du_dn = self.du_dn.copy()
        sizes = np.einsum("tsi,si->ts", du_dn[:, along], self.directions[along]) / alignment[along]
        du_dn[:, along], du_dn[:, np.abs(alignment) <= LEAST_ALIGNMENT] = sizes[..., None] * tangents[along], np.nan
        return replace(self, du_dn=du_dn, directions=np.full_like(self.directions, np.nan))

    def as_probed(self, du_dn: np.ndarray) -> np.ndarray:
        """What these probes would read of a shear of shape (times, sensors, d)."""
        along = np.einsum("tsi,si,sj->tsj", du_dn, self.directions, self.directions)
        return np.where(np.isnan(along), du_dn, along)

    def without_wall_term(self, term: np.ndarray) -> Readings:
        """From a stress over the viscosity to ∂u/∂n. The term may go on past these times."""
        term = self.as_probed(term[: len(self.times)])
        return replace(self, du_dn=self.du_dn - term, wall_term=term)

    def levelled_like(self, other: Readings, sensors: Sensors) -> Readings:
        """With the other's gauge and gravity taken off the pressure, in place of its own."""
        slope = self.gravity - other.gravity
        p = self.p + (self.gauge - other.gauge) + sensors.points @ slope
        dp_dn = None if self.dp_dn is None else self.dp_dn + sensors.normals @ slope
        return replace(self, p=p, dp_dn=dp_dn, gravity=other.gravity, gauge=other.gauge)

    def without_gain(self, gain: float, is_driven: bool) -> Readings:
        """Of the shear against the pressure. Unless the walls set the flow's size, each is taken to have half."""
        on_shear, term = gain if is_driven else np.sqrt(gain), 0.0 if self.wall_term is None else self.wall_term
        scaled: dict[str, Any] = {name: y * gain / on_shear for name, y in self.quantities.items()}
        return replace(self, **scaled | {"du_dn": (self.du_dn + term) / on_shear - term})

    def with_viscosity(self, factor: float) -> Readings:
        """The same readings in the units of a viscosity that is this many times larger."""
        divisors = {"du_dn": factor ** (1 + self.from_stress), "p": factor**2, "dp_dn": factor**2}
        scaled: dict[str, Any] = {name: y / divisors[name] for name, y in self.quantities.items()}
        if self.wall_term is not None:  # the wall's motion is no stress, and scales as a rate
            scaled["wall_term"] = self.wall_term / factor
            scaled["du_dn"] += self.wall_term / divisors["du_dn"] - scaled["wall_term"]
        return replace(
            self,
            **scaled,
            times=self.times * factor,
            u=None if self.u is None else self.u / factor,
            probe_speeds=self.probe_speeds / factor,
            gravity=self.gravity / factor**2,
            gauge=self.gauge / factor**2,
            offsets={name: variance / divisors[name] ** 2 for name, variance in self.offsets.items()},
        )

    @property
    def quantities(self) -> dict[str, np.ndarray]:
        return {name: y for name in ("du_dn", "p", "dp_dn") if (y := getattr(self, name)) is not None}

    @cached_property
    def counts(self) -> dict[str, int]:
        """The number of sensors that read each quantity."""
        return {name: int((~columns(np.isnan(y).all(axis=0)).all(axis=1)).sum()) for name, y in self.quantities.items()}

    @property
    def alive(self) -> np.ndarray:
        """Whether each sensor read anything."""
        return ~np.isnan(self.du_dn).all(axis=(0, 2)) | ~np.isnan(self.p).all(axis=0)

    @property
    def has_cauchy_data(self) -> bool:
        """Whether there are both the pressure and the whole shear, as the least-squares steps need."""
        return bool(self.counts["du_dn"] and self.counts["p"] and np.isnan(self.directions).all())

    @cached_property
    def sampled(self) -> np.ndarray:
        """Whether any sensor has a reading of du_dn, or of p if there is no du_dn, at each time."""
        return ~np.isnan(columns(self.du_dn if self.counts["du_dn"] else self.p)).all(axis=1)

    @cached_property
    def peak_shear(self) -> float:
        """The largest root mean square of du_dn over the wall: a Reynolds number that the readings show.

        Without shear it is that of the pressure's variation along the wall, which is as large in a slow flow.
        So is the speed at any probes.
        """
        if not self.counts["du_dn"]:
            return max(self.peak_pressure, float(np.max(self.probe_speeds)))
        squares = columns(self.du_dn) ** 2
        present = np.maximum((~np.isnan(squares)).sum(axis=1), 1) / self.du_dn.shape[2]
        return float(np.sqrt((np.nansum(squares, axis=1) / present).max()))

    @cached_property
    def peak_pressure(self) -> float:
        """The largest root mean square of the pressure's variation along the wall."""
        squares = mean_of_present((self.p - mean_of_present(self.p, axis=1)) ** 2, axis=1)
        return float(np.sqrt(np.nan_to_num(squares).max()))

    def require_samples(self, N: int) -> None:
        if (count := int(self.sampled.sum())) <= N:
            raise InputError(f"too few time samples for N = {N}: {N + 1} are needed, and the data have {count}")

    def order_like(self, other: Readings) -> np.ndarray | None:
        """The indices that put these sensors in the other's order; None unless sensors, times and kinds agree."""
        if self.du_dn.shape != other.du_dn.shape or (self.u is None) != (other.u is None):
            return None
        if not np.allclose(self.times, other.times, rtol=0, atol=CLOCK_ROUNDING * other.times[-1]):
            return None
        if np.allclose(self.points, other.points, rtol=0, atol=ROUNDING_SHARE):
            return np.arange(len(self.points))
        distances, order = search_tree(self.points).query(other.points)
        return None if distances.max() > ROUNDING_SHARE or len(set(order)) < len(order) else order

    def of_sensors(self, order: np.ndarray) -> Readings:
        series: dict[str, Any] = {name: y[:, order] for name, y in self.quantities.items()}
        u = None if self.u is None else self.u[:, order]
        return replace(self, points=self.points[order], directions=self.directions[order], u=u, **series)
