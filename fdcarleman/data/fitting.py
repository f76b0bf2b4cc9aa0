"""Readings brought to the dimension of the mesh that they are used with."""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from fdcarleman.data import plane
from fdcarleman.data.boundary_data import BoundaryData
from fdcarleman.data.labels.names import how_to_state
from fdcarleman.data.probes import Probes
from fdcarleman.data.schema import Fields
from fdcarleman.errors import InputError

Data = TypeVar("Data", BoundaryData, Probes)


def fit_to_mesh(data: Data, lower: np.ndarray, upper: np.ndarray) -> Data:
    """Give readings as many coordinates as a mesh with this bounding box has, and refuse those in other units."""
    fields, dimension = vars(data), len(lower)
    if data.points.shape[1] != dimension or (data.plane and not _is_near(data.points, lower, upper)):
        solid = plane.with_axis(fields) if data.plane else fields
        if solid["points"].shape[1] == 2:
            raise InputError("the mesh is 3D, but the sensors have two coordinates")
        data = type(data)(**(solid if dimension == 3 else _flat(solid, lower, upper)))
    _refuse_other_units(data.points, lower, upper)
    return data


def _flat(fields: Fields, lower: np.ndarray, upper: np.ndarray) -> Fields:
    if not (choices := plane.flat_forms(fields)):
        raise InputError(
            "the mesh is 2D, but the readings are 3D: no axis has the sensors at one coordinate and no flow along it"
        )
    return next((choice for choice in choices if _is_near(choice["points"], lower, upper)), choices[0])


def _is_near(points: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> bool:
    """Say whether all points lie in a bounding box that is widened by a tenth on each side."""
    return bool((np.abs(points - (lower + upper) / 2) <= 0.6 * (upper - lower)).all())


def _refuse_other_units(points: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
    """Refuse positions in metres on a mesh in millimetres: they huddle at the origin, and may touch the wall there."""
    for factor in (1000, 100):
        if _is_near(factor * points, lower, upper) and (factor * np.ptp(points, axis=0) / (upper - lower)).max() > 0.4:
            raise InputError(
                f"the sensors cover only 1/{factor} of the mesh's width, so the two have different units: positions "
                f"with a stated unit, as by {how_to_state('points', 'mm')}, are converted to metres, and the mesh "
                "must then be in metres too"
            )
