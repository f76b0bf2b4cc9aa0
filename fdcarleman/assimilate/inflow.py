"""The controls on the inflows: their speeds, their profiles and their past.

An unknown speed has white noise for its acceleration, which is the prior of a cubic smoothing spline. A state holds the
speed, in its velocity on the inlet. So the last few states hand the speed and its slope on to the next window, and
every window adds its own accelerations.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.signal import lfilter
from scipy.special import exprel

from fdcarleman.assimilate.background import MEMORY, SpinUp
from fdcarleman.assimilate.controls import (
    TOLERANCE_DEVIATIONS,
    UNKNOWN_SHARE,
    UNSEEN,
    Control,
    Hyperparameter,
    Parameter,
)
from fdcarleman.assimilate.lumped import LumpedRig
from fdcarleman.assimilate.model import Model
from fdcarleman.flow.bdf import differences
from fdcarleman.flow.frames import Frames
from fdcarleman.flow.variations import Variations, WallVelocity
from fdcarleman.observe.response import in_between
from fdcarleman.problem.estimate import INFLOW
from fdcarleman.runtime.arrays import peak, total

# The acceleration has a cosine for so many time steps.
STEPS_A_WAVE = 3
# An inflow's past is a sum of so many exponentials, from the flow's memory down to the window's fast changes.
TIME_SCALES = 5
# On each of those scales that is longer than the window, an unknown speed may always change by this share.
SLOW_CHANGE = 0.025
# In a few time steps, a profile is expected to change by this share of itself.
FLATTENING = 0.01
# A profile relaxes to the steady one at about these rates.
RELAXATION_RATES = np.array([25.0, 100.0, 400.0])
# A plug is as far from a developed profile as any is, and differs from it by this share.
PLUG = 0.4
# A size that one number has set has tails like Cauchy's, for which the deviations take it so many times.
TAILS = 3.0


def accelerated(waves: np.ndarray, s: float) -> np.ndarray:
    """Return (1 − cos ks) / k² for each wavenumber k, which starts at rest and has the acceleration cos ks."""
    return s**2 / 2 * np.sinc(waves * s / (2 * np.pi)) ** 2


class Accelerations(Control):
    """These are the cosines that make up one inlet's acceleration in a window of so many time steps."""

    lasts = False

    def __init__(self, model: Model, inlet: int, begin: float, end: float, steps: int, speed: float) -> None:
        profile, span = model.walls.profiles[..., inlet], end - begin
        waves = np.pi * np.arange(1 + steps // STEPS_A_WAVE)

        def wall(t: float) -> np.ndarray:
            return profile[..., None] * accelerated(waves, (t - begin) / span)

        self.name, self.variations = f"acceleration of inflow {inlet}", Variations(len(waves), wall=wall)
        # The size is the noise's intensity, which does not depend on the window's length.
        self.shape = span**1.5 * np.sqrt(2 - (waves == 0))
        self.hyperprior = (Hyperparameter(np.log(UNKNOWN_SHARE * speed / span**1.5), 2.0),)


class History(Accelerations):
    """A first window adds to those the changes exp(λt) − 1 before the record, and 1 − exp(−λt) during it.

    The fast ones are as strong as the accelerations in the window. The slow ones have a size of their own, which only
    the readings' trend informs, so it has a floor and counts for more in the deviations.
    """

    def __init__(self, inflows: Inflows, inlet: int, steps: int) -> None:
        super().__init__(inflows.model, inlet, 0.0, inflows.end, steps, inflows.speed)
        profile, self._rates, self._speed = inflows.model.walls.profiles[..., inlet], inflows.rates, inflows.speed
        waves, of_waves, past = self.variations.count, self.variations.wall, inflows.pasts(profile)
        assert of_waves is not None

        def wall(t: float) -> np.ndarray:
            changes = np.r_[-np.expm1(-self._rates * t), np.zeros(past.shape[2])]
            return np.dstack([of_waves(t), profile[..., None] * changes])

        initial = np.pad(past, ((0, 0), (0, 0), (waves + TIME_SCALES, 0)))
        self.variations = Variations(initial.shape[2], initial, wall=wall)
        self._meter, self._end = inflows.model.walls.meters[..., inlet], inflows.end
        self._comm = inflows.model.comm
        self._turns = self._rates * inflows.end
        self.hyperprior += (Hyperparameter(np.log(SLOW_CHANGE), 2.0), Hyperparameter.held(0.0))

    def nearest(self, times: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """Return the amplitudes that change the speed by about so much at these times, to begin with."""
        assert self.variations.wall is not None
        instants, sizes = (
            np.linspace(0, self._end, len(times)),
            np.exp(self.log_deviations(np.array([one.mean for one in self.hyperprior]) + 2)),
        )
        design = (
            total(self._comm, np.array([np.tensordot(self._meter, self.variations.wall(t), 2) for t in instants]))
            * sizes
        )
        ridge = (UNKNOWN_SHARE * self._speed) ** 2 * np.eye(len(sizes))
        return sizes * np.linalg.solve(design.T @ design + ridge, np.interp(instants, times, changes) @ design)

    def log_deviations(self, hyperparameters: np.ndarray) -> np.ndarray:
        intensity, trend, factor = np.exp(hyperparameters)
        fast, slow = np.tanh([intensity * self._rates**-1.5 / self._speed, trend / self._turns])
        sizes = self._speed * np.hypot(fast, factor * np.hypot(slow, SLOW_CHANGE) / (1 + self._turns**2))
        return np.log(np.r_[intensity * self.shape, sizes, sizes[1:]])

    def unseen(self, hyperparameters: np.ndarray) -> np.ndarray:
        return hyperparameters + [0, 0, np.log(TAILS)]


class Distortion(Parameter):
    """An inlet's profile departs from the assumed one by shapes that carry no flux."""

    def __init__(self, name: str, variations: Variations, deviation: float, speed: float) -> None:
        super().__init__(name, variations, deviation * speed)
        self.waits, self.hyperprior = True, (Hyperparameter(0.0, 1.0, 0.0, max(np.log(PLUG / deviation), 0)),)

    def unseen(self, hyperparameters: np.ndarray) -> np.ndarray:
        """A short way downstream, the wall no longer shows them."""
        return hyperparameters + np.log(UNSEEN)


class Flattening(Control):
    """A developed pulsing flow has Womersley's profile, which is in turn flatter and more peaked than a steady one.

    These changes of an unknown inflow's profile are waves in time, with the spectrum of a random walk.
    """

    lasts = False

    def __init__(self, model: Model, inlet: int, begin: float, end: float, steps: int, speed: float) -> None:
        shapes, span = model.walls.flattenings(inlet), end - begin
        waves = np.pi * (np.arange(1 + steps // (2 * STEPS_A_WAVE)) + 0.5)

        def wall(t: float) -> np.ndarray:
            return np.kron(shapes, np.sin(waves * (t - begin) / span))

        self.name, self.variations = (
            f"flattening of inflow {inlet}",
            Variations(shapes.shape[2] * len(waves), wall=wall),
        )
        self.shape = np.tile(np.sqrt(steps / STEPS_A_WAVE) / waves, shapes.shape[2])
        self.hyperprior = (Hyperparameter(np.log(FLATTENING * speed), 1.5, highest=np.log(UNKNOWN_SHARE * speed)),)


class Womersley(Control):
    """Most of that flattening follows the inflow's own changes, and relaxes at a few viscous rates.

    The guess at the inflow gives its course in the window. The course before that leaves decays.
    """

    lasts = False

    def __init__(self, inflows: Inflows, inlet: int, times: np.ndarray, speeds: np.ndarray) -> None:
        shapes, instants = inflows.model.walls.flattenings(inlet), np.linspace(0, inflows.end, 4 * len(times))
        speeds, kept = in_between(times, instants.clip(max=times[-1]), speeds), np.exp(-RELAXATION_RATES * instants[1])
        recent = np.array([lfilter([exprel(np.log(k))], [1, -k], np.diff(speeds, prepend=speeds[0])) for k in kept]).T
        decays = kept ** np.arange(len(instants))[:, None] * np.abs(recent).max(axis=0)
        courses = make_interp_spline(instants, np.c_[recent, decays])
        initial = np.kron(inflows.response(RELAXATION_RATES[0], shapes), courses(0.0))
        self.name = f"relaxation of inflow {inlet}"
        self.variations = Variations(initial.shape[2], initial, wall=lambda t: np.kron(shapes, courses(t)))
        self.hyperprior = (Hyperparameter(np.log(PLUG / 2), 0.5, highest=np.log(2 * PLUG)),)


class Inflows:
    """This makes the controls of a first window, which starts at the spin-up's `velocity`. A steady flow has none."""

    def __init__(self, model: Model, spin_up: SpinUp | None, velocity: np.ndarray, speed: float, end: float) -> None:
        self.model, self._spin_up, self.end, walls = model, spin_up, end, model.walls
        self.velocity, self.speed = (
            velocity,
            np.abs(spin_up.inflows).max() if spin_up and walls.profiles.shape[2] else speed,
        )
        slowest = min(max(1, self.speed / MEMORY), 1 / end)
        self.rates = np.geomspace(slowest, 10 * np.pi / end, TIME_SCALES)

    def controls(self, tolerance: float, steps: int, guess: Frames | None = None) -> dict[Control, np.ndarray | float]:
        """Return them with the amplitudes of the `velocity`, and of an inflow's course in a `guess` of this degree."""
        walls, spin_up, unknown = self.model.walls, self._spin_up, self.model.walls.profiles.shape[2]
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
            if spin_up and not walls.steady:
                values = max(
                    (given(t) for t in np.linspace(0, self.end, steps)), key=lambda y: peak(self.model.comm, y[..., 0])
                )
                past = Parameter(
                    "past of the inflow", Variations(TIME_SCALES - 1, self.pasts(values[..., 0])), deviation
                )
                past.lasts, found[past] = False, 0.0
        for k, profile in enumerate(np.moveaxis(walls.profiles, 2, 0)):
            level = spin_up.level if spin_up else 0.0
            constant = Variations(1, self._unit(profile[..., None], level), wall=_held(profile[..., None]))
            speed = Parameter(f"speed of inflow {k}", constant, TAILS * self.speed)
            speed.lasts, found[speed] = False, level
            if spin_up:
                history = History(self, k, steps)
                found[history] = history.nearest(times, guesses[:, k] - level)
            if spin_up and tolerance and walls.unknown_tags[k] in walls.assumed_tags:
                found[Flattening(self.model, k, 0.0, self.end, steps, self.speed)] = 0.0
                found[Womersley(self, k, times, guesses[:, k])] = 0.0
        if spin_up:  # its best instant may be a step early or late, which shifts every vortex of a street
            step = (spin_up.background(self.model, 1) - spin_up.background(self.model, -1)) / 2
            phase = Parameter("instant of the spin-up", Variations(1, step[..., None]), 1.0)
            phase.lasts, found[phase] = False, 0.0
        for tag in walls.assumed_tags if tolerance else ():
            shapes = walls.distortions(tag)
            size = 1.0 if tag in walls.given_tags else self._usual_speed
            initial = self.response(self.rates[0], shapes(0.0))
            block = Distortion(
                f"profile of inflow {tag}", Variations(initial.shape[2], initial, wall=shapes), deviation, size
            )
            found[block] = 0.0
        return found

    def pasts(self, values: np.ndarray, pressures: np.ndarray | None = None) -> np.ndarray:
        """Return the initial velocities that these values on the wall leave, if they went as exp(λt) − 1 before."""
        responses = np.dstack([self.response(rate, values[..., None], pressures) for rate in self.rates])
        return responses[..., 1:] - responses[..., :1]

    def response(self, rate: float, values: np.ndarray, pressures: np.ndarray | None = None) -> np.ndarray:
        """Return the velocities at t = 0 that these walls and outlets drive, if they grew as exp(rate · t)."""
        if not self._spin_up:
            return np.zeros((*self.velocity.shape, values.shape[2]))
        equations, state = self.model.equations, self.model.stokes.packed(self.velocity)
        equations.factorise(state, rate, 1.0)
        right = np.zeros((len(state), values.shape[2]), order="F")
        right += 0 if pressures is None else equations.pushes(pressures)
        return equations.velocity(equations.solve(right, values.reshape(-1, values.shape[2])))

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


def speeds(model: Model, velocities: np.ndarray) -> np.ndarray:
    """Return those of the unknown inflows, as (times, inlets, ...), from velocities of shape (times, nodes, d, ...)."""
    return total(model.comm, np.einsum("ndi,tnd...->ti...", model.walls.meters, velocities[:, model.walls.nodes]))


def slopes(model: Model, times: np.ndarray, velocities: np.ndarray) -> np.ndarray:
    """Return the derivative of `speeds` at the last of the times."""
    return np.tensordot(differences(times), speeds(model, velocities), 1)


def continued(model: Model, times: np.ndarray, velocities: np.ndarray, span: float) -> WallVelocity:
    """Return what is unknown on the wall after these velocities. Its slope fades, or a gap would send it off."""
    walls, values = model.walls, velocities[:, model.walls.nodes]
    last, slope = walls.unknown_part(values[-1]), walls.unknown_part(np.tensordot(differences(times), values, 1))
    return lambda t: last + slope * 2 * span * np.tanh((t - times[-1]) / (2 * span))


def joined(wall: WallVelocity | None, last: np.ndarray, begin: float, span: float) -> WallVelocity:
    """Return a wall's velocity that starts from the `last` one, and forgets the difference over a few spans."""
    assert wall is not None
    jump = last - wall(begin)
    return lambda t: wall(t) + jump * np.exp((begin - t) / (2 * span))


def _held(values: np.ndarray) -> WallVelocity:
    return lambda _: values
