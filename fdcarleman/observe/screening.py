"""Screening sets faulty readings aside, and subtracts the hydrostatic pressure, which moves no fluid."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.observe.glitches import ABSURD, saturated, stuck_sensors, without_glitches
from fdcarleman.observe.neighbours import Neighbours, is_reversed
from fdcarleman.observe.readings import Readings
from fdcarleman.observe.spans import COURSE_SPANS, mean_of_present, previous, span_means, spans
from fdcarleman.observe.tolerances import ROUNDING_SHARE, SIGNAL_TO_NOISE, WEIGHT_UPDATES
from fdcarleman.runtime.arrays import columns
from fdcarleman.runtime.log import position

# A warning names this many suspects.
MOST_NAMED = 8
SWAPPED = "look swapped with each other"
STUCK = "is stuck at one value"
# A gradient of the pressure that changes by this share in the last quarter of the window is not hydrostatic.
CHANGING_SLOPE = 0.1


@dataclass
class Screening:
    """This reports the readings that were set aside. A sensor is an index into the data's points."""

    spikes: int = 0
    sentinels: int = 0
    saturated: int = 0
    #: (sensor, quantity, what is wrong with it). Two that are swapped follow each other.
    suspects: list[tuple[int, str, str]] = field(default_factory=list)
    #: The observation's name and the position of each stuck probe.
    stuck_probes: list[tuple[str, np.ndarray]] = field(default_factory=list)
    zero_shear: bool = False
    #: For each quantity, the variance of late errors that last for a span of time, and that neighbours do not share.
    lasting_errors: dict[str, float] = field(default_factory=dict)

    @property
    def figures(self) -> dict[str, Any]:
        return {
            "spikes": self.spikes,
            "sentinels": self.sentinels,
            "saturated": self.saturated,
            "suspect_sensors": sorted({s[0] for s in self.suspects}),
        }

    @property
    def notes(self) -> list[str]:
        """Return the log's lines on single readings that were set aside, which need no warning."""
        counts = {"spikes": self.spikes, "sentinel values": self.sentinels, "saturated readings": self.saturated}
        found = [f"{count} {kind}" for kind, count in counts.items() if count]
        return [f"set aside {' and '.join(found)}"] if found else []

    def warnings(self, points: np.ndarray) -> list[str]:
        messages = []
        if self.zero_shear:
            messages.append(
                "all the shear readings are zero, or pure noise, while the pressure shows a flow: they are set aside. "
                "Check that the probes are connected, and that du_dn was sampled on the wall itself"
            )
        named, suspects = [], iter(self.suspects)
        for sensor, name, fault in suspects:
            together = [sensor, next(suspects)[0]] if fault == SWAPPED else [sensor]
            named.append(f"{name} at {' and '.join(map(position, points[together]))} {fault}")
        named += [f"{name} at {position(point)} {STUCK}" for name, point in self.stuck_probes]
        if len(named) > MOST_NAMED:
            named[MOST_NAMED:] = [f"and {len(named) - MOST_NAMED} more"]
        if named:
            see = ". See fit['suspect_sensors']" * bool(self.suspects)
            messages.append(f"suspect sensors are set aside: {'; '.join(named)}{see}")
        return messages


