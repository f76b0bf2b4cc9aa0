"""A first window's controls on the inflows: their speeds, their profiles and their past."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from fdcarleman.assimilate.background import SpinUp
from fdcarleman.assimilate.controls import TOLERANCE_DEVIATIONS, Control, Hyperparameter, Parameter
from fdcarleman.assimilate.lumped import LumpedRig
from fdcarleman.assimilate.model import Model
from fdcarleman.assimilate.past import Past
from fdcarleman.assimilate.unknown_inflow import InflowCourse, speeds
from fdcarleman.flow.frames import Frames
from fdcarleman.flow.variations import Variations, WallVelocity
from fdcarleman.observe.model_error import MODEL_ERROR
from fdcarleman.problem.estimate import INFLOW
from fdcarleman.runtime.arrays import peak

# A plug is as far from a developed profile as any is, and differs from it by this share.
PLUG = 0.4
# An unknown speed's prior is so many times as wide as the first guess at it, which must not inform it.
VAGUE = 3.0


class Distortion(Parameter):
    """An inlet's profile departs from the assumed one by shapes that carry no flux."""

    def __init__(self, name: str, variations: Variations, deviation: float, speed: float, error: float) -> None:
        super().__init__(name, variations, deviation * speed)
        # Elements with more than the usual `error` leave a few lasting patterns, which would pass for another profile.
        self.given = error > MODEL_ERROR
        self.waits, self.hyperprior = True, (Hyperparameter(0.0, 1.0, 0.0, max(np.log(PLUG / deviation), 0)),)


class Inflows:
    """This makes the controls of a first window, which starts at the spin-up's `velocity`. A steady flow has none."""

    def __init__(self, model: Model, spin_up: SpinUp | None, velocity: np.ndarray, speed: float, end: float) -> None:
        self.model, self._spin_up, self.end, self.velocity = model, spin_up, end, velocity
        self.speed = np.abs(spin_up.inflows).max() if spin_up and model.walls.profiles.shape[2] else speed
        self.past = Past(model, velocity, self.speed, end) if spin_up else None

    def controls(
        self, tolerance: float, steps: int, guess: Frames | None = None, pulse: tuple[float, np.ndarray] | None = None
    ) -> dict[Control, np.ndarray | float]:
        """Return them with the amplitudes of the `velocity`, and of an inflow's course in a `guess` of this degree."""
        walls, spin_up, past, unknown = self.model.walls, self._spin_up, self.past, self.model.walls.profiles.shape[2]
        found: dict[Control, np.ndarray | float] = {}
        if guess and len(guess.times) > 1:
            times, guesses = guess.times, speeds(self.model, guess.values[..., :-1])
        elif spin_up:
            times, guesses = spin_up.times, np.outer(spin_up.inflows, np.ones(unknown))
        deviation = tolerance / TOLERANCE_DEVIATIONS
        if walls.given_tags and tolerance:
            level = spin_up.level if spin_up and not unknown else 1.0

            def given(t: float) -> np.ndarray:
                return (walls.given_inlets * walls.at(t))[..., None]

            found[Parameter(INFLOW, Variations(1, self._unit(given(0.0), level), wall=given), deviation)] = level - 1
            if past and not walls.steady:
                values = max(
                    (given(t) for t in np.linspace(0, self.end, steps)), key=lambda y: peak(self.model.comm, y[..., 0])
                )
                initial = past.left_by(lambda _: values)[:, :, 0]
                before = Parameter("past of the inflow", Variations(initial.shape[2], initial), deviation)
                before.lasts, found[before] = False, 0.0
        for k, profile in enumerate(np.moveaxis(walls.profiles, 2, 0)):
            level = spin_up.level if spin_up else 0.0
            constant = Variations(1, self._unit(profile[..., None], level), wall=_held(profile[..., None]))
            speed = Parameter(f"speed of inflow {k}", constant, VAGUE * self.speed)
            speed.lasts, found[speed] = False, level
            if past:
                course = InflowCourse(past, k, steps, pulse, is_held=not tolerance)
                found[course] = course.nearest(times, guesses[:, k] - level)
        if spin_up and not spin_up.is_steady:  # its best instant may be a step off, which shifts every vortex
            step = (spin_up.background(self.model, 1) - spin_up.background(self.model, -1)) / 2
            phase = Parameter("instant of the spin-up", Variations(1, step[..., None]), 1.0)
            phase.lasts, found[phase] = False, 0.0
        for tag in walls.assumed_tags if tolerance else ():
            shapes = walls.distortions(tag)
            size = 1.0 if tag in walls.given_tags else self._usual_speed
            changes = Variations(shapes(0.0).shape[2], self.held(shapes(0.0)), wall=shapes)
            found[Distortion(f"profile of inflow {tag}", changes, deviation, size, self.model.field_error)] = 0.0
        return found

    def held(self, values: np.ndarray, pressures: np.ndarray | None = None) -> np.ndarray:
        """Return the initial velocities that these constant walls and outlets drive. A steady flow needs none."""
        if self.past is None:
            return np.zeros((*self.velocity.shape, values.shape[2]))
        return self.past.response(self.past.rates[0], values, pressures)

    def _unit(self, values: np.ndarray, level: float) -> np.ndarray:
        """Return an inflow's own Stokes flow, and its share of what convection adds to that."""
        if not self._spin_up:
            return np.zeros((*self.velocity.shape, 1))
        return self.model.stokes.driven_by_wall(values) + self._beyond_stokes[..., None] / level

    @cached_property
    def _usual_speed(self) -> float:
        """Guess an unknown inflow's speed. Bernoulli's law bounds a steady one, and so does Stokes's resistance."""
        if self._spin_up:
            return float(np.sqrt(np.mean(self._spin_up.inflows**2)))
        model, wall = self.model, self.model.walls.profiles.sum(axis=2)
        rest = 0 * model.stokes.packed(self.velocity)
        model.equations.factorise(rest, 0.0, 1.0)
        creeping = model.equations.solve(rest[:, None], wall.reshape(-1, 1))[:, 0]
        resisted = abs(LumpedRig(model, 1.0).ratios(model, creeping, 0.0).mean())
        return min(self.speed / model.equations.speed(creeping), resisted or np.inf)

    @cached_property
    def _beyond_stokes(self) -> np.ndarray:
        assert self._spin_up is not None
        walls, driven = self.model.walls, self.model.stokes.driven_by_wall(self._spin_up.wall(self.model, 0.0))
        return (self.velocity - driven) / max(walls.profiles.shape[2] + bool(walls.given_tags), 1)


def _held(values: np.ndarray) -> WallVelocity:
    return lambda _: values
