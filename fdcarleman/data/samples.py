"""Files of a field's values at points inside the domain: a known force, or a true state."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fdcarleman.data import npz, plane
from fdcarleman.data.labels.names import Vocabulary
from fdcarleman.data.labels.quantities import AXES, POINTS, Quantity, column_name
from fdcarleman.data.labels.units import KINEMATIC, PLACEHOLDER
from fdcarleman.data.schema import real_array
from fdcarleman.data.source import common_unit, dimension_of
from fdcarleman.data.storage import opening
from fdcarleman.data.tables.rows import SUFFIXES as TABLE_SUFFIXES
from fdcarleman.data.tables.rows import read_rows
from fdcarleman.errors import InputError

SAMPLE_SUFFIXES = (".npz", *TABLE_SUFFIXES)
MAX_SAMPLE_BYTES = 200 * 2**20

FORCE = {"points": POINTS, "force": Quantity(("force",), ("m/s2",), ("body force",), vector=True)}
TRUTH = {
    "points": POINTS,
    "u0": Quantity(("u0",), ("m/s",), ("u", "velocity"), vector=True),
    "p0": Quantity(("p0",), (KINEMATIC,), ("p",)),
    "weights": Quantity(("weights", "weight")),
}


def read_samples(path: Path, quantities: Mapping[str, Quantity], dimension: int) -> dict[str, np.ndarray]:
    """Those of the quantities that an .npz file or a table has, with a row a point, for a mesh of this dimension."""
    with opening(path):
        if path.stat().st_size > MAX_SAMPLE_BYTES:
            raise InputError(f"it is larger than the limit of {MAX_SAMPLE_BYTES:,} bytes")
        if path.suffix.lower() == ".npz":
            found = {
                key: real_array(key, array) for key, array in npz.read(path, quantities, MAX_SAMPLE_BYTES)[0].items()
            }
        else:
            found = _from_table(path, quantities, dimension)
    vectors = {key: array for key, array in found.items() if quantities[key].vector}
    if (
        dimension == 2
        and "points" in found
        and all(array.shape[1:] == (3,) and array.size for array in vectors.values())
    ):
        spread = np.ptp(found["points"], axis=0)
        for axis in (2, 1, 0):
            is_idle = all(
                plane.is_negligible(array[:, axis], array) for key, array in vectors.items() if key != "points"
            )
            if is_idle and spread[axis] <= plane.FLATNESS * spread.max():
                return found | {key: np.delete(array, axis, axis=1) for key, array in vectors.items()}
        raise InputError("its samples are 3D, but the mesh is 2D: give those of one plane, with no component out of it")
    return found


def _from_table(path: Path, quantities: Mapping[str, Quantity], dimension: int) -> dict[str, np.ndarray]:
    def columns(axes: str) -> dict[str, list[str]]:
        return {key: [column_name(key, a) for a in axes] if one.vector else [key] for key, one in quantities.items()}

    needed = [name for key, names in columns(AXES[:dimension]).items() if key != "weights" for name in names]
    rows = read_rows(path, Vocabulary(quantities), ",".join(needed))
    rows.require(needed)
    for key in quantities:
        common_unit([column for column in rows.header.columns.values() if column.quantity == key])
    for name, values in rows.columns.items():
        if (absent := ~(np.abs(values) < PLACEHOLDER)).any():
            raise InputError(f"line {rows.lines[absent.argmax()]}: {name} has no value: fill it in, or remove the row")
    axes, _ = dimension_of(rows.columns, [key for key, quantity in quantities.items() if quantity.vector])
    return {
        key: np.column_stack([rows.columns[name] for name in names]) if quantities[key].vector else rows.columns[key]
        for key, names in columns(axes).items()
        if names[0] in rows.columns
    }
