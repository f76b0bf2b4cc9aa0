"""The posterior of the state at one time, as a mean and a square root of the covariance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fdcarleman.flow.modes import SLOW_MODES
from fdcarleman.flow.stepping import State
from fdcarleman.observe.model_error import FIELD_ERROR

# No readings can size the gradient of an unknown force away from the wall: it is taken as this share of the visible.
HIDDEN_PRESSURE = 0.35
# So many draws stand for a posterior: enough for each deviation to within 15%.
SAMPLES = 24


@dataclass(frozen=True)
class Posterior:
    """The state is `mean` + `root` · ξ, where ξ is standard normal and lies along the last axis of `root`."""

    mean: State
    root: State
    #: How many of the last columns are flows that leave no stress on the wall, although their shapes here have one.
    hidden: int = 0

    def deviation(self, quantity: Callable[[State], np.ndarray]) -> np.ndarray:
        """The standard deviation of anything that is linear in the state, and keeps a last axis."""
        return np.linalg.norm(quantity(self.root), axis=-1)

    def widened(self, errors: State) -> Posterior:
        """With further independent errors, a column for each."""
        return Posterior(
            self.mean, State(*(np.concatenate(pair, axis=-1) for pair in zip(self.root, errors, strict=True)))
        )

    def with_unseen(
        self,
        modes: np.ndarray,
        rates: np.ndarray,
        norm: Callable[[np.ndarray], float],
        model_error: float,
        hidden_flow: float,
        force_pressure: float,
    ) -> Posterior:
        """With what no readings show: the model's error in the fields, and what an unknown force hides.

        `hidden_flow` is the L² norm of the flow that it hides, and `force_pressure` that of the pressure that it is
        seen to hold. The unseen flow is one that a random force drives, so it vanishes where the velocity is given.
        """
        modes, rates = modes[..., :SLOW_MODES], rates[:SLOW_MODES]
        floor, shapes = FIELD_ERROR * model_error, modes / rates / np.linalg.norm(1 / rates)
        flow = np.hypot(floor * norm(self.mean.velocity), hidden_flow) * shapes
        level, inside = np.ones((len(modes), 1)), np.linalg.norm(shapes, axis=(1, 2))[:, None]
        pressures = np.c_[
            floor * norm(self.mean.pressure) / norm(level) * level, HIDDEN_PRESSURE * force_pressure * inside
        ]
        # By Bernoulli's law, an error of the flow brings one of the pressure.
        unseen = State(flow, -np.einsum("nd,ndk->nk", self.mean.velocity, flow))
        widened = self.widened(State(np.zeros((*modes.shape[:2], 2)), pressures)).widened(unseen)
        return replace(widened, hidden=len(rates))
