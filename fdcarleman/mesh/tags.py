"""The tags by which a user names a part of the wall."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import firedrake as fd

from fdcarleman.errors import InputError

WHOLE_WALL = "on_boundary"
# The names are kept on the topology, which a mesh shares with every curved or scaled copy of it.
_NAMES = "_fdcarleman_tag_names"


def tag_names(mesh: fd.MeshGeometry) -> dict[str, int]:
    """Give the numbers of the named parts of a mesh's wall, as `ds` and `DirichletBC` need them.

    Args:
        mesh: A mesh from `load_mesh`, or a result's. Any other has no names.

    Returns:
        The tag of each OpenFOAM patch, Gmsh physical group or other named marker on the wall.

    Raises:
        InputError: If `mesh` is not a mesh.
    """
    if not isinstance(mesh, fd.MeshGeometry):
        raise InputError(f"the mesh must be a Firedrake mesh, not {type(mesh).__name__}; load_mesh reads a file")
    return dict(getattr(mesh.topology, _NAMES, {}))


def set_tag_names(mesh: fd.MeshGeometry, names: Mapping[str, int]) -> None:
    setattr(mesh.topology, _NAMES, dict(names))


def wall_tags(name: str, given: Any, mesh: fd.MeshGeometry) -> list[int]:
    """Return the numbers of one tag or several, each given by its number or its name, for the argument `name`."""
    tags = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    known = sorted(int(tag) for tag in mesh.exterior_facets.unique_markers) if tags else []
    names = tag_names(mesh)
    numbers = []
    for tag in tags:
        number = names.get(tag) if isinstance(tag, str) else int(tag) if isinstance(tag, Integral) else None
        # A mesh also lists the tags of curves inside it, which have no share of the wall.
        if number is None or number not in known or fd.assemble(1 * fd.ds(number, domain=mesh)) == 0:
            named = ", ".join(f"{label!r} is {value}" for label, value in names.items())
            raise InputError(
                f"{name} names {tag!r}, which is not a tag on the wall; the mesh's tags are {known}"
                + (f", of which {named}" if named else "")
            )
        numbers.append(number)
    return numbers
