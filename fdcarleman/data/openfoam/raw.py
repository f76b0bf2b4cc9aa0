"""The files of `surfaces` in the raw format: a .raw for each field, or openfoam.org's .xy with all of them."""

from __future__ import annotations

import re
from collections import defaultdict
from pathlib import Path

from fdcarleman.data.contents import shown
from fdcarleman.data.openfoam.syntax import lines_of, table_of
from fdcarleman.data.series import Patch, Series
from fdcarleman.errors import InputError


def is_raw_file(path: Path) -> bool:
    return path.name.removesuffix(".gz").endswith((".raw", ".xy"))


def raw_patches(path: Path, series: Series) -> list[tuple[str, Patch]]:
    """Read those fields of one file that the series wants."""
    lines = lines_of(path)
    title = re.match(r"\s*#\s*(\S+)\s+(?:FACE|POINT)_DATA\s+(\d{1,12})", lines[0])
    if re.match(r"\s*#\s*geometry", lines[0]) or (title and not series.wants(title[1])):
        return []
    table = table_of(path, lines)[0]
    if title and len(table) != int(title[2]):
        raise InputError(
            f"{shown(path)} has {len(table)} rows where its first line says {title[2]}: if the solver was stopped "
            "while writing it, remove that time's folder"
        )
    labels = [re.sub("^(face|point)_", "", label) for label in "".join(lines[bool(title) :][:1]).lstrip("# \t").split()]
    if title and len(table):  # the faces' normals or areas may follow the field
        extras = [label for label in labels if re.fullmatch("(area|normal)_?[xyz]", label)]
        labels = [*"xyz", *[title[1]] * max(1, table.shape[1] - 3 - len(extras)), *["area"] * len(extras)]
    columns = defaultdict(list)
    for at, label in enumerate(labels):
        is_cut = label.startswith("wallShear") and label.endswith("...")  # to the width of its column
        columns["wallShearStress" if is_cut else re.sub("_[xyz]{1,2}$", "", label)].append(at)
    axes = [at for axis in "xyz" for at in columns.pop(axis, [])]
    if len(axes) != 3 and not title:
        advice = "give its set the axis xyz" if "distance" in columns else "it needs a first line such as '# x y z p'"
        raise InputError(f"{shown(path)} has no columns x, y and z for the positions: {advice}")
    if len(table) and table.shape[1] != len(labels):
        raise InputError(f"{shown(path)} should have {len(labels)} columns, but its rows have {table.shape[1]}")
    wanted = [name for name in columns if len(table) and name not in ("area", "distance") and series.wants(name)]
    return [(name, (table[:, axes], table[:, columns[name]])) for name in wanted]