class Screen:
    """This screens the readings of one set of sensors."""

    def __init__(self, sensors: Sensors) -> None:
        self._sensors = sensors
        self._neighbours: dict[bytes, Neighbours] = {}

    def __call__(self, readings: Readings, verticals: np.ndarray) -> tuple[Readings, Screening]:
        """Return the readings with NaN for the faulty ones, and a report of those.

        The steady pressure's slope along the rows of `verticals` is subtracted, and kept as `gravity`.
        """
        report, sensors = Screening(), self._sensors
        series: dict[str, Any] = {}
        flowing = {}
        starts = spans(readings.times, COURSE_SPANS)
        for name, given in readings.quantities.items():
            size = self._steady_size(name, given)
            series[name], spikes, sentinels = without_glitches(given, size)
            report.spikes, report.sentinels = report.spikes + spikes, report.sentinels + sentinels
            faults = dict.fromkeys(stuck_sensors(series[name], size), STUCK)
            means, clipped = span_means(series[name], starts), saturated(series[name], size)
            series[name][clipped], report.saturated = np.nan, report.saturated + int(clipped.sum())
            usable = ~np.isnan(columns(means.swapaxes(0, 1))).all(axis=1) & ~(sensors.at_corner & name.endswith("_dn"))
            usable[list(faults)] = False
            if name == "du_dn":
                usable &= np.isnan(readings.directions[:, 0])
            if usable.any():
                unknown = np.isnan(means) | np.logical_or.reduceat(clipped, starts)
                means, trend = self._comparable(name, means, usable)
                means = self._around(usable).filled(means, unknown.reshape(means.shape))
                faults |= self._faults(means, trend, np.diff(starts, append=len(given)), usable)
                usable[list(faults)] = False
                later = columns(means[len(means) // 2 :].swapaxes(0, 1))
                report.lasting_errors[name] = self._around(usable).offset_variance(later)
                flowing[name] = _shows_flow(name, series[name][:, usable], means[:, usable], starts)
            series[name][:, list(faults)] = np.nan
            report.suspects += [(int(sensor), name, fault) for sensor, fault in faults.items()]
        if flowing.get("p") and flowing.get("du_dn") is False and readings.u is None:
            report.zero_shear, series["du_dn"] = True, np.full_like(readings.du_dn, np.nan)

        largest = np.nan_to_num(np.fmax.reduce(np.abs(series["p"]), axis=None))
        gravity = verticals.T @ verticals @ steady_slope(sensors.points, series["p"])
        series["p"] -= sensors.points @ gravity
        if "dp_dn" in series:
            series["dp_dn"] -= sensors.normals @ gravity
        gauge = float(np.nan_to_num(mean_of_present(series["p"].ravel())[0]))
        series["p"] -= gauge
        if not (np.abs(series["p"]) > ROUNDING_SHARE * largest).any():  # a fluid at rest
            series |= {name: 0 * series[name] for name in series if name != "du_dn"}
        return replace(readings, **series, gauge=gauge, gravity=gravity), report

    def _steady_size(self, name: str, readings: np.ndarray) -> float:
        """Return the size of a typical late reading, without the pressure's level and hydrostatic slope."""
        late = np.ma.median(
            np.ma.masked_invalid(readings[len(readings) // 2 :: 1 + len(readings) // (2 * COURSE_SPANS)]), axis=0
        )
        late = late.filled(np.nan).reshape(1, self._sensors.count, -1)
        usable = (np.abs(late[0]) < ABSURD).all(axis=1)
        return (
            float(np.median(np.linalg.norm(self._comparable(name, late, usable)[0][0, usable], axis=1)))
            if usable.any()
            else 0.0
        )

    def _around(self, usable: np.ndarray) -> Neighbours:
        if (key := usable.tobytes()) not in self._neighbours:
            self._neighbours[key] = Neighbours(self._sensors, usable.copy())
        return self._neighbours[key]

    def _comparable(self, name: str, means: np.ndarray, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fill the gaps in means over spans of time, and subtract the pressure's level and slope.

        Return them with the shape (spans, sensors, components), and the value of that slope at each sensor.
        """
        means, trend = means.reshape(*means.shape[:2], -1).copy(), np.zeros(len(usable))
        means[:, ~usable] = 0
        order = np.arange(len(means))
        for sensor, component in np.argwhere(np.isnan(means).any(axis=0)):
            channel = means[:, sensor, component]
            present = ~np.isnan(channel)
            channel[:] = np.interp(order, order[present], channel[present]) if present.any() else 0
        if name != "du_dn":
            along = self._sensors.points if name == "p" else self._sensors.normals
            trend = along @ linear_part(along[usable], means[-1, usable, 0])
            means -= trend[:, None]
        if name == "p":
            means -= np.median(means[:, usable], axis=1, keepdims=True)
        return means, trend

    def _faults(self, means: np.ndarray, trend: np.ndarray, counts: np.ndarray, usable: np.ndarray) -> dict[int, str]:
        """Name the fault of each sensor that disagrees with its neighbours.

        The mean in time and the fluctuation are tested separately, so that small offsets hide no fault of the latter.
        """
        steady, neighbours = np.average(means, axis=0, weights=counts), self._around(usable)
        sizes = np.sqrt(np.mean(means**2, axis=(0, 2)))
        faults: dict[int, str] = {}
        if pair := neighbours.swapped(means.swapaxes(0, 1), trend, sizes):
            faults = dict.fromkeys(pair, SWAPPED)
        else:
            for values in ((means - steady).swapaxes(0, 1), steady[:, None]):
                for sensor, error in neighbours.at_odds(values, sizes).items():
                    backwards = is_reversed(values[sensor], values[sensor] - error)
                    faults.setdefault(
                        sensor, "looks wired backwards" if backwards else "is at odds with its neighbours"
                    )
        if not faults:
            return faults
        # One fault can hide a smaller one beside it.
        return faults | self._faults(means, trend, counts, usable & ~np.isin(np.arange(len(usable)), list(faults)))


def _shows_flow(name: str, readings: np.ndarray, means: np.ndarray, starts: np.ndarray) -> bool:
    """Say whether readings show a flow above their noise: any shear, or a pressure pattern that changes in time."""
    if len(readings) < 2:  # one instant shows no noise
        return True
    noise = np.nan_to_num(mean_of_present(columns((readings - previous(readings))[1:] ** 2), axis=1))[:, 0] / 2
    counts = np.diff(starts, append=len(readings))
    left = np.mean(np.median(noise) / counts)
    signal = np.mean((means if name == "du_dn" else means - means.mean(axis=0)) ** 2)
    return bool(signal > SIGNAL_TO_NOISE**2 * left + (ROUNDING_SHARE * np.nanmax(np.abs(readings))) ** 2)


def steady_slope(points: np.ndarray, p: np.ndarray) -> np.ndarray:
    """Return the gradient of the late pressure, or zero if that is still changing and so is not hydrostatic."""
    late = p[len(p) // 2 :]
    parts = late, late[: (len(late) + 1) // 2], late[len(late) // 2 :]
    slope, earlier, later = (linear_part(points, mean_of_present(part)[0]) for part in parts)
    return slope * (np.linalg.norm(later - earlier) <= CHANGING_SLOPE * np.linalg.norm(slope))


def linear_part(along: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Fit values ≈ constant + along · g robustly, and return g. It is zero in directions that the data leave open."""
    present = ~np.isnan(values)
    if present.sum() <= along.shape[1]:
        return np.zeros(along.shape[1])
    design, values = np.c_[along[present] - along[present].mean(axis=0), np.ones(present.sum())], values[present]
    weights = np.ones(len(values))
    for _ in range(WEIGHT_UPDATES):
        fit = np.linalg.lstsq(design * weights[:, None], values * weights, rcond=ROUNDING_SHARE)[0]
        misses = np.abs(values - design @ fit)
        if not np.median(misses):
            break
        # Cauchy's weights: a value that misses by far more than is usual has no say.
        weights = 1 / np.hypot(1, misses / (SIGNAL_TO_NOISE * np.median(misses)))
    return fit[:-1]
