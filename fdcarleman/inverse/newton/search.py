"""Damped Gauss-Newton steps: in the flow, then in the rig's calibration, and then in the factors."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fdcarleman.flow.implicit import STEP_FACTOR
from fdcarleman.flow.step_equation import StepFailure
from fdcarleman.inference.calibration import Score, are_alike
from fdcarleman.inference.check import GROSS_MISFIT, LEAST_PROGRESS, MISFIT_ALLOWED, Fit
from fdcarleman.inference.evidence import Prior, candidates
from fdcarleman.inference.parameters import CLEAR_GAIN, MOST_REFITS, SMALL_STEP, Preference, listed
from fdcarleman.inverse.newton.calibration import scores
from fdcarleman.inverse.newton.line_search import line_search
from fdcarleman.inverse.newton.linearised import Jacobian, Linearised
from fdcarleman.inverse.newton.model import Misfit, Model, Sensitivities, Trial
from fdcarleman.inverse.newton.step import Step
from fdcarleman.inverse.settings import Settings
from fdcarleman.runtime.arrays import dot, peak, share
from fdcarleman.runtime.log import log, percent

# Of one descent.
MOST_STEPS = 12
# On the way to a start, the time steps are this many times as long.
ROUGH_STRIDE = 2.0


@dataclass(frozen=True)
class Outcome:
    """The end of a descent, and the linearisation there."""

    misfit: Misfit
    linear: Linearised
    stated: Mapping[str, float]
    settled: bool

    @property
    def trial(self) -> Trial:
        return self.linear.trial

    @property
    def preference(self) -> Preference:
        return self.linear.preference

    @cached_property
    def scores(self) -> list[Score]:
        return scores(self.misfit, self.linear, self.stated)

    @cached_property
    def fit(self) -> Fit:
        observations, likelihood = self.misfit.observations, self.trial.likelihood
        expected = float(np.sqrt(share(likelihood.count, likelihood.signal)))
        return Fit(
            {observation.name: observation.noise_level for observation in observations},
            self.trial.share,
            expected,
            expected,
            calibration={o.name: sizes for o, sizes in zip(observations, self.trial.calibration, strict=True)},
            unexplained={o.name: score.unexplained for o, score in zip(observations, self.scores, strict=True)},
        )


class Search:
    """`history` gets a record for each step, and the search stops when it has `max_iterations`.

    Where an input `is_suspect` already, it ends at the first poor fit, or the first gross step of a fast flow.
    """

    def __init__(
        self,
        model: Model,
        settings: Settings,
        stated: Mapping[str, float],
        history: list[dict[str, Any]],
        is_suspect: bool = False,
    ) -> None:
        self._is_suspect, self._has_given_up = is_suspect, False
        self.model, self.history, self._most, self._stated = model, history, settings.max_iterations, stated
        self._shapes = candidates(settings.prior_order, settings.prior_rate, len(model.unknowns.further))
        self._prior: Prior | None = None

    @property
    def exhausted(self) -> bool:
        return len(self.history) >= self._most or self._has_given_up

    def descend(self, trial: Trial, known: Sensitivities | None = None) -> Outcome:
        """Until it settles. The first step may use sensitivities that are `known`."""
        had_settled = False
        for step in itertools.islice(self._steps(trial, known), MOST_STEPS):
            # After a step that was a fast flow in itself, only a new Jacobian can tell that nothing is left to gain.
            if step.has_settled and (step.is_linear or had_settled):
                break
            had_settled = step.has_settled
        return self._outcome(step.linear, step.has_settled)

    def approach(self, point: np.ndarray, begin: float = 0.0, end: float = np.inf) -> Outcome:
        """On long time steps, until the readings between two times are fitted; or all of them, as well as can be."""
        is_part = begin > 0 or end < np.inf
        steps = self._steps(self.model.start(point, begin, end, stride=ROUGH_STRIDE), None, is_part)
        for count, step in enumerate(itertools.islice(steps, MOST_STEPS)):
            if step.has_settled or (is_part and count and step.linear.trial.excess < MISFIT_ALLOWED):
                break
        return self._outcome(step.linear, step.has_settled)

    def _steps(self, trial: Trial, known: Sensitivities | None, cautiously: bool = False) -> Iterator[Step]:
        """Until they get nowhere, or the search is exhausted."""
        model, stride = self.model, trial.trajectory.stride
        for number in itertools.count():
            # The time steps are chosen again when the flow has outgrown them.
            if np.diff(trial.trajectory.travel).max() > STEP_FACTOR * stride * model.stepper.step_travel:
                span = trial.likelihood.begin, trial.trajectory.times[-1]
                trial, known = model.start(trial.point, *span, trial.calibration, stride), None
            linear, known = self._linearised(known or model.sensitivities(trial), trial), None
            # Far from the end, only a nearly linear flow's residual tells the rig's errors from its own.
            if stride == 1 and trial.is_slow:
                trial = (linear := self._sized(linear)).trial
            better = line_search(model, linear, cautiously and trial.excess > MISFIT_ALLOWED)
            changes = self._record(trial, better or trial)
            is_stuck = better is None or (number and better.excess > max(GROSS_MISFIT, LEAST_PROGRESS * trial.excess))
            if better is not None:  # the same Jacobian tells whether another step is worth its cost
                trial, linear = better, self._linearised(linear.jacobian, better)
            further = model.unknowns.initial_velocities(linear.step())
            step = Step(linear, *changes, peak(model.stepper.stokes.comm, further), model.stepper.wall_speed)
            if self._is_suspect and (step.has_settled or not trial.is_slow):
                self._has_given_up = trial.excess > (MISFIT_ALLOWED if step.has_settled else GROSS_MISFIT)
            yield step
            if is_stuck or self.exhausted:
                return

    def calibrated(self, outcome: Outcome) -> Outcome:
        """With the errors of calibration that the residual calls for, if it calls for others and they make a fit."""
        if self.exhausted or (linear := self._sized(outcome.linear)) is outcome.linear:
            return outcome
        return self.descend(linear.trial, known=linear.jacobian.sensitivities)

    def refitted(self, outcome: Outcome, factors: Mapping[str, float]) -> Outcome | None:
        """At other factors, from the flow that the linear model expects there. None if it does not settle."""
        # A fast flow is costly to fit, and far from a fit its linear model is no guide.
        far = (
            not outcome.trial.is_slow and outcome.linear.least_objective > GROSS_MISFIT * outcome.trial.likelihood.count
        )
        if self.exhausted or far:
            return None
        log(self.model.stepper.stokes.comm, f"newton: the data prefer other factors, so trying {listed(factors)}")
        linear, wanted = outcome.linear, np.array([factors[factor.name] for factor in self.model.unknowns.factors])
        if (moved := self.model.moved(outcome.trial, linear.step_to(wanted))) is None:
            return None
        near = np.abs(wanted / linear.preference.current - 1).max() < SMALL_STEP
        try:
            found = self.calibrated(self.descend(moved, known=linear.jacobian.sensitivities if near else None))
        except StepFailure:
            return None
        return found if found.settled else None

    def within_tolerances(self, outcome: Outcome) -> Outcome:
        """With its given value for each factor that the background took further than it may be corrected.

        After a long way back the flow is not fitted again: that would be slow, and a warning names the likelier factor.
        """
        linear, preference = outcome.linear, outcome.preference
        allowed = [p.allows(factor) for p, factor in zip(preference.parameters, preference.current, strict=True)]
        if all(allowed):
            return outcome
        factors, free = np.where(allowed, preference.current, 1.0), self.model.unknowns.free_size
        step = linear.step_to(factors)
        step[:free] = 0  # the linear model does not reach so far
        if (moved := self.model.moved(outcome.trial, step)) is None:
            raise StepFailure
        if np.abs(factors / preference.current - 1).max() < SMALL_STEP and not self.exhausted:
            return self.descend(moved, known=linear.jacobian.sensitivities)
        self._record(outcome.trial, moved)
        return self._outcome(self._linearised(linear.jacobian, moved), outcome.settled)

    def _sized(self, start: Linearised) -> Linearised:
        """The same flow, weighed for the likeliest calibration; or `start`, unless that gains clearly and fits."""
        linear = start
        for _ in range(MOST_REFITS):
            trial, found = linear.trial, scores(self.model.misfit, linear, self._stated)
            sizes = [score.next_sizes for score in found]
            if not any(score.calls_for_change for score in found) or are_alike(sizes, trial.calibration):
                break
            trial, self._prior = self.model.weighed(trial.point, trial.trajectory, trial.likelihood.begin, sizes), None
            linear = self._linearised(linear.jacobian.sensitivities, trial)
        before, after = (found.least_objective / found.trial.likelihood.count for found in (start, linear))
        is_clear = np.any(start.trial.calibration) or before - after > CLEAR_GAIN * max(before, 1)
        return linear if is_clear and after < MISFIT_ALLOWED else start

    def _outcome(self, linear: Linearised, settled: bool) -> Outcome:
        return Outcome(self.model.misfit, linear, self._stated, settled)

    def _linearised(self, derivatives: Sensitivities | Jacobian, trial: Trial) -> Linearised:
        if isinstance(derivatives, Sensitivities):
            derivatives = Jacobian(derivatives, trial, self.model.unknowns, self._shapes)
        linear = Linearised(derivatives, trial, self._prior)
        self._prior = linear.prior
        return linear

    def _record(self, old: Trial, new: Trial) -> tuple[float, float]:
        """Returns the relative changes of the first and of the last velocity."""
        stokes, end = self.model.stepper.stokes, self.model.misfit.times[-1]
        split, comm, times = stokes.split, stokes.comm, new.trajectory.times

        def change(step: int, rows: slice, against: list[int]) -> float:
            before, after = old.trajectory.states[step, rows], new.trajectory.states[:, rows]
            sizes = [dot(comm, state, state) for state in after[[step, *against]]]
            return float(np.sqrt(share(dot(comm, after[step] - before, after[step] - before), max(sizes))))

        # A driven flow may start from rest, so there the change is set against the window's end too.
        late = [-1] if self.model.stepper.wall_speed else []
        record = {"relU": change(0, slice(split), late), "relP": change(1, slice(split, None), late)}
        record |= {"ResU": 0.0, "ResP": 0.0}  # every iterate solves the equations
        assert self._prior is not None
        self.history.append({**record, "misfit": new.share, "stage": "newton", "epsilon": self._prior.epsilon})
        log(
            comm,
            f"newton {len(self.history)}: misfit {percent(new.share, 2)}, relU {record['relU']:.1e}, "
            f"{len(times) - 1} time steps, readings from {new.likelihood.begin / end:.0%} to {times[-1] / end:.0%}",
        )
        return record["relU"], change(-1, slice(split), [0])
