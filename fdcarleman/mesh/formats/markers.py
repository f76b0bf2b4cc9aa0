"""Which of a file's cell data are tags."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from fdcarleman.errors import InputError

# The cell data in which the formats keep their markers, in order of preference.
_FIELDS = (
    *("gmsh:physical", "CellEntityIds", "medit:ref", "netgen:index", "su2:tag", "tetgen:ref", "nastran:ref"),
    *("ugrid:ref", "avsucd:material", "cell_tags", "name_to_read"),
)


def tags_among(cell_data: Mapping[str, np.ndarray], count: int, has_facets: bool, notes: list[str]) -> np.ndarray:
    """Return the tags of `count` elements, adding to `notes` if the file seems to have meant others."""
    for name in _FIELDS:
        if name in cell_data:
            if np.size(cell_data[name]) != count:
                raise InputError(f"its cell data {name!r} does not have one value for each cell")
            return as_tags(name, np.ravel(cell_data[name]), notes)
    whole = [name for name, values in cell_data.items() if values.dtype.kind in "iu" and not name.startswith("vtk")]
    if whole and has_facets:
        notes.append(f"has the cell data {whole}, which give no tags; for that, name one of them 'cell_tags'")
    return np.zeros(count, dtype=np.int64)


def as_tags(name: str, values: np.ndarray, notes: list[str]) -> np.ndarray:
    """Return markers as tags. One below 1 is no tag, and Gmsh writes -1 for that."""
    if not np.all((np.abs(values) < 2**53) & (values == np.rint(values))):
        raise InputError(f"its {name!r} are not all whole numbers, so they cannot be tags")
    tags = values.astype(np.int64)
    if name == "gmsh:physical":
        return np.abs(tags)  # Gmsh negates the tag of a reversed entity.
    if negative := np.unique(tags[tags < (-1 if name == "CellEntityIds" else 0)]).tolist():
        notes.append(f"has the negative markers {negative!s:.80}, which give no tags")
    return np.maximum(tags, 0)
