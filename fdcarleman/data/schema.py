"""What a data set may hold, in memory and in either file format, and the checks that enforce it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdcarleman.data.labels.terms import checked_labels
from fdcarleman.errors import InputError

FORMAT_VERSION = 4
PROBES_VERSION = 2
MAX_SAMPLES = 20_000_000  # times x sensors

Fields = dict[str, Any]  # arrays and numbers, under the names of their quantities


def real_array(name: str, value: ArrayLike) -> np.ndarray:
    """Return a float64 copy of `value`, with NaN where it is masked."""
    if value is None:
        raise InputError(f"{name} is required")
    try:
        array = np.asanyarray(value)
    except ValueError as error:
        raise InputError(f"{name} must be a rectangular array of numbers") from error
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold real numbers, not {array.dtype.name}")
    if array.size > 3 * MAX_SAMPLES:
        raise InputError(f"{name} has shape {array.shape}, beyond the limit of {MAX_SAMPLES:,} times x sensors")
    copy = np.array(array, dtype=np.float64, order="C")
    if np.ma.is_masked(array):
        copy[np.ma.getmaskarray(array)] = np.nan
    return copy


def single_number(name: str, value: ArrayLike) -> float:
    """Return a number, which a file may hold as an array of one element."""
    array = real_array(name, value)
    if array.size != 1:
        raise InputError(f"{name} must be a single number, but has shape {array.shape}")
    return float(array.item())


def positive_number(name: str, value: ArrayLike) -> float:
    number = single_number(name, value)
    if not 0 < number < math.inf:
        raise InputError(f"{name} must be positive and finite, but is {number:g}")
    return number


def check_versions(fields: Fields) -> None:
    for key, newest in (("format_version", FORMAT_VERSION), ("probes_version", PROBES_VERSION)):
        version = single_number(key, fields.get(key, 1))
        if version > newest:
            raise InputError(f"format version {version:g} is newer than version {newest}: upgrade fdcarleman")
        if version not in range(1, newest + 1):
            raise InputError(f"format version {version:g} does not exist")


def check_sample_count(time_count: int, sensor_count: int) -> None:
    if time_count * sensor_count > MAX_SAMPLES:
        raise InputError(
            f"{time_count:,} times x {sensor_count:,} sensors exceed the limit of {MAX_SAMPLES:,}: "
            "average the readings in time or shorten the window"
        )


def checked_times(value: ArrayLike) -> np.ndarray:
    times = real_array("times", value)
    if times.ndim != 1 or not times.size:
        raise InputError(f"times must have shape (nt,) with nt > 0, but has shape {times.shape}")
    _refuse_any("times", ~np.isfinite(times), "is not finite")
    unsorted = np.flatnonzero(times[1:] <= times[:-1])
    if unsorted.size:
        i = unsorted[0] + 1
        raise InputError(f"times must be strictly increasing, but times[{i}] = {times[i]} follows {times[i - 1]}")
    return times


def checked_points(value: ArrayLike) -> np.ndarray:
    points = real_array("points", value)
    if points.ndim != 2 or points.shape[1] not in (2, 3) or not points.size:
        raise InputError(f"points must have shape (m, 2) or (m, 3) with m > 0, but has shape {points.shape}")
    _refuse_any("points", ~np.isfinite(points), "is not finite")
    return points


def checked_readings(name: str, value: ArrayLike, shape: tuple[int, ...], is_steady: bool = False) -> np.ndarray:
    readings = real_array(name, value)
    if readings.shape != shape:
        axes = ", ".join(("times", "sensors", "dimension")[is_steady : is_steady + len(shape)])
        raise InputError(f"{name} must have shape ({axes}) = {shape}, but has shape {readings.shape}")
    _refuse_any(name, np.isinf(readings), "is infinite (NaN marks a missing reading)")
    return readings


def checked_directions(value: ArrayLike, shape: tuple[int, ...]) -> np.ndarray | None:
    """Return unit vectors and rows of NaN, or None if all are NaN."""
    directions = real_array("directions", value)
    if directions.shape != shape:
        raise InputError(f"directions must have the shape of points, {shape}, but has shape {directions.shape}")
    absent = np.isnan(directions).all(axis=1)
    error = np.abs(np.hypot.reduce(directions, axis=1) - 1)
    _refuse_any("directions", ~absent & ~(error < 0.01), "must be a unit vector, or NaN throughout")
    rounded = error > 1e-12  # the rest stay as they are, so that saving loses nothing
    directions[rounded] /= np.linalg.norm(directions[rounded], axis=1, keepdims=True)
    return None if absent.all() else directions


def per_sensor(name: str, value: ArrayLike, count: int) -> np.ndarray:
    """Return a size for each sensor, from one for each or one for all. NaN means that it is not stated."""
    sizes = real_array(name, value)
    # One number stays a broadcast array, and so still suits a copy of the readings with other sensors.
    if not sizes.ndim or getattr(value, "strides", None) == (0,):
        sizes = np.broadcast_to(sizes.flat[0], count)
    if sizes.shape != (count,):
        raise InputError(f"{name} must be one number, or one for each of {count} sensors, but has shape {sizes.shape}")
    _refuse_any(name, np.isinf(sizes) | (sizes < 0), "must be finite, and not negative")
    return sizes


def checked_noise(noise: Any, names: Sequence[str], count: int) -> dict[str, np.ndarray]:
    """Check the standard deviations of any of the quantities with these names."""
    if not isinstance(noise, Mapping | None):
        raise InputError(f"noise must be a dict, such as {{'p': 0.2}}, not a {type(noise).__name__}")
    if unknown := [name for name in noise or () if name not in names]:
        raise InputError(f"noise has the key {unknown[0]!r}, which is not one of {', '.join(names)}")
    return {name: per_sensor(f"noise[{name!r}]", sizes, count) for name, sizes in (noise or {}).items()}


def checked_fields(given: Fields, vectors: tuple[str, ...], scalars: tuple[str, ...]) -> Fields:
    """Check and copy the attributes that BoundaryData and Probes share. The first vector is read along `directions`."""
    times, points = None if given["times"] is None else checked_times(given["times"]), checked_points(given["points"])
    samples = (len(points),) if times is None else (len(times), len(points))
    check_sample_count(1 if times is None else len(times), len(points))
    fields: Fields = given | {"times": times, "points": points, "labels": checked_labels(given["labels"], len(points))}
    for name in (name for name in (*vectors, *scalars) if given[name] is not None):
        shape = (*samples, points.shape[1]) if name in vectors else samples
        fields[name] = checked_readings(name, given[name], shape, times is None)
    noise = checked_noise(given["noise"], (*vectors, *scalars), len(points))
    fields["noise"] = {name: y for name, y in noise.items() if given[name] is not None and not np.isnan(y).all()}
    fields["lag"] = None if given["lag"] is None else per_sensor("lag", given["lag"], len(points))
    if fields["lag"] is not None:
        _refuse_any("lag", np.isnan(fields["lag"]), "is NaN: a sensor without a lag has 0")
    if all(fields[name] is None or np.isnan(fields[name]).all() for name in (vectors[0], "p")):
        raise InputError(f"there are no readings: {vectors[0]} and p are both absent or NaN throughout")
    for name in (name for name in ("viscosity", "stress_viscosity", "density") if given.get(name) is not None):
        fields[name] = positive_number(name, given[name])
    has_directions = given["directions"] is not None and given[vectors[0]] is not None
    fields["directions"] = checked_directions(given["directions"], points.shape) if has_directions else None
    if given["plane"] is not None:
        plane = real_array("plane", given["plane"])
        if points.shape[1] != 2 or plane.shape != (2,) or plane[0] not in range(3) or not np.isfinite(plane[1]):
            raise InputError(f"plane must be an axis from 0 to 2 and a coordinate, for 2D readings, but is {plane}")
        fields["plane"] = int(plane[0]), float(plane[1])
    if np.ndim(is_exact := given["exact_viscosity"]) or is_exact not in (False, True):
        raise InputError(f"exact_viscosity must be True or False, but is {is_exact!r:.60}")
    return fields | {"exact_viscosity": bool(is_exact) and given["viscosity"] is not None}


def noisy(readings: Fields, directions: np.ndarray | None, level: float, seed: int) -> Fields:
    """Multiply each value of the readings that are not None by its own factor, uniform in 1 ± `level`."""
    level = single_number("the noise level", level)
    if not 0 <= level <= 1:
        raise InputError(f"the noise level must be a fraction from 0 to 1 (0.1 is 10%), but is {level:g}")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"the seed must be a non-negative integer, but is {seed!r}")
    generator = np.random.default_rng(seed)
    found: Fields = {}
    for name, values in readings.items():
        if values is not None:
            factors = generator.uniform(1 - level, 1 + level, values.shape)
            if name in ("du_dn", "u") and directions is not None:  # such a probe gives one number
                factors = np.where(np.isnan(directions), factors, factors[..., :1])
            found[name] = values * factors
    return found


def span(times: np.ndarray | None) -> str:
    return "steady" if times is None else f"{len(times)} times from {times[0]:g} to {times[-1]:g}"


def listed(names: list[str]) -> str:
    """Make names from a user's file fit for a one-line message."""
    return ", ".join(ascii(name[:30]) for name in names[:16]) + (", ..." if len(names) > 16 else "")


def _refuse_any(name: str, faulty: np.ndarray, fault: str) -> None:
    if faulty.any():
        index = ", ".join(map(str, np.unravel_index(faulty.argmax(), faulty.shape)))
        raise InputError(f"{name}[{index}] {fault}")
