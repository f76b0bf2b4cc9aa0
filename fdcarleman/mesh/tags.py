"""The tags by which a user names a part of the wall."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import firedrake as fd

from fdcarleman.errors import InputError


def wall_tags(name: str, given: Any, mesh: fd.MeshGeometry) -> list[int]:
    tags = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    known = sorted(int(tag) for tag in mesh.exterior_facets.unique_markers) if tags else []
    for tag in tags:
        # A mesh also lists the tags of curves inside it, which have no share of the wall.
        if not isinstance(tag, Integral) or tag not in known or fd.assemble(1 * fd.ds(int(tag), domain=mesh)) == 0:
            raise InputError(f"{name} names {tag!r}, which is not a tag on the wall; the mesh's tags are {known}")
    return [int(tag) for tag in tags]
