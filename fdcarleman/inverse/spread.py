"""All that is kept of a posterior at one time: the deviations of the fields, and of the integrals over the wall."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fdcarleman.flow.stepping import State
from fdcarleman.inference.posterior import Posterior
from fdcarleman.mesh.wall.integrals import WallIntegrals
from fdcarleman.observe.model_error import FIELD_ERROR


class Spread(NamedTuple):
    time: float
    #: Of shape (nodes, d + 1).
    fields: np.ndarray
    #: Of shape (tags, 1 + d).
    integrals: np.ndarray

    @classmethod
    def of(cls, time: float, posterior: Posterior, integrals: WallIntegrals, model_error: float) -> Spread:
        """A force is the sum of stresses like those that the sensors read, and shares the model's error in them."""
        root = joined(posterior.root)
        on_wall = np.linalg.norm(integrals(root[..., : -posterior.hidden or None]), axis=-1)
        forces = integrals(joined(posterior.mean))[:, 1:]
        on_wall[:, 1:] = np.hypot(on_wall[:, 1:], FIELD_ERROR * model_error * np.linalg.norm(forces, axis=1)[:, None])
        return cls(time, np.linalg.norm(root, axis=-1), on_wall)


def joined(state: State) -> np.ndarray:
    """The velocity's components and then the pressure, along the second axis."""
    return np.concatenate([state.velocity, state.pressure[:, None]], axis=1)
