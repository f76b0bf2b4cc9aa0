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
    """Read those quantities that an .npz file or a table has, with a row a point, for a mesh of this dimension."""
    with opening(path):
        if path.stat().st_size > MAX_SAMPLE_BYTES:
            raise InputError(f"it is larger than the limit of {MAX_SAMPLE_BYTES:,} bytes")
        if path.suffix.lower() == ".npz":
            arrays = npz.arrays_in(path, quantities, MAX_SAMPLE_BYTES)
            found = {key: real_array(key, array) for key, array in arrays.items() if key in quantities}
        else:
            found = _from_table(path, quantities, dimension)
    are_solid = all(array.shape[1:] == (3,) and array.size for key, array in found.items() if quantities[key].vector)
    if dimension == 3 or "points" not in found or not are_solid:
        return found
    if not (axes := plane.flat_axes(found)):
        raise InputError("its samples are 3D, but the mesh is 2D: give those of one plane, with no component out of it")
    return {key: np.delete(array, axes[0], axis=1) if quantities[key].vector else array for key, array in found.items()}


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
