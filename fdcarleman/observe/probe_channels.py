"""Sets of probes become observations here: their channels are averaged over patches, and screened for faults."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import firedrake as fd
import numpy as np

from fdcarleman.data import Probes
from fdcarleman.mesh.working.points import Points
from fdcarleman.observe.glitches import ABSURD, saturated, stuck_sensors, without_glitches
from fdcarleman.observe.patches import mean_matrix, patch_mean, patches, variance_in_space, with_neighbours
from fdcarleman.observe.probes import ProbeObservation
from fdcarleman.observe.scales import Scales
from fdcarleman.observe.screening import Screening
from fdcarleman.runtime.arrays import columns


def probe_observations(
    sets: Sequence[Probes], mesh: fd.MeshGeometry, scales: Scales, start: float, report: Screening
) -> list[ProbeObservation]:
    """Return the probes' screened observations in viscous units, with times counted from the clock time `start`."""
    found: list[ProbeObservation] = []
    for probes in sets:
        points = Points(mesh, probes.points, scales.centre, scales.length, reach=np.inf)
        times = (probes.times - start) / scales.time
        for is_pressure, unit in ((False, scales.speed), (True, scales.pressure)):
            if (series := probes.p if is_pressure else probes.u) is None:
                continue
            samples, directions = _channels(probes, series)
            if np.isnan(samples).all():
                continue
            earlier = sum(one.is_pressure == is_pressure for one in found)
            pooled, spurious = _pooled(points.points, samples.clip(-2 * ABSURD, 2 * ABSURD), directions, is_pressure)
            report.spikes += spurious
            means, places = pooled["means"], pooled["places"]
            stated = probes.noise.get("p" if is_pressure else "u", np.full(len(probes.points), np.nan))
            one = ProbeObservation(
                stated_noise=np.sqrt(means.power(2) @ stated**2)[places],
                lags=np.zeros(len(places)) if probes.lag is None else (means @ probes.lag)[places] / scales.time,
                name=("probe_p" if is_pressure else "probe_u") + f" {earlier + 1}" * bool(earlier),
                is_pressure=is_pressure,
                points=points,
                times=times,
                labels=probes.labels,
                **pooled,
            )
            found += [kept.in_units(unit) for kept in _screened(one, scales, report)]
    return found


def _channels(probes: Probes, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a probe set's u or p with the shape (times, points, channels), and the direction of each channel."""
    size, d = probes.points.shape
    if series.ndim == 2:
        return series[..., None], np.ones((size, 1, 1))
    velocity, directions = series.copy(), np.tile(np.eye(d), (size, 1, 1))
    if probes.directions is not None:
        aimed = ~np.isnan(probes.directions[:, 0])
        aims = probes.directions[aimed]
        along = (np.where(aims == 0, 0, velocity[:, aimed]) * aims).sum(axis=2)  # across the aim, u may be NaN
        velocity[:, aimed] = np.nan
        velocity[:, aimed, 0], directions[aimed, 0] = along, aims
    return velocity, directions


def _pooled(
    points: np.ndarray, samples: np.ndarray, directions: np.ndarray, is_pressure: bool
) -> tuple[dict[str, Any], int]:
    """Average the samples over patches. Return the fields of a ProbeObservation, and the number of outliers."""
    read, series, size = ~np.isnan(samples).all(axis=0), columns(samples.swapaxes(0, 1)), _size(samples, is_pressure)
    alive = np.flatnonzero(read.any(axis=1))
    kinds = np.c_[read, directions[:, 0]][alive]
    groups = patches(points[alive], kinds)
    groups, around = ([alive[rows] for rows in one] for one in (groups, with_neighbours(points[alive], kinds, groups)))
    found = (patch_mean(points[rows], series[rows], size, len(own)) for own, rows in zip(groups, around, strict=True))
    values, spurious = zip(*found, strict=True)
    means = np.reshape(values, (len(groups), len(samples), -1)).swapaxes(0, 1)
    places, component = np.indices(means.shape[1:]).reshape(2, -1)
    is_alike = not np.ptp(directions[alive], axis=0).any()
    return {
        "means": mean_matrix(groups, len(points)),
        "samples": columns(means),
        "places": places,
        "directions": directions[[members[0] for members in groups]][places, component],
        "point_variance": variance_in_space(points[alive], series[alive]) if is_alike else np.inf,
    }, sum(spurious)


def _screened(found: ProbeObservation, scales: Scales, report: Screening) -> list[ProbeObservation]:
    """Remove spikes, sentinels and stuck or saturated readings, and drop the channels that are left empty."""
    size = _size(found.samples, found.is_pressure)
    samples, spikes, sentinels = without_glitches(found.samples, size)
    stuck, clipped = stuck_sensors(samples, size), saturated(samples, size)
    samples[:, stuck] = samples[clipped] = np.nan
    report.spikes, report.sentinels = report.spikes + spikes, report.sentinels + sentinels
    report.saturated += int(clipped.sum())
    for position in found.positions[np.unique(found.places[stuck])]:
        report.stuck_probes.append((found.name, scales.centre + scales.length * position))
    kept = ~np.isnan(samples).all(axis=0)
    used, places = np.unique(found.places[kept], return_inverse=True)
    changes = {"means": found.means[used], "samples": samples[:, kept], "directions": found.directions[kept]}
    changes |= {name: getattr(found, name)[kept] for name in ("stated_noise", "lags")}
    return [replace(found, places=places, **changes)] if kept.any() else []


def _size(samples: np.ndarray, is_pressure: bool) -> float:
    """Return the median magnitude of the readings, after subtracting a pressure's median level."""
    values = samples[~np.isnan(samples)]
    return float(np.median(np.abs(values - is_pressure * np.median(values)))) if values.size else 0.0
