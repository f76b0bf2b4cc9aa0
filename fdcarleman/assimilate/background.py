"""The background of a driven flow: the instant of a spin-up that reads most like the first readings."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
from firedrake.petsc import PETSc
from scipy.interpolate import CubicSpline

from fdcarleman.assimilate.controls import UNKNOWN_SHARE
from fdcarleman.assimilate.likelihood import Likelihood, Moments
from fdcarleman.assimilate.lumped import LumpedRig
from fdcarleman.assimilate.model import Model
from fdcarleman.assimilate.steps import StepLimit
from fdcarleman.flow.bdf import ORDER
from fdcarleman.flow.sweep import run
from fdcarleman.flow.variations import Flow
from fdcarleman.observe.model_error import MODEL_ERROR
from fdcarleman.observe.readings import HORIZON
from fdcarleman.runtime.arrays import dot, peak, share
from fdcarleman.runtime.log import log

# A flow has forgotten its start when the fluid has travelled this far, in L.
MEMORY = 50.0
# A first window lasts until the fluid has travelled this far at most.
WINDOW_TRAVEL = 240.0
# A spin-up is judged after each block of this many steps, and compared with the readings over as many.
BLOCK_STEPS = 30
# The start is chosen among this many blocks, which hold a period of any vortex street.
CANDIDATE_BLOCKS = 4


class SpinUp:
    """The walls drive a flow until it has developed, and then through whatever is known of their past.

    Meanwhile the inflow is nudged to the `level` that the readings suggest: its speed, or else a factor on a given one.
    If no instant of that flow explains the first readings, the record may begin soon after a start from rest.
    """

    @PETSc.Log.EventDecorator("fdc_spin_up")
    def __init__(self, model: Model, stride: float, holds_inflow: bool) -> None:
        """Develop the flow on rough elements, with steps that are longer by the stride, and measure their error."""
        self._model, self._stride = model, stride
        walls, (times, speeds) = model.walls, model.experiment.readings.speeds
        self.level = max(float(speeds[0]), np.finfo(float).eps) if walls.profiles.shape[2] else 1.0
        self._past = 0.0 if walls.steady else self._known_past(min(MEMORY / max(walls.speed, self.level), HORIZON))
        self._start, self._span = np.inf, 0.0
        self._is_sought = walls.profiles.shape[2] or (walls.steady and walls.given_tags and not holds_inflow)
        #: Whether the flow has settled, and so has no changes of its own.
        self.is_steady = False
        stokes = model.stokes.driven_by_wall(self._flow().wall(0.0))
        if walls.profiles.shape[2]:
            # The readings suggest the peak speed, which is a throat's. That speed at the inlet would lose the flow.
            self.level *= min(self.level / peak(model.comm, stokes), 1)
            stokes = model.stokes.driven_by_wall(self._flow().wall(0.0))
        self._rig = LumpedRig(model, min(times[-1], WINDOW_TRAVEL / max(walls.speed, self.level)))
        # A symmetric flow would wait long for its vortices.
        velocity = stokes + UNKNOWN_SHARE * peak(model.comm, stokes) * disturbance(model)
        self._developed = self._develop(np.zeros(1), model.stokes.packed(velocity)[None], np.inf)
        model.measure(self._developed[-1][1])

    @PETSc.Log.EventDecorator("fdc_spin_up")
    def choose_start(self, model: Model) -> None:
        """Go on with these elements, and take the instant that reads most like the first readings."""
        levels, blocks = [(self._model, self._stride)], self._developed
        walls, (times, speeds) = model.walls, model.experiment.readings.speeds
        if model is not self._model or (self._stride > 1 and not self.is_steady):
            frames, self._model, self._stride = self._model.frames(*blocks[-1]), model, 1.0
            # The rough flow's vortices must pass before any instant is a candidate.
            blocks = self._develop(frames.times, model.states(frames), 2 * CANDIDATE_BLOCKS)
            levels.append((model, 1.0))
            model.measure(blocks[-1][1])
        if self._past:
            self._start, self.is_steady = blocks[-1][0][-1] + self._past, False
            # It goes on into the record, because a slightly different inflow sheds its vortices at other times.
            end = self._start + min(2 * np.ptp(blocks[-1][0]), times[-1], self._past)
            blocks.extend(self._blocks(*blocks[-1], end))
        self._clock, self._states = (np.concatenate(part) for part in zip(*blocks, strict=True))
        span = min(times[-1], np.ptp(self._clock) / CANDIDATE_BLOCKS)
        misfits = self._misfits(model, self._clock, self._states, span)
        first = min(BLOCK_STEPS, len(misfits) - 1)
        self._best = first + int(misfits[first:].argmin())
        # A vessel's steps are too long for an impulsive start. If a flow only follows an unknown inflow, then that
        # inflow's past stands for one.
        has_past = model.experiment.is_vessel or (self.is_steady and walls.profiles.shape[2])
        if misfits[self._best] > 1 and not has_past:
            self._try_start_from_rest(levels, span, misfits[self._best])
        model = self._model
        near = slice(max(self._best - BLOCK_STEPS // 2, 0), self._best + 1)
        #: The peak speed there, and the longest step that the flow allows.
        self.speed = model.equations.speed(self._states[self._best])
        self.step = StepLimit(model).following(self._clock[near], self._states[near]).lengths.min()
        self.tap_patterns = self._rig.tap_patterns(model, self._states[self._best])
        #: Times, with a guess at an unknown inflow's speed and the flow's peak speed at each.
        self.times, self.inflows, self.speeds = times, 0 * times + self.level, speeds
        if walls.profiles.shape[2]:
            ratios = self._rig.ratios(model, self._states[self._best], self.level)
            self.times, most = self._rig.times, max(share(speeds.max(), self.speed), 1)
            # No flow is faster than Bernoulli's law allows.
            ratios = ratios.clip(-most, most)
            self.inflows, self.speeds = self.level * ratios, self.speed * np.abs(ratios)
            self.level, self._states = float(self.inflows[0]) or self.level, (ratios[0] or 1) * self._states

    def background(self, model: Model, later: int = 0) -> np.ndarray:
        """Return the initial velocity on any elements, or the one that is so many steps later."""
        instant = np.clip(self._best + later, 0, len(self._states) - 1)
        state = model.states(self._model.frames(np.zeros(1), self._states[[instant]]))[0]
        # The walls may have had another velocity at that instant.
        velocity = model.stokes.solenoidal(model.equations.velocity(state))
        return velocity + model.stokes.driven_by_wall(self.wall(model, 0.0) - velocity[model.walls.nodes])

    def wall(self, model: Model, t: float) -> np.ndarray:
        """Return the walls' velocity at a time on the record's clock."""
        walls = model.walls
        if walls.profiles.shape[2]:
            return walls.at(t) + self.level * walls.profiles.sum(axis=2)
        return walls.at(t) * (1 + (self.level - 1) * walls.given_inlets)

    def _flow(self) -> Flow:
        model = self._model
        return replace(model.flow, wall=lambda t: self.wall(model, max(t - self._start, -self._past)))

    def _develop(self, times: np.ndarray, states: np.ndarray, most: float) -> deque[tuple[np.ndarray, np.ndarray]]:
        model, equations = self._model, self._model.equations
        travel, gain, nudge = 0.0, 1.0, 0.0
        blocks: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=CANDIDATE_BLOCKS)
        rates: deque[float] = deque(maxlen=CANDIDATE_BLOCKS)
        while True:
            times, states = next(self._blocks(times, states, np.inf))
            blocks.append((times, states))
            changes, travel = (
                equations.sizes(np.diff(states, axis=0).T),
                travel + np.ptp(times) * equations.speed(states[-1]),
            )
            rates.append(changes.sum() / np.ptp(times))
            factor = self._suggested(times, states) if self._is_sought else 1.0
            self.is_steady = changes.sum() <= MODEL_ERROR * UNKNOWN_SHARE * equations.sizes(states[-1:].T)[0]
            is_periodic = len(rates) == CANDIDATE_BLOCKS and max(rates) <= (1 + MODEL_ERROR) * min(rates)
            if len(blocks) >= most or travel > MEMORY or times[-1] > MEMORY * HORIZON:
                return blocks
            # A nudge that turns back may only follow the shedding, so the later ones are halved (Kesten's rule).
            gain /= 2 if nudge * np.log(factor) < 0 else 1
            if abs(gain * np.log(factor)) > 3 * MODEL_ERROR:
                factor, nudge = factor**gain, np.log(factor)
                log(model.comm, f"spin-up: the readings suggest {factor:.3g} times that inflow")
                self.level, states = factor * self.level, factor * states
                blocks.clear()
                rates.clear()
            elif self.is_steady or is_periodic:
                return blocks

    def _blocks(self, times: np.ndarray, states: np.ndarray, end: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        # A stream's start is forgotten, and so its decays need not be followed.
        limit = StepLimit(self._model, self._stride, is_strict=True)
        limit = replace(limit, fastest_rate=1.0) if self._model.experiment.is_open else limit
        steps = _march(limit, self._flow(), times[-ORDER:], states[-ORDER:], end)
        while block := list(islice(steps, BLOCK_STEPS)):
            yield np.array([t for t, _ in block]), np.array([state for _, state in block])

    def _suggested(self, times: np.ndarray, states: np.ndarray) -> float:
        """Return the factor on the inflow that the readings' size suggests. They grow as its power 1.5, or about."""
        # The span stays as it first was, or the level would chase a pulsing flow's readings.
        self._span = self._span or min(np.ptp(times), HORIZON / BLOCK_STEPS)
        ratios = self._rig.ratios(self._model, states[len(states) // 2 :].mean(axis=0), self.level)
        ratios = ratios[self._rig.times <= self._span]
        ratio = np.sqrt(np.mean(ratios**2)) if self._model.walls.profiles.shape[2] else ratios.mean()
        return float(np.clip(ratio ** (2 / 3), 0.25, 4)) if ratio > 0 else 1.0

    def _try_start_from_rest(self, levels: Sequence[tuple[Model, float]], span: float, developed: float) -> None:
        """Take an instant after an impulsive start instead, if it halves the developed flow's misfit."""
        end = np.inf
        for model, stride in levels:
            walls, velocity = model.walls, np.zeros(model.spaces.positions.shape)
            velocity[walls.nodes] = self.wall(model, 0.0) if walls.profiles.shape[2] else walls.at(0.0)
            clock, states = _from_rest(model, velocity, end, stride)
            misfits = self._misfits(model, clock, states, min(span, np.ptp(clock)))
            if misfits.min() >= developed / 2:
                return
            self._model, self._clock, self._states, self._best = model, clock, states, int(misfits.argmin())
            self.level, end = self.level if walls.profiles.shape[2] else 1.0, 1.5 * clock[self._best] + span
            self.is_steady = False

    def _misfits(self, model: Model, clock: np.ndarray, states: np.ndarray, span: float) -> np.ndarray:
        """Return the reduced χ² of the readings' first `span`, if the record began at each instant of a run."""
        window, count = np.linspace(0, span, BLOCK_STEPS), 0.0
        squares = np.zeros(np.count_nonzero(clock - clock[0] <= np.ptp(clock) - span))
        for one in self._likelihoods(window):
            series = CubicSpline(clock, model.read(one.moments.observation, states.T), axis=1)
            fitted = one.moments.of(series(window[1:, None] + clock[: len(squares)]))
            squares += np.sum(one.whitened(one.moments.data[..., None] - fitted) ** 2, axis=0)
            count += one.count
        return squares / max(count, 1)

    def _likelihoods(self, times: np.ndarray) -> Iterator[Likelihood]:
        for part in filter(None, (one.during(0.0, times[-1]) for one in self._model.observations)):
            moments = Moments(part, times)
            yield Likelihood(moments, 0 * moments.sizes, [], UNKNOWN_SHARE, UNKNOWN_SHARE, np.inf, {})

    def _known_past(self, longest: float) -> float:
        """Return how long before the start the walls have a velocity, and one that still points the same way."""
        known, walls = 0.0, self._model.walls
        for past in np.linspace(0, longest, BLOCK_STEPS + 1)[1:]:
            try:
                if dot(self._model.comm, walls.at(-past), walls.at(0.0)) <= 0:
                    break
            except Exception:  # whatever the user's function raises outside the times that it knows
                break
            known = float(past)
        return known


def _march(
    limit: StepLimit, flow: Flow, times: np.ndarray, states: np.ndarray, end: float
) -> Iterator[tuple[float, np.ndarray]]:
    """Yield each later time and state. The steps are chosen afresh after a few."""
    model = limit.model
    while times[-1] < end:
        later = limit.following(times, states).steps(times, end, BLOCK_STEPS // 3)
        start = np.array([model.equations.velocity(state) for state in states])
        found = run(model.equations, replace(flow, initial_velocity=start), later)
        yield from zip(later[len(times) :], found[len(times) :], strict=True)
        times, states = later[-ORDER:], found[-ORDER:]


def _from_rest(model: Model, velocity: np.ndarray, end: float, stride: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and states that follow when the walls suddenly take this velocity, which is zero inside."""
    flow = replace(model.flow, initial_velocity=velocity, wall=lambda t: velocity[model.walls.nodes])
    limit = StepLimit(model, is_strict=True)
    times = limit.following(np.zeros(1), model.stokes.packed(velocity)[None]).steps([0.0], np.inf, 1)
    # The first step makes the velocity divergence-free, and the later ones must not look back beyond it.
    steps = _march(replace(limit, stride=stride), flow, times[1:], run(model.equations, flow, times)[1:], end)
    clock, states = zip(*islice(steps, CANDIDATE_BLOCKS * BLOCK_STEPS if end == np.inf else None), strict=True)
    return np.array(clock), np.array(states)


def disturbance(model: Model) -> np.ndarray:
    """Return a divergence-free velocity of peak 1, with no symmetry that could hide the one disturbance that grows."""
    x = model.spaces.positions
    velocity = model.stokes.solve(
        model.spaces.mass(np.cos(np.arange(1, x.shape[1] + 1) * (np.roll(x, 1, axis=1) + 1)))
    )[0]
    return share(velocity, peak(model.comm, velocity))
