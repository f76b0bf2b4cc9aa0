"""Tag parts of the wall by functions of position."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.mesh.cells import MeshArrays, format_point, number_node_sets


def with_tags(mesh: MeshArrays, tests: Any) -> MeshArrays:
    """A facet of the wall whose corners all pass a test has that tag, and no other."""
    if not isinstance(tests, Mapping) or not all(isinstance(name, str) and callable(f) for name, f in tests.items()):
        raise InputError('tags must map names to functions of position, as {"inlet": lambda x: x[0] < 1e-9} does')
    sides = mesh.cells[:, mesh.kind.facets].reshape(-1, mesh.kind.dimension)
    distinct = number_node_sets(sides)
    wall = sides[np.bincount(distinct)[distinct] == 1]
    corners, places = np.unique(wall, return_inverse=True)
    x, tagged = mesh.points[corners].T, mesh.facet_tags
    numbers = {name: int(tagged[:, -1].max(initial=0)) + place for place, name in enumerate(tests, 1)}
    for name, test in tests.items():
        if name in mesh.names:
            raise InputError(f"it has a tag named {name!r} already; choose another name")
        facets = wall[_passed(name, test, x)[places.reshape(wall.shape)].all(axis=1)]
        earlier, chosen = np.split(number_node_sets(np.vstack([tagged[:, :-1], facets])), [len(tagged)])
        tagged = np.vstack([tagged[~np.isin(earlier, chosen)], np.c_[facets, np.full(len(facets), numbers[name])]])
    left = set(tagged[:, -1].tolist())
    if empty := [name for name, tag in numbers.items() if tag not in left]:
        raise InputError(
            f"no facet is left for the tag {empty[0]!r}: its function must be true at all of a facet's corners, and "
            f"a later one wins; the wall reaches from {format_point(x.min(axis=1))} to {format_point(x.max(axis=1))}"
        )
    names = {name: tag for name, tag in (mesh.names | numbers).items() if tag in left}
    return replace(mesh, facet_tags=tagged, names=names, patches=[one for one in mesh.patches if one.tag in left])


def _passed(name: str, test: Any, x: np.ndarray) -> np.ndarray:
    usage = (
        f"the function for the tag {name!r} gets an array x of shape {x.shape}, and must give a truth for each column"
    )
    try:
        passed = np.asarray(test(x.copy()))
    except Exception as error:
        raise InputError(f"{usage}; join tests by & and |. It raised {error!r}") from error
    if passed.dtype != bool or passed.shape not in ((), x.shape[1:]):
        raise InputError(f"{usage}, but gave {passed.dtype} of shape {passed.shape}")
    return np.broadcast_to(passed, x.shape[1:])
