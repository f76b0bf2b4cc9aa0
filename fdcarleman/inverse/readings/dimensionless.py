"""A data set made dimensionless, and cut to the part of the window that remembers the start."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdcarleman.data import BoundaryData
from fdcarleman.errors import InputError
from fdcarleman.inverse.readings.scales import Scales
from fdcarleman.runtime.arrays import columns
from fdcarleman.wall.geometry import search_tree

# In units of L²/μ. By then the slowest mode of a square has decayed by e^-26.
HORIZON = 2.0
# Two data sets have the same sensors and times if they agree to these shares of L and of the shortest step.
SAME_PLACE, SAME_TIME = 1e-9, 1e-3
# Late readings are steady if they vary by less than this share of the peak's square, or else if this many or more
# have no greater correlation than this from one to the next.
NEGLIGIBLE, FEWEST_LATE_READINGS, NOISE_CORRELATION = 1e-6, 10, 0.1


@dataclass(frozen=True)
class Readings:
    times: np.ndarray
    points: np.ndarray
    du_dn: np.ndarray
    p: np.ndarray
    dp_dn: np.ndarray | None
    #: None on still walls.
    u: np.ndarray | None
    #: The constant taken off the pressure, so that an absolute pressure does not swamp its variation.
    gauge: float = 0.0
    #: Whether the data go on past the horizon.
    cut: bool = False

    @classmethod
    def of(cls, data: BoundaryData, scales: Scales) -> Readings:
        times = (data.times - data.times[0]) / scales.time
        kept = slice(int(np.searchsorted(times, HORIZON * (1 + NEGLIGIBLE))))
        du_dn, p = data.du_dn, data.p
        du_dn = np.full((len(times), *data.points.shape), np.nan) if du_dn is None else du_dn
        p = (np.full(du_dn.shape[:2], np.nan) if p is None else p)[kept] / scales.pressure
        present = p[~np.isnan(p)]
        gauge = float(present.mean()) if present.size else 0.0
        moving = data.u is not None and bool(np.nan_to_num(data.u).any())
        return cls(
            times[kept],
            scales.positions(data.points),
            du_dn[kept] * scales.time,
            p - gauge,
            None if data.dp_dn is None else data.dp_dn[kept] / scales.force,
            data.u[kept] / scales.speed if data.u is not None and moving else None,
            gauge,
            len(times[kept]) < len(times),
        )

    @property
    def sampled(self) -> np.ndarray:
        """Whether any sensor has a reading of du_dn, at each time."""
        return ~np.isnan(columns(self.du_dn)).all(axis=1)

    @property
    def peak_shear(self) -> float:
        """The largest root mean square of du_dn over the wall: a Reynolds number that the readings show."""
        squares = columns(self.du_dn) ** 2
        present = np.maximum((~np.isnan(squares)).sum(axis=1), 1) / self.du_dn.shape[2]
        return float(np.sqrt((np.nansum(squares, axis=1) / present).max()))

    def require_samples(self, N: int) -> None:
        count = int(self.sampled.sum())
        if count <= N:
            where = f" in the first {HORIZON:g} L²/μ, after which the start is forgotten" if self.cut else ""
            raise InputError(f"too few time samples for N = {N}: {N + 1} are needed, and du_dn has {count}{where}")

    def arranged_like(self, other: Readings) -> Readings | None:
        """These readings with their sensors in the other's order; None unless sensors, times and kinds agree."""
        if self.du_dn.shape != other.du_dn.shape or (self.u is None) != (other.u is None):
            return None
        if not np.allclose(self.times, other.times, rtol=0, atol=SAME_TIME * np.diff(other.times).min()):
            return None
        if np.allclose(self.points, other.points, rtol=0, atol=SAME_PLACE):
            return self
        distances, order = search_tree(self.points).query(other.points)
        if distances.max() > SAME_PLACE or len(set(order)) < len(order):
            return None
        series = {name: getattr(self, name) for name in ("du_dn", "p", "dp_dn", "u")}
        moved: dict[str, Any] = {name: y[:, order] for name, y in series.items() if y is not None}
        return replace(self, points=other.points, **moved)


def settled(data: BoundaryData, count: int) -> bool:
    """Whether the wall shear stays as it is after the first `count` readings, to within its scatter."""
    series = data.p if data.du_dn is None else data.du_dn
    assert series is not None
    late = np.nan_to_num(columns(series[count - 1 :]), nan=0.0)
    present = ~np.isnan(columns(series[count - 1 :]))
    mean = late.sum(axis=0) / np.maximum(present.sum(axis=0), 1)
    deviations = (late - mean) * present
    scatter = np.sum(deviations**2)
    negligible = NEGLIGIBLE * len(late) * np.max(np.nansum(columns(series) ** 2, axis=1))
    if len(late) < FEWEST_LATE_READINGS:  # too few to tell noise from a change
        return bool(scatter <= negligible)
    # Noise differs from one reading to the next, but a change of the flow does not.
    return bool(np.sum(deviations[1:] * deviations[:-1]) <= NOISE_CORRELATION * scatter + negligible)
