"""Setting aside the readings that no flow made, and taking off the pressure that moves no fluid."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fdcarleman.observe.glitches import ABSURD, without_glitches
from fdcarleman.observe.neighbours import Neighbours, is_reversed
from fdcarleman.observe.readings import Readings
from fdcarleman.observe.spans import mean_of_present, span_means, spans
from fdcarleman.runtime.arrays import columns
from fdcarleman.wall.sensors import Sensors

# Sensors are compared by their means over this many spans of time, in which little noise is left.
SPANS = 24
# One fault can hide a smaller one beside it, so the search is repeated.
ROUNDS = 3
# A quantity shows a flow if its means over the spans are this many times their noise.
SIGNAL_TO_NOISE = 3.0
# A pressure's variation along the wall that is below this share of its size is rounding error.
ROUNDING = 1e-9
# Readings that change by less than this share of their size are steady, so one that does not change is sound.
STEADY = 0.01
# A gradient of the pressure that changes by this share in the last quarter of the window is not hydrostatic.
CHANGING_SLOPE = 0.1
# Rounds of reweighting, in the fit of the hydrostatic pressure by least absolute deviations.
REWEIGHTINGS = 20
MOST_NAMED = 8


@dataclass
class Screening:
    """What was set aside. Sensors are indices into the data's points."""

    spikes: int = 0
    sentinels: int = 0
    #: (sensor, quantity, what is wrong with it).
    suspects: list[tuple[int, str, str]] = field(default_factory=list)
    zero_shear: bool = False
    #: For each quantity, the variance of late errors that last for a span of time, and that neighbours do not share.
    lasting_errors: dict[str, float] = field(default_factory=dict)

    @property
    def figures(self) -> dict[str, Any]:
        return {
            "spikes": self.spikes,
            "sentinels": self.sentinels,
            "suspect_sensors": sorted({s[0] for s in self.suspects}),
        }

    def warnings(self, points: np.ndarray) -> list[str]:
        messages = []
        if self.zero_shear:
            messages.append(
                "all the shear readings are zero, or pure noise, while the pressure shows a flow: they are set aside. "
                "Check that the probes are connected, and that du_dn was sampled on the wall itself"
            )
        if self.suspects:
            named = [
                f"{name} at ({', '.join(f'{x:.6g}' for x in points[sensor])}) {fault}"
                for sensor, name, fault in self.suspects[:MOST_NAMED]
            ]
            more = f"; and {len(self.suspects) - MOST_NAMED} more" if len(self.suspects) > MOST_NAMED else ""
            messages.append(f"suspect sensors are set aside: {'; '.join(named)}{more}. See fit['suspect_sensors']")
        return messages


