"""A result's flow rate and wall force in time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fdcarleman.checks import time_list
from fdcarleman.errors import InputError
from fdcarleman.inverse.solution import Solution
from fdcarleman.mesh.tags import WHOLE_WALL, wall_tags
from fdcarleman.mesh.wall.integrals import WallIntegrals, all_tags
from fdcarleman.mesh.working.given import check_same_tags

if TYPE_CHECKING:
    from fdcarleman.inverse.result import Reconstruction


def wall_series(
    result: Reconstruction, solution: Solution, tag: Any, times: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """The `WallIntegrals` of one tag and their deviations, along a last axis after that of the times."""
    if not isinstance(tag, str | int | np.integer):
        raise InputError(f"the tag must be one number or name, not {tag!r:.60}")
    mesh, instants = result.working_mesh, time_list("times", np.atleast_1d(times))
    tag = tag if tag == WHOLE_WALL else wall_tags("tag", tag, result.mesh)[0]
    if mesh is not result.mesh:
        check_same_tags(result.mesh, mesh, [tag])
    integrals = WallIntegrals(mesh, solution.expansion.degree, result.viscosity, [tag])
    values = np.reshape([integrals(solution.fields(t))[0] for t in instants], (-1, 1 + mesh.geometric_dimension))
    deviations = np.full_like(values, np.nan)
    if solution.deviations and solution.later_deviations:
        later = solution.later_deviations()
        known = later.integrals[:, all_tags(mesh).index(tag)]
        deviations = np.column_stack([np.interp(instants, later.frames.times, column) for column in known.T])
    shape = (*np.shape(times), values.shape[1])
    return values.reshape(shape), deviations.reshape(shape)
