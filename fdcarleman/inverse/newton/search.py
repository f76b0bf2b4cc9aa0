"""Damped Gauss-Newton steps, on a window that grows where the start is poor."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdcarleman.inverse.newton.channels import Channels
from fdcarleman.inverse.newton.controls import Controls
from fdcarleman.inverse.newton.dynamics import Dynamics, Runaway, Trajectory
from fdcarleman.inverse.newton.likelihood import Likelihood
from fdcarleman.inverse.newton.linearised import Choice, Linearised
from fdcarleman.inverse.settings import Settings
from fdcarleman.runtime.arrays import dot, share
from fdcarleman.runtime.log import log, percent

# Memory and time grow with the time steps, so the window ends after this many.
MOST_TIME_STEPS = 300
# The time steps are chosen again when the flow has become this many times faster than they allow for.
OUTGROWN = 1.5
# A full step is taken if it leaves at most this many times the squared misfit that its linear model expects.
FAITHFUL = 2.0
# Otherwise it is damped until that model keeps these shares of the squared misfit, in turn: a full step from a poor
# start ends in a local minimum.
KEPT_SHARES = (0.04, 0.2, 0.5, 0.8)
# Last, the shortest of those steps is cut to these lengths.
SHORTENINGS = (0.5, 0.25)
# The search has settled when the last step moved the initial state by less than the first share, and another would
# lower the objective by less than the second. Going on would only fit the model's own errors.
SMALL_STEP, SMALL_FALL = 0.1, 0.03
# The first window ends when the fluid has gone this far, in L, and the next ones each this many times as far.
FIRST_TRAVEL, WIDENING = 1.0, 2.0
# Steps on each of those windows, and on the whole one.
WINDOW_STEPS, MOST_STEPS = 3, 15
# A window needs at least this many readings.
FEWEST_READINGS = 12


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


class Search:
    """`history` gets a record for each step, and the search stops when it has `max_iterations`."""

    def __init__(
        self,
        dynamics: Dynamics,
        channels: Channels,
        controls: Controls,
        likelihood: Callable[[np.ndarray], Likelihood],
        settings: Settings,
        history: list[dict[str, Any]],
    ) -> None:
        self._dynamics, self._channels, self._controls, self._likelihood = dynamics, channels, controls, likelihood
        self._settings, self._history, self._comm = settings, history, dynamics.stokes.comm
        self._choice: Choice | None = None
        self._end = float(channels.times[-1])

    def start(self, point: np.ndarray, end: float = np.inf) -> Trial:
        """A point's flow on time steps that suit it."""
        trajectory = self._dynamics.follow(self._controls.flow(point), min(end, self._end), MOST_TIME_STEPS)
        return self._trial(point, trajectory, self._likelihood(trajectory.times))

    def widen(self, point: np.ndarray, speed: float) -> Trial:
        """Fit ever longer windows from a poor start, and return the start for the whole one. `speed` is a guess."""
        travel, end = FIRST_TRAVEL, max(share(FIRST_TRAVEL, speed), self._channels.times[:FEWEST_READINGS][-1])
        while end * WIDENING**0.5 < self._end:
            point = self.descend(self.start(point, end), WINDOW_STEPS).trial.point
            whole, travel = self.start(point), WIDENING * travel
            ends = whole.trajectory.times[whole.trajectory.travel > travel]
            if travel * WIDENING**0.5 > whole.trajectory.travel[-1] or WIDENING * end > whole.trajectory.times[-1]:
                return whole
            end = max(ends[0], WIDENING**0.5 * end)
        return self.start(point)

    def descend(self, trial: Trial, most_steps: int = MOST_STEPS, free_viscosity: bool = False) -> Outcome:
        for steps_left in range(most_steps, 0, -1):
            trajectory = trial.trajectory
            if np.diff(trajectory.travel).max() > OUTGROWN * self._dynamics.step_travel:
                trial = self.start(trial.point, trajectory.times[-1])
            jacobian, first = self._jacobian(trial)
            linear = self._linearised(jacobian, trial, free_viscosity)
            better, faithful = self._line_search(linear, trial)
            if better is not None:
                self._record(trial, better, linear)
                trial = better
            # The same Jacobian tells whether another step is worth its cost.
            linear = self._linearised(jacobian, trial, free_viscosity) if faithful else linear
            settled = better is None or self._is_small(linear, trial, faithful)
            if settled or steps_left == 1 or len(self._history) >= self._settings.max_iterations:
                break
        return Outcome(trial, self._linearised(jacobian, trial, False), first, settled)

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

    def _line_search(self, linear: Linearised, trial: Trial) -> tuple[Trial | None, bool]:
        """A trial with a lower objective, if there is one; and whether it is the full step, and as expected."""
        objective, full = trial.squares + linear.penalty(trial.point), linear.step()
        tried = self._moved(trial, full)
        least = linear.predicted(full)
        if (
            tried
            and tried.squares < FAITHFUL * max(least, trial.likelihood.count)
            and tried.squares + linear.penalty(tried.point) <= objective
        ):
            return tried, True
        steps = [linear.step_leaving(kept * trial.squares) for kept in KEPT_SHARES if kept * trial.squares > least]
        steps += [length * (steps[-1] if steps else full) for length in SHORTENINGS]
        best = None
        for step in steps:
            found = self._moved(trial, step)
            if found and (value := found.squares + linear.penalty(found.point)) < objective:
                best, objective = found, value
                if best.squares < FAITHFUL * linear.predicted(step):
                    break
            elif best is not None:
                break
        return best, False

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

    def _is_small(self, linear: Linearised, trial: Trial, faithful: bool) -> bool:
        """After a damped step the linear model is no guide, and only a far smaller change counts."""
        change = self._history[-1]["relU"]
        if not faithful:
            return change < SMALL_STEP**2
        step, objective = linear.step(), trial.squares + linear.penalty(trial.point)
        fall = objective - linear.predicted(step) - linear.penalty(trial.point + step)
        return change < SMALL_STEP and fall < SMALL_FALL * max(objective, trial.likelihood.count)

    def _record(self, old: Trial, new: Trial, linear: Linearised) -> None:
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
            f"{len(new.trajectory.times) - 1} time steps over {end / self._end:.0%} of the window",
        )
