"""Readings of a plane flow that come with three coordinates.

Sensors on one flat wall of a 3D domain look just the same, and only the mesh tells the two apart. So
whoever drops an axis records it as `plane`, from which the 3D readings can be had again.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from fdcarleman.data.labels.quantities import READINGS
from fdcarleman.data.labels.units import PLACEHOLDER
from fdcarleman.data.schema import Fields

# The share below which a spread or a component is rounding: solvers write six digits.
FLATNESS = 1e-5
_VECTORS = ("du_dn", "u", "tau", "directions", "force", "u0")


def is_negligible(component: ArrayLike, *others: ArrayLike) -> bool:
    return largest(component) <= FLATNESS * max(map(largest, others))


def flat_forms(fields: Fields) -> list[Fields]:
    """List the ways to read 3D readings as those of a plane flow, the likeliest first."""
    idle = _idle_axes(fields)
    forms = [without_axis(fields, axis) for axis in flat_axes(fields)]
    forms += [without_axis(layer, axis) for axis in idle if (layer := _one_layer(fields, axis))]
    if not forms and len(idle) == 1:  # probes at any depth, with no flow along it
        flat = without_axis(fields, idle[0])
        if len(np.unique(flat["points"], axis=0)) == len(np.unique(fields["points"], axis=0)):
            forms.append(flat)
    return forms


def flat_axes(fields: Fields) -> list[int]:
    """List the axes along which no sensor is apart and no vector points, with z first."""
    spread = np.ptp(fields["points"], axis=0)
    return [axis for axis in _idle_axes(fields) if spread[axis] <= FLATNESS * spread.max()]


def _idle_axes(fields: Fields) -> list[int]:
    """List the axes along which no vector points, with z first."""
    vectors = _present(fields, _VECTORS).values()
    return [axis for axis in (2, 1, 0) if all(is_negligible(vector[..., axis], vector) for vector in vectors)]


def without_axis(fields: Fields, axis: int) -> Fields:
    dropped = {name: np.delete(array, axis, axis=-1) for name, array in _present(fields, ("points", *_VECTORS)).items()}
    plane = (axis, float(fields["points"][0, axis])) if axis in flat_axes(fields) else None
    return fields | dropped | {"plane": plane}


def with_axis(fields: Fields) -> Fields:
    """Give readings back the axis that was dropped from them."""
    axis, position = fields["plane"]
    # A vector that is missing stays so, in its new component too.
    vectors = {
        name: np.insert(array, axis, np.where(np.isnan(array).all(axis=-1), np.nan, 0), axis=-1)
        for name, array in _present(fields, _VECTORS).items()
    }
    return fields | vectors | {"points": np.insert(fields["points"], axis, position, axis=1), "plane": None}


def _one_layer(fields: Fields, axis: int) -> Fields | None:
    """Keep the first of several layers of sensors if they read the same, as the vertices of a thin mesh do."""
    points = fields["points"]
    rounded = np.round((points - points.min(axis=0)) / (FLATNESS * np.ptp(points, axis=0).max() or 1), 0)
    counts = np.unique(rounded[:, axis], return_counts=True)[1]
    if len(counts) < 2 or np.ptp(counts):
        return None
    layers = np.lexsort((*np.delete(rounded, axis, axis=1).T, rounded[:, axis])).reshape(len(counts), -1)
    if np.ptp(np.delete(rounded, axis, axis=1)[layers], axis=0).max() > 1:
        return None
    for name, values in _present(fields, tuple(READINGS)).items():
        readings = values.reshape(-1, len(points), points.shape[1] if READINGS[name].vector else 1)
        variation = largest(readings - np.nan_to_num(readings[:, :1]))  # whatever the pressure's gauge
        if largest(np.ptp(readings[:, layers], axis=1)) > variation / 1000:
            return None
    return of_sensors(fields, np.sort(layers[0]))


def of_sensors(fields: Fields, chosen: np.ndarray) -> Fields:
    """Keep some of the sensors."""
    listed = _present(fields, ("points", "directions", "names", "lag"))
    readings = _present(fields, tuple(READINGS)).items()
    kept = {name: y[..., chosen, :] if READINGS[name].vector else y[..., chosen] for name, y in readings}
    noise = {name: sizes[chosen] for name, sizes in fields.get("noise", {}).items()}
    return fields | {name: array[chosen] for name, array in listed.items()} | kept | {"noise": noise}


def with_time_axis(fields: Fields) -> Fields:
    """Give steady readings one instant, at time 0."""
    if fields.get("times") is not None:
        return fields
    return fields | {name: y[None] for name, y in _present(fields, tuple(READINGS)).items()} | {"times": np.zeros(1)}


def _present(fields: Fields, names: tuple[str, ...]) -> dict[str, np.ndarray]:
    return {name: fields[name] for name in names if fields.get(name) is not None}


def largest(values: ArrayLike) -> float:
    """Return the largest magnitude, passing over missing values and placeholders."""
    sizes = np.abs(values)
    return float(np.max(sizes, initial=0, where=sizes < PLACEHOLDER))
