"""Read FreeFEM's .msh: three counts, then the vertices, the cells and the wall's facets, each with a label."""

from __future__ import annotations

import re

import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.mesh.contents import Block, Contents
from fdcarleman.mesh.formats.markers import as_tags

_COUNTS = re.compile(rb"\s*(\d{1,12})[ \t]+(\d{1,12})[ \t]+(\d{1,12})[ \t]*[\r\n]")
_SIMPLICES = {2: ("triangle", "line"), 3: ("tetra", "triangle")}


def is_freefem(content: bytes) -> bool:
    return _COUNTS.match(content) is not None


def read_freefem(content: bytes) -> Contents:
    try:
        numbers = np.fromstring(content.strip(), sep=" ")
    except ValueError:
        raise InputError("it starts as a FreeFEM mesh, but holds something that is not a number") from None
    counts = numbers[:3].astype(np.int64)
    # Only the length of a vertex's line tells a 2D mesh from a 3D one.
    lines = [line for line in content[:4096].splitlines() if line.strip()]
    dimension = 3 if len(lines) > 1 and len(lines[1].split()) == 4 else 2
    widths = dimension + np.array([1, 2, 1])
    if len(numbers) != 3 + counts @ widths:
        raise InputError("it starts as a FreeFEM mesh, but does not hold what its first line counts; save it again")
    parts = np.split(numbers[3:], np.cumsum(counts * widths)[:2])
    vertices, *elements = (part.reshape(-1, width) for part, width in zip(parts, widths, strict=True))
    blocks, notes = [], list[str]()
    for name, rows in zip(_SIMPLICES[dimension], elements, strict=True):
        if not np.all((np.abs(rows) < 2**53) & (rows == np.rint(rows))):
            raise InputError("it is damaged: an element has a node or a label that is not a whole number")
        blocks.append(Block(name, rows[:, :-1].astype(np.int64) - 1, as_tags("labels", rows[:, -1], notes)))
    return Contents(vertices[:, :-1], blocks, notes=notes)
