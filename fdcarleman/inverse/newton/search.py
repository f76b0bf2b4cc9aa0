"""Damped Gauss-Newton steps, on a window that grows where the start is poor."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fdcarleman.forward.implicit import Dynamics, Runaway, Trajectory
from fdcarleman.inverse.newton.channels import Channels
from fdcarleman.inverse.newton.controls import Controls
from fdcarleman.inverse.newton.likelihood import Likelihood
from fdcarleman.inverse.newton.linearised import Choice, Linearised
from fdcarleman.inverse.settings import Settings
from fdcarleman.inverse.viscosity import Preference
from fdcarleman.runtime.arrays import dot, share
from fdcarleman.runtime.log import log, percent

# Memory and time grow with the time steps, so the window ends after this many.
MOST_TIME_STEPS = 300
# The time steps are chosen again when the flow has become this many times faster than they allow for.
OUTGROWN = 1.5
# A step is as good as expected if it achieves this share of the fall that its linear model predicts, and leaves
# at most this many times the objective predicted.
FAITHFUL, FAITHFUL_EXCESS = 0.7, 2.0
# From a poor start a full step ends in a local minimum, so it is damped until that model keeps this share of the
# squared misfit. A step that fails is damped further, to each of these shares of the predicted fall.
KEPT_SHARE, SHORTER_FALLS = 0.04, (0.7, 0.3)
LAST_DAMPING = 30
# The valley of the misfit is narrow and curved. A step is bent back into it this many times, on the same Jacobian.
CORRECTIONS = 2
# The search has settled when the last step moved the initial state by less than the first share, and another would
# lower the objective by less than the second. Going on would only fit the model's own errors.
SMALL_STEP, SMALL_FALL = 0.1, 0.03
# The first window ends when the fluid has gone this far, in L, and the next ones each this many times as far.
FIRST_TRAVEL, WIDENING = 1.0, 2.0
# Steps on a part of the window: the least if they fit it to this many times the expected squared misfit, and the most.
# A part that they then leave with the last of these numbers ends the search, since a longer one would only be worse.
PART_STEPS, PART_FITTED, HOPELESS = (2, 6), 2.0, 10.0
MOST_STEPS = 12
# While it is that far from a fit, each step must bring the squared misfit down to this share.
PROGRESS = 0.8
# Below this Reynolds number a flow is nearly linear.
SLOW = 20.0
# A window needs at least this many readings.
FEWEST_READINGS = 12


class Lost(Exception):
    """A part of the window could not be fitted. The argument is the outcome there."""


@dataclass(frozen=True)
class Trial:
    point: np.ndarray
    trajectory: Trajectory
    likelihood: Likelihood
    misfit: np.ndarray

    @property
    def squares(self) -> float:
        return float(self.misfit @ self.misfit)

    @property
    def excess(self) -> float:
        """The squared misfit, over what the noise and the model's error explain."""
        return share(self.squares, self.likelihood.count)

    @property
    def share(self) -> float:
        """The misfit, as a share of the signal."""
        return float(np.sqrt(share(self.squares, self.likelihood.data @ self.likelihood.data)))


@dataclass(frozen=True)
class Outcome:
    trial: Trial
    #: The last linearisation, and the derivatives of the pressure after the first time step.
    linear: Linearised
    first_pressures: np.ndarray
    settled: bool
    #: False if the search gave up on a part of the window.
    whole: bool = True

    @cached_property
    def viscosity(self) -> tuple[Preference, np.ndarray]:
        likelihood = self.trial.likelihood
        return self.linear.viscosity(likelihood.is_shear * (likelihood.data - self.trial.misfit))