class Screen:
    """Screens data sets from one set of sensors."""

    def __init__(self, sensors: Sensors) -> None:
        self._sensors = sensors
        self._neighbours: dict[bytes, Neighbours] = {}

    def __call__(self, readings: Readings, hydrostatic: bool) -> tuple[Readings, Screening]:
        """With `hydrostatic`, the steady pressure's linear part is taken off, and kept as `gravity`."""
        report, sensors = Screening(), self._sensors
        series: dict[str, Any] = {}
        offsets, flowing = {}, {}
        starts = spans(readings.times, SPANS)
        for name, given in readings.quantities.items():
            size = self._steady_size(name, given)
            series[name], spikes, sentinels = without_glitches(given, size)
            report.spikes, report.sentinels = report.spikes + spikes, report.sentinels + sentinels
            faults = dict.fromkeys(_stuck(series[name], size), "is stuck at one value")
            means = span_means(series[name], starts)
            usable = ~np.isnan(columns(means.swapaxes(0, 1))).all(axis=1) & ~(sensors.at_corner & name.endswith("_dn"))
            usable[list(faults)] = False
            if name == "du_dn":
                usable &= np.isnan(readings.directions[:, 0])
            if usable.any():
                means = self._comparable(name, means, usable)
                faults |= self._at_odds(means, np.diff(starts, append=len(given)), usable)
                usable[list(faults)] = False
                late = [part.mean(axis=0) for part in np.array_split(means[len(means) // 2 :], 2) if len(part)]
                offsets[name] = self._around(usable).offset_variance(late[0], late[-1])
                later = columns(means[len(means) // 2 :].swapaxes(0, 1))
                report.lasting_errors[name] = self._around(usable).offset_variance(later, later)
                flowing[name] = _shows_flow(name, series[name][:, usable], means[:, usable], starts)
            series[name][:, list(faults)] = np.nan
            report.suspects += [(int(sensor), name, fault) for sensor, fault in faults.items()]
        if flowing.get("p") and flowing.get("du_dn") is False and readings.u is None:
            report.zero_shear, series["du_dn"] = True, np.full_like(readings.du_dn, np.nan)

        gravity = np.zeros(sensors.points.shape[1])
        largest = np.nan_to_num(np.fmax.reduce(np.abs(series["p"]), axis=None))
        if hydrostatic:
            gravity = _steady_slope(sensors.points, series["p"])
            series["p"] -= sensors.points @ gravity
            if "dp_dn" in series:
                series["dp_dn"] -= sensors.normals @ gravity
        gauge = float(np.nan_to_num(mean_of_present(series["p"].ravel())[0]))
        series["p"] -= gauge
        if not (np.abs(series["p"]) > ROUNDING * largest).any():  # a fluid at rest
            series |= {name: 0 * series[name] for name in series if name != "du_dn"}
        return replace(readings, **series, gauge=gauge, gravity=gravity, offsets=offsets), report

    def _steady_size(self, name: str, readings: np.ndarray) -> float:
        """The size of a typical late reading, but for the pressure's level and slope, which move no fluid."""
        late = np.ma.median(
            np.ma.masked_invalid(readings[len(readings) // 2 :: 1 + len(readings) // (2 * SPANS)]), axis=0
        )
        late = late.filled(np.nan).reshape(1, self._sensors.count, -1)
        usable = (np.abs(late[0]) < ABSURD).all(axis=1)
        return (
            float(np.median(np.linalg.norm(self._comparable(name, late, usable)[0, usable], axis=1)))
            if usable.any()
            else 0.0
        )

    def _around(self, usable: np.ndarray) -> Neighbours:
        if (key := usable.tobytes()) not in self._neighbours:
            self._neighbours[key] = Neighbours(self._sensors, usable.copy())
        return self._neighbours[key]

    def _comparable(self, name: str, means: np.ndarray, usable: np.ndarray) -> np.ndarray:
        """Means of shape (spans, sensors, components), without gaps, and without the pressure's level and slope."""
        means = means.reshape(*means.shape[:2], -1).copy()
        means[:, ~usable] = 0
        order = np.arange(len(means))
        for sensor, component in np.argwhere(np.isnan(means).any(axis=0)):
            channel = means[:, sensor, component]
            present = ~np.isnan(channel)
            channel[:] = np.interp(order, order[present], channel[present]) if present.any() else 0
        if name != "du_dn":
            along = self._sensors.points if name == "p" else self._sensors.normals
            means -= (along @ linear_part(along[usable], means[-1, usable, 0]))[:, None]
        if name == "p":
            means -= np.median(means[:, usable], axis=1, keepdims=True)
        return means

    def _at_odds(self, means: np.ndarray, counts: np.ndarray, usable: np.ndarray) -> dict[int, str]:
        """The steady part and the rest are judged apart, so that small offsets hide no fault of the rest."""
        steady, usable = np.average(means, axis=0, weights=counts), usable.copy()
        sizes = np.sqrt(np.mean(means**2, axis=(0, 2)))
        faults: dict[int, str] = {}
        for _ in range(ROUNDS):
            before, neighbours = len(faults), self._around(usable)
            for values in ((means - steady).swapaxes(0, 1), steady[:, None]):
                for sensor, error in neighbours.at_odds(values, sizes).items():
                    backwards = is_reversed(values[sensor], values[sensor] - error)
                    faults.setdefault(
                        sensor, "looks wired backwards" if backwards else "is at odds with its neighbours"
                    )
            if len(faults) == before:
                break
            usable[list(faults)] = False
        return faults


def _stuck(readings: np.ndarray, size: float) -> list[int]:
    """Sensors that keep one value while most others change. A zero may be the flow's, so neighbours judge that."""
    highest, lowest = (columns(extreme.reduce(readings, axis=0)) for extreme in (np.fmax, np.fmin))
    present = (~np.isnan(readings)).any(axis=tuple(range(2, readings.ndim))).sum(axis=0) > 1
    changing = (highest > lowest).any(axis=1)
    if 2 * changing.sum() <= present.sum():
        return []
    change = np.median(np.fmax.reduce(highest - lowest, axis=1)[changing])
    stuck = present & ~changing & (np.abs(highest) > ROUNDING * change).any(axis=1)
    return np.flatnonzero(stuck).tolist() if change > STEADY * size else []


def _shows_flow(name: str, readings: np.ndarray, means: np.ndarray, starts: np.ndarray) -> bool:
    """Any shear shows a flow, but a pressure only if its pattern along the wall changes."""
    noise = np.nan_to_num(mean_of_present(columns(np.diff(readings, axis=0) ** 2), axis=1))[:, 0] / 2
    counts = np.diff(starts, append=len(readings))
    left = np.mean(np.median(noise) / counts)
    signal = np.mean((means if name == "du_dn" else means - means.mean(axis=0)) ** 2)
    return bool(signal > SIGNAL_TO_NOISE**2 * left + (ROUNDING * np.nanmax(np.abs(readings))) ** 2)


def _steady_slope(points: np.ndarray, p: np.ndarray) -> np.ndarray:
    """The late pressure's gradient; or zero if that is still changing, and so is the flow's own."""
    late = p[len(p) // 2 :]
    parts = late, late[: (len(late) + 1) // 2], late[len(late) // 2 :]
    slope, earlier, later = (linear_part(points, mean_of_present(part)[0]) for part in parts)
    return slope * (np.linalg.norm(later - earlier) <= CHANGING_SLOPE * np.linalg.norm(slope))


def linear_part(along: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The g in values ≈ constant + along · g, unmoved by a few wild values. It is zero where nothing fixes it."""
    present = ~np.isnan(values)
    if present.sum() <= along.shape[1]:
        return np.zeros(along.shape[1])
    design, values = np.c_[along[present] - along[present].mean(axis=0), np.ones(present.sum())], values[present]
    weights = np.ones(len(values))
    for _ in range(REWEIGHTINGS):
        fit = np.linalg.lstsq(design * weights[:, None], values * weights, rcond=ROUNDING)[0]
        misses = np.abs(values - design @ fit)
        if not np.median(misses):
            break
        weights = np.maximum(misses / (SIGNAL_TO_NOISE * np.median(misses)), 1) ** -0.5
    return fit[:-1]
