"""Read FreeFEM's .msh: three counts, then the vertices, the cells and the wall's facets, each with a label."""

from __future__ import annotations

import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.mesh.contents import Block, Contents
from fdcarleman.mesh.formats.reading import tags_among, whole_numbers


def read_freefem(content: bytes) -> Contents:
    # Only the length of a vertex's line tells a 2D mesh from a 3D one.
    lines = [line.split() for line in content[:4096].splitlines() if line.strip()]
    names = ("tetra", "triangle") if len(lines) > 1 and len(lines[1]) == 4 else ("triangle", "line")
    widths = np.array([4, 5, 4] if "tetra" in names else [3, 4, 3])
    try:
        numbers = np.fromstring(content.strip(), sep=" ")
        counts = numbers[:3].astype(np.int64)
        parts = np.split(numbers[3:], np.cumsum(counts * widths)[:2])
        vertices, *elements = (part.reshape(shape) for part, shape in zip(parts, np.c_[counts, widths], strict=True))
    except ValueError:
        raise InputError("it starts as a FreeFEM mesh, but does not hold what its first line counts") from None
    blocks, notes = [], list[str]()
    for name, rows in zip(names, elements, strict=True):
        if not whole_numbers(rows):
            raise InputError("it is damaged: an element has a node or a label that is not a whole number")
        tags = tags_among({"cell_tags": rows[:, -1]}, len(rows), True, notes)
        blocks.append(Block(name, rows[:, :-1].astype(np.int64) - 1, tags))
    return Contents(vertices[:, :-1], blocks, notes=notes)