class Search:
    """`history` gets a record for each step, and the search stops when it has `max_iterations`."""

    def __init__(
        self,
        dynamics: Dynamics,
        channels: Channels,
        controls: Controls,
        likelihood: Callable[..., Likelihood],
        settings: Settings,
        history: list[dict[str, Any]],
    ) -> None:
        self._dynamics, self._channels, self._controls, self._likelihood = dynamics, channels, controls, likelihood
        self._settings, self._history, self._comm = settings, history, dynamics.stokes.comm
        self._choice: Choice | None = None
        self._end = float(channels.times[-1])

    def start(self, point: np.ndarray, begin: float = 0.0, end: float = np.inf) -> Trial:
        """A point's flow on time steps that suit it, and its misfit to the readings between two times."""
        trajectory = self._dynamics.follow(self._controls.flow(point), min(end, self._end), MOST_TIME_STEPS)
        times = self._channels.times
        if 2 * np.count_nonzero((begin <= times) & (times <= trajectory.times[-1])) < FEWEST_READINGS:
            raise Runaway  # so fast that its time steps end before the readings can judge it
        if (likelihood := self._likelihood(trajectory.times, begin=begin)).count <= 0:
            raise Runaway  # they end within a gap
        return self._trial(point, trajectory, likelihood)

    def from_the_start(self, point: np.ndarray, speed: float) -> Trial:
        """Fit ever longer parts of the window, and return the start for the whole. `speed` is a guess at the peak."""
        travel, end = FIRST_TRAVEL, max(share(FIRST_TRAVEL, speed), self._channels.times[:FEWEST_READINGS][-1])
        while end * WIDENING**0.5 < self._end:
            point = self._fit_part(point, 0.0, end)
            whole, travel = self.start(point), WIDENING * travel
            if travel * WIDENING**0.5 > whole.trajectory.travel[-1] or WIDENING * end > whole.trajectory.times[-1]:
                return whole
            end = max(whole.trajectory.times[whole.trajectory.travel > travel][0], WIDENING**0.5 * end)
        return self.start(point)

    def from_the_end(self, point: np.ndarray, begin: float, speed: float) -> Trial:
        """The same from `begin` on, when a flow has slowed, and then from ever earlier.

        A fast flow's pressure is quadratic in it, so the early readings alone cannot tell which way a vortex turns.
        """
        while begin * speed > FIRST_TRAVEL / WIDENING:
            point, begin = self._fit_part(point, begin, np.inf), begin / WIDENING
        return self.start(point)

    def descend(
        self, trial: Trial, steps: tuple[int, int] = (MOST_STEPS, MOST_STEPS), free_viscosity: bool = False
    ) -> Outcome:
        """Until it settles. After the least of the `steps`, a rough fit is enough."""
        for count in range(1, steps[1] + 1):
            if np.diff(trial.trajectory.travel).max() > OUTGROWN * self._dynamics.step_travel:
                trial = self.start(trial.point, trial.likelihood.begin, trial.trajectory.times[-1])
            jacobian, first = self._jacobian(trial)
            linear = self._linearised(jacobian, trial, free_viscosity)
            better = self._line_search(linear, trial)
            change = self._record(trial, better or trial, linear)
            stuck = better is None or (count > 1 and better.excess > max(HOPELESS, PROGRESS * trial.excess))
            if better is not None:  # the same Jacobian tells whether another step is worth its cost
                trial, linear = better, self._linearised(jacobian, better, free_viscosity)
            step, objective = linear.step(), linear.objective(trial.point, trial.squares)
            fall = objective - linear.objective(trial.point + step, linear.predicted(step))
            settled = change < SMALL_STEP and fall < SMALL_FALL * max(objective, trial.likelihood.count)
            rough = count >= steps[0] and trial.excess < PART_FITTED
            if settled or rough or stuck or len(self._history) >= self._settings.max_iterations:
                break
        return Outcome(trial, self._linearised(jacobian, trial, False) if free_viscosity else linear, first, settled)

    def _fit_part(self, point: np.ndarray, begin: float, end: float) -> np.ndarray:
        outcome = self.descend(self.start(point, begin, end), PART_STEPS)
        if outcome.trial.excess > HOPELESS or len(self._history) >= self._settings.max_iterations:
            raise Lost(replace(outcome, settled=False, whole=False))
        return outcome.trial.point

    def _trial(self, point: np.ndarray, trajectory: Trajectory, likelihood: Likelihood) -> Trial:
        readings = self._channels.read(trajectory.states[1:].T, trajectory.flow.viscosity)
        return Trial(point, trajectory, likelihood, likelihood.data - likelihood.whitened(readings))

    def _jacobian(self, trial: Trial) -> tuple[np.ndarray, np.ndarray]:
        trajectory, channels, controls = trial.trajectory, self._channels, self._controls
        viscosity = trajectory.flow.viscosity
        readings = [np.empty((len(q.sensors), len(trajectory.times) - 1, controls.size)) for q in channels.quantities]
        for step, tangents in enumerate(
            self._dynamics.tangents(trajectory, controls.modes.velocities, controls.forces)
        ):
            for series, values in zip(readings, channels.read(tangents, viscosity), strict=True):
                series[:, step] = values
            if not step:
                first = self._dynamics.stokes.unpacked(tangents)[1]
        if channels.from_stress and channels.quantities[0].name == "du_dn":
            readings[0][..., -1] += channels.read(trajectory.states[1:].T, 1.0)[0]
        return trial.likelihood.whitened(readings), first

    def _linearised(self, jacobian: np.ndarray, trial: Trial, free: bool) -> Linearised:
        linear = Linearised(
            jacobian,
            trial.misfit,
            trial.likelihood.count,
            self._controls,
            trial.point,
            free,
            self._settings,
            self._choice,
        )
        self._choice = linear.choice
        return linear

    def _line_search(self, linear: Linearised, trial: Trial) -> Trial | None:
        """The first of ever more damped steps that is as good as expected, or else the best that is any good."""
        start, least = linear.objective(trial.point, trial.squares), linear.predicted(linear.step())
        floor = max(least, KEPT_SHARE * trial.squares)
        wanted = [floor, *(trial.squares - fall * (trial.squares - floor) for fall in SHORTER_FALLS)]
        dampings = [linear.damping_for(squares) for squares in wanted]
        best, lowest = None, start
        # A weak flow is nearly linear, so its full step is tried first. Where the prior has changed, the misfit is no
        # guide to the damping, and the last resort is a fixed one.
        for damping in dict.fromkeys([0.0, *dampings, max(dampings[-1], 1) * LAST_DAMPING]):
            step = linear.step(damping)
            expected, last = linear.objective(trial.point + step, linear.predicted(step)), np.inf
            bold, before = damping < dampings[0], lowest
            bent = step
            for _ in range(1 if bold else 1 + CORRECTIONS):
                if (found := self._moved(trial, bent)) is None or (
                    value := linear.objective(found.point, found.squares)
                ) >= last:
                    break
                if value < FAITHFUL_EXCESS * max(expected, trial.likelihood.count) and start - value >= FAITHFUL * (
                    start - expected
                ):
                    return found if value <= lowest else best
                if value < lowest and not bold:
                    best, lowest = found, value
                bent, last = bent + linear.correction(step, found.misfit, damping), value
            if best is not None and lowest == before or start - lowest >= FAITHFUL * (start - expected):
                break
        return best

    def _moved(self, trial: Trial, step: np.ndarray) -> Trial | None:
        flow = self._controls.flow(trial.point + step)
        try:
            return (
                self._trial(trial.point + step, self._dynamics.run(flow, trial.trajectory.times), trial.likelihood)
                if flow.viscosity > 0
                else None
            )
        except Runaway:
            return None

    def _record(self, old: Trial, new: Trial, linear: Linearised) -> float:
        split, end = self._dynamics.stokes.split, new.trajectory.times[-1]

        def change(before: np.ndarray, after: np.ndarray) -> float:
            return float(np.sqrt(share(dot(self._comm, after - before, after - before), dot(self._comm, after, after))))

        before, after = old.trajectory.states, new.trajectory.states
        record = {
            "relU": change(before[0, :split], after[0, :split]),
            "relP": change(before[1, split:], after[1, split:]),
        }
        record |= {"ResU": 0.0, "ResP": 0.0}  # every iterate solves the equations
        self._history.append({**record, "misfit": new.share, "stage": "newton", "epsilon": linear.choice.epsilon})
        log(
            self._comm,
            f"newton {len(self._history)}: misfit {percent(new.share, 2)}, relU {record['relU']:.1e}, "
            f"{len(new.trajectory.times) - 1} time steps, "
            f"readings from {new.likelihood.begin / self._end:.0%} to {end / self._end:.0%}",
        )
        return record["relU"]
