"""The tags by which a user names a part of the wall, or marks one by a function of position."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import firedrake as fd
import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.mesh.cells import MeshArrays, format_point, is_among, wall_facets
from fdcarleman.runtime.internals import wall_markers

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
    known = wall_markers(mesh) if tags else []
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


def with_tags(mesh: MeshArrays, tests: Any) -> MeshArrays:
    """Give each facet of the wall whose corners all pass a test that test's tag, in place of any other."""
    if not isinstance(tests, Mapping) or not all(isinstance(name, str) and callable(f) for name, f in tests.items()):
        raise InputError('tags must map names to functions of position, as {"inlet": lambda x: x[0] < 1e-9} does')
    wall, tagged = wall_facets(mesh.kind, mesh.cells), mesh.facet_tags
    x = mesh.points[wall.ravel()].T
    numbers = {name: int(tagged[:, -1].max(initial=0)) + place for place, name in enumerate(tests, 1)}
    for name, test in tests.items():
        if name in mesh.names:
            raise InputError(f"it has a tag named {name!r} already; choose another name")
        try:
            passed = np.broadcast_to(test(x.copy()), wall.size).astype(bool, casting="safe")
        except Exception as error:
            raise InputError(
                f"the function for the tag {name!r} gets an array x of shape {x.shape}, and must give a truth for "
                f"each column; join tests by & and |. It led to {error!r}"
            ) from error
        facets = wall[passed.reshape(wall.shape).all(axis=1)]
        kept = tagged[~is_among(tagged[:, :-1], facets)]
        tagged = np.vstack([kept, np.c_[facets, np.full(len(facets), numbers[name])]])
    left = set(tagged[:, -1].tolist())
    if empty := [name for name, tag in numbers.items() if tag not in left]:
        raise InputError(
            f"no facet is left for the tag {empty[0]!r}: its function must be true at all of a facet's corners, and "
            f"a later one wins; the wall reaches from {format_point(x.min(axis=1))} to {format_point(x.max(axis=1))}"
        )
    names = {name: tag for name, tag in (mesh.names | numbers).items() if tag in left}
    return replace(mesh, facet_tags=tagged, names=names, patches=[one for one in mesh.patches if one.tag in left])
