"""One Gauss-Newton step, and whether the search has settled with it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from fdcarleman.flow.implicit import LINEAR_SPEED
from fdcarleman.inference.parameters import CLEAR_GAIN, SMALL_STEP
from fdcarleman.inverse.newton.linearised import Linearised


@dataclass(frozen=True)
class Step:
    #: At its end, with the Jacobian of its start.
    linear: Linearised
    #: Of the first and of the last velocity, as shares of them.
    change: float
    late_change: float
    #: The peak speed of what a further, full step would add to the first velocity.
    next_speed: float
    wall_speed: float

    @property
    def is_linear(self) -> bool:
        """Whether the Jacobian still holds. Steps on an older one reach the same misfit, but a worse flow."""
        speed = self.change * self.linear.trial.trajectory.speeds.max()
        return bool(max(self.change, self.late_change) < 2 * SMALL_STEP and speed < LINEAR_SPEED / 3)

    @cached_property
    def has_settled(self) -> bool:
        """Along a curved valley the objective falls little, however far its bottom is. The next step shows that."""
        linear, trial = self.linear, self.linear.trial
        objective = linear.objective(trial.point, trial.squares)
        is_least = objective - linear.expected(linear.step()) < CLEAR_GAIN * max(objective, trial.likelihood.count)
        is_near = self.next_speed < max(LINEAR_SPEED, SMALL_STEP * self.wall_speed)
        return is_least and is_near and (self.is_linear or self.change < SMALL_STEP)
