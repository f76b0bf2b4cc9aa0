"""What the readers of meshes share: the limit on a file's size, its text, and the cell data that are tags."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.mesh.process import allow_seconds

MAX_FILE_BYTES = 1_000_000_000
# The cell data in which the formats keep their markers, in order of preference.
_MARKERS = (
    *("gmsh:physical", "CellEntityIds", "medit:ref", "netgen:index", "su2:tag", "tetgen:ref", "nastran:ref"),
    *("ugrid:ref", "avsucd:material", "cell_tags", "name_to_read", "ModelFaceID", "STLSolidLabeling"),
)


def check_file(path: Path, subject: str = "it") -> int:
    """Return the size of a regular file that is within the limit. `subject` names it in a refusal."""
    if not path.is_file():
        missing = "there is no such file" if subject == "it" else f"{subject} is missing"
        raise InputError(f"{subject} is not a regular file" if path.exists() else missing)
    check_size(size := path.stat().st_size, subject)
    return size


def check_size(size: int, subject: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"{subject} is too large: the limit is {MAX_FILE_BYTES / 1e6:.0f} MB; use a coarser mesh")


def admit(path: Path) -> None:
    """Check a file that a reader's child process is about to open, and give that process 3 s for each MB."""
    allow_seconds(3 * check_file(path, f"the file {str(path)!r}, which it refers to,") // 1_000_000)


def decoded(text: bytes) -> str:
    return text.decode(errors="replace")


def whole_numbers(values: np.ndarray) -> bool:
    return bool(np.all((np.abs(values) < 2**53) & (values == np.rint(values))))


def tags_among(cell_data: Mapping[str, np.ndarray], count: int, has_facets: bool, notes: list[str]) -> np.ndarray:
    """Return the tags of `count` elements, 0 for none, and add a note if the file seems to have meant others."""
    name = next((name for name in _MARKERS if name in cell_data), None)
    if name is None:
        others = [name for name, values in cell_data.items() if values.dtype.kind in "iu" and name[:3] != "vtk"]
        if others and has_facets:
            notes.append(f"has the cell data {others}, which give no tags; for that, name one of them 'cell_tags'")
        return np.zeros(count, dtype=np.int64)
    if cell_data[name].size != count or not whole_numbers(cell_data[name]):
        raise InputError(f"its markers {name!r} are not one whole number for each cell, so they cannot be tags")
    tags = cell_data[name].ravel().astype(np.int64)
    if name == "gmsh:physical":
        return np.abs(tags)  # Gmsh negates the tag of a reversed entity, and writes -1 in CellEntityIds for none.
    if negative := np.unique(tags[tags < (-1 if name == "CellEntityIds" else 0)]).tolist():
        notes.append(f"has the negative markers {negative!s:.80}, which give no tags")
    return np.maximum(tags, 0)
