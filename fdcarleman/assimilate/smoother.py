"""The whole record, window by window: a fixed-lag Kalman smoother in square-root form, of low rank."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.assimilate.controls import InitialState
from fdcarleman.assimilate.deviations import Deviations, Variances
from fdcarleman.assimilate.elements import memory_needed
from fdcarleman.assimilate.first_window import MOST_SWEEPS, fit_first_window
from fdcarleman.assimilate.fit import RecordFit, first_fit
from fdcarleman.assimilate.handover import handed_over, on_nodes, taken_over
from fdcarleman.assimilate.later_window import Carried, Sequence
from fdcarleman.assimilate.model import Model
from fdcarleman.assimilate.outlets import found_pressures
from fdcarleman.assimilate.pressure import with_free_pressure
from fdcarleman.assimilate.unknown_inflow import speeds
from fdcarleman.assimilate.window import Stopped, Window
from fdcarleman.errors import ConvergenceError
from fdcarleman.flow.conditions import Conditions
from fdcarleman.flow.frames import Frames
from fdcarleman.flow.sweep import BlowUp
from fdcarleman.observe.response import in_between
from fdcarleman.problem.estimate import INFLOW, INTERRUPTED, SHEAR_GAIN, VISCOSITY, Estimate
from fdcarleman.problem.experiment import Experiment
from fdcarleman.problem.options import SolverOptions
from fdcarleman.problem.resolution import too_coarse
from fdcarleman.problem.settings import SMOOTHER_SETTINGS, Settings, reported
from fdcarleman.runtime.interrupt import deferred_interrupt
from fdcarleman.runtime.progress import stage

# A window's readings also correct this many windows before it.
LAG_WINDOWS = 4

#: The times of a finished window, its fields and their variances.
Part = tuple[np.ndarray, np.ndarray, list[Variances]]
#: A function that is offered, between windows, a call that makes the estimate so far.
Keep = Callable[[Callable[[], Estimate]], None]


@dataclass
class Segment:
    """This is one window's flow at its stored times, while later windows may still correct it.

    The next window's carried amplitudes ξ add `cross` · ξ to the fields. Later readings give them the mean `shift`,
    and take `explained` off their unit covariance. `onwards` is their derivative by the newest window's.
    """

    times: np.ndarray
    fields: np.ndarray
    #: Those of the part of the error that is not carried.
    variances: list[Variances]
    cross: np.ndarray
    #: What ξ adds to log ν.
    of_viscosity: np.ndarray
    shift: np.ndarray
    explained: np.ndarray
    onwards: np.ndarray

    @classmethod
    def of(cls, window: Window, deviations: Deviations, leading: np.ndarray) -> Segment:
        model, rank, tangents = window.model, leading.shape[1], window.tangents
        kept, split = [n for n in tangents if n > window.first or not window.first], model.stokes.split
        kept = kept[: 1 if model.experiment.problem.data.steady else None]
        states, variances, cross = window.states[kept], [], []
        if not window.first:  # an initial velocity has no pressure of its own
            states[0, split:] = in_between(window.times[1:], np.zeros(1)) @ window.states[1:, split:]
        frames, carried = model.frames(window.times[kept], states), window.posterior.root @ leading
        root, viscosity = (
            np.c_[carried, window.posterior.root - carried @ leading.T],
            window.controls.row("log_viscosity"),
        )
        for n, fields in zip(kept, frames.values, strict=True):
            columns = tangents[n].times(root)
            if not n:
                columns[split:] = tangents[1].times(root)[split:]
            columns = model.fields(columns.astype(float))
            variances.append(deviations.variances(fields, columns[..., rank:], viscosity @ root[:, rank:]))
            cross.append(columns[..., :rank].astype("f4"))
        untold = np.zeros(rank), np.zeros((rank, rank)), np.eye(rank)
        return cls(frames.times, frames.values, variances, np.array(cross), viscosity @ carried, *untold)

    def learn(self, window: Window, leading: np.ndarray) -> None:
        rows = window.controls.rows[Carried.name]
        root = self.onwards @ window.posterior.root[rows]
        self.shift += self.onwards @ window.amplitudes[rows]
        self.explained += self.onwards @ self.onwards.T - root @ root.T
        self.onwards = root @ leading

    def finished(self, deviations: Deviations) -> Part:
        if not len(self.shift):
            return self.times, self.fields, self.variances
        sizes, vectors = np.linalg.eigh(self.explained)
        root = vectors * np.sqrt((1 - sizes).clip(0))
        variances = [
            deviations.added(own, deviations.variances(fields, cross @ root, self.of_viscosity @ root))
            for own, fields, cross in zip(self.variances, self.fields, self.cross, strict=True)
        ]
        return self.times, self.fields + self.cross @ self.shift, variances


class Smoother:
    """This goes on from a fitted window. `earlier` has the steady pressure and its gradient, if those are known."""

    def __init__(
        self,
        window: Window,
        sequence: Sequence,
        deviations: Deviations,
        options: SolverOptions,
        earlier: tuple[np.ndarray, ...] = (),
    ) -> None:
        self._window, self._sequence, self._deviations, self._options = window, sequence, deviations, options
        self._earlier, self._fit, self._is_interrupted = earlier, RecordFit(window.model), True
        self._recent, self._finished = deque[Segment](), list[Part]()

    @PETSc.Log.EventDecorator("fdc_record")
    def follow(self, told_to_stop: Callable[[], bool], keep: Callable[[], None] | None = None) -> None:
        """Fit window after window, to the end of the readings. Between two of them, `keep` may take an `estimate`."""
        sequence, begin = self._sequence, self._window.times[-1]
        end, is_told = self._window.model.experiment.readings.times[-1], False
        while True:
            window, later = self._window, None
            leading = np.zeros((window.posterior.root.shape[1], 0))
            if window.times[-1] < end and not (is_told := told_to_stop()):
                later, leading = sequence.after(window)
            for segment in self._recent:
                segment.learn(window, leading)
            self._recent.append(Segment.of(window, self._deviations, leading))
            if len(self._recent) > LAG_WINDOWS:
                self._finished.append(self._recent.popleft().finished(self._deviations))
            if later is None:
                break
            if keep:
                keep()
            try:
                later.minimise(MOST_SWEEPS // 5)
            except BlowUp:
                break
            window.linear, self._window = None, later
            sequence.learn(later)
            self._fit.add(later)
            stage("following the record", (later.times[-1] - begin) / (end - begin))
        self._is_interrupted = is_told

    def parts(self) -> list[Part]:
        return self._finished + [segment.finished(self._deviations) for segment in self._recent]

    def estimate(self) -> Estimate:
        """Return the flow so far, with nothing of the first window's fit."""
        model, parts, controls, lasting = (
            self._window.model,
            self.parts(),
            self._sequence.controls,
            self._sequence.lasting,
        )
        times, fields = (np.concatenate([part[k] for part in parts]) for k in (0, 1))
        modelled, flow = Frames(model.spaces.mesh, model.degree, times, fields), controls.flow(lasting.mean)
        frames, steady, gradient = with_free_pressure(model, modelled, self._options, self._earlier)
        factors = {VISCOSITY: float(np.exp(flow.log_viscosity)), SHEAR_GAIN: float(np.exp(flow.log_gain)), INFLOW: 1.0}
        if INFLOW in controls.rows:
            factors[INFLOW] += float(lasting.mean[controls.rows[INFLOW]][0])
        handover = handed_over(self._window, self._sequence) if len(times) > 1 else None
        kept = [on_nodes(model, part) for part in (self._deviations.shape, steady, gradient)]
        return Estimate(
            model.experiment,
            frames,
            flow.force + gradient,
            [],
            {},
            warnings=self._fit.warnings(times[-1], self._is_interrupted),
            factors=factors,
            factor_deviations={
                name: float(lasting.deviations[controls.rows[name]][0]) for name in factors if name in controls.rows
            },
            conditions=_conditions(self._window, frames, factors[INFLOW]),
            amplitudes={name: lasting.mean[rows].tolist() for name, rows in controls.rows.items()},
            deviations=self._deviations.with_unseen(modelled, steady, [one for part in parts for one in part[2]]),
            record=self._fit.report(),
            is_interrupted=self._is_interrupted,
            handover=handover and handover | {"kept": kept},
        )


@PETSc.Log.EventDecorator("fdc_newton")
def smooth(
    experiment: Experiment,
    settings: Settings,
    options: SolverOptions,
    start: Frames | None,
    history: list[dict[str, Any]],
    keep: Keep | None = None,
) -> Estimate:
    """Fit the flow to the whole record, from the first trajectory `start` if there is one.

    Raises:
        ConvergenceError: Not even a first flow could be run.
    """

    def described() -> Estimate:
        found = smoother.estimate()
        own = [getattr(kind, "name", "") for kind in settings.unknowns or ()]
        found.amplitudes = {name: values for name, values in found.amplitudes.items() if name in own}
        coarse = too_coarse(experiment.sensors.wall, found.frames.degree) * (not experiment.is_open)
        found.warnings = coarse + converged * (found.warnings + doubts)
        return replace(found, history=history, settings=used, fit=fit, tap_patterns=first.tap_patterns())

    with deferred_interrupt(experiment.sensors.comm) as told_to_stop:
        try:
            first, converged = fit_first_window(
                replace(experiment, told_to_stop=told_to_stop), settings, options, start, history
            )
        except Stopped as stop:
            first, converged = stop.window, False
            history += first.history
        except BlowUp:
            steady = "no steady flow was found at the speed of the readings, where the flow may be unsteady"
            cause = steady if experiment.problem.data.steady else "the flow could not be run as far as the readings"
            raise ConvergenceError(f"{cause}: use a finer mesh, or check the units", history) from None
        fit, doubts, used = (
            first_fit(first) if converged else None,
            first.doubts() if converged else [],
            _used(first, settings),
        )
        smoother = Smoother(first, Sequence(first), Deviations(first), options)
        smoother.follow(lambda: not converged or told_to_stop(), keep and partial(keep, described))
        estimate = described()
        if converged:
            return estimate
        estimate = replace(estimate, deviations=None, handover=None, is_interrupted=told_to_stop())
    if estimate.is_interrupted:
        estimate.warnings.append(f"the result is an unfinished iterate, since {INTERRUPTED}")
    else:
        estimate.failure = (
            f"no convergence in {len(history)} iterations: the last Gauss-Newton step still changed the flow by "
            f"{history[-1]['relU']:.1%}. It may be too strong for the method: "
            f"{'raise max_iterations, or ' * (len(history) >= settings.max_iterations)}check the viscosity and the "
            "units, give the force and the wall conditions if you know them, or start later, when the flow has slowed"
        )
    return estimate


def carry_on(experiment: Experiment, handover: dict[str, Any], keep: Keep | None) -> Estimate:
    """Fit the flow from the last frame of an earlier estimate to the end of these readings."""
    options = SolverOptions("fdc_", None)
    model = Model(experiment, experiment.observations(Settings()), handover["flow"].degree, options)
    (window, sequence), (shape, *earlier) = taken_over(model, handover), (one.values[0] for one in handover["kept"])
    smoother = Smoother(window, sequence, Deviations(window, shape), options, tuple(earlier))
    with deferred_interrupt(model.comm) as told_to_stop:
        smoother.follow(told_to_stop, keep and partial(keep, smoother.estimate))
        return smoother.estimate()


def _used(first: Window, settings: Settings) -> dict[str, Any]:
    """Return the smoother's settings, as they were given or found. A tolerance counts if its number was fitted."""
    model, count, prior = first.model, len(first.modes.rates), first.known.priors.get(InitialState.name)
    memory = memory_needed(model.experiment, model.observations, model.degree, count)
    given = ["newton", "steady", *SMOOTHER_SETTINGS]
    given += [f"{name}_tolerance" for name in (VISCOSITY, INFLOW) if name in first.controls.rows]
    return reported(settings, given) | {
        "degree": model.degree,
        "modes": count,
        "prior_order": None if prior is None else float(prior[1]),
        "prior_rate": None if prior is None else float(np.exp(prior[2])),
        "time_steps": len(first.times) - 1,
        "memory_estimate_gb": round(memory / 1e9, 2),
    }


def _conditions(window: Window, frames: Frames, factor: float) -> Conditions:
    """Return the user's conditions, with what was found of them."""
    experiment, found = window.model.experiment, speeds(window.model, frames.values[..., :-1])
    given, times = experiment.problem.conditions, experiment.clock(frames.times)
    pairs = zip(given.unknown, experiment.scales.speed * found.T, strict=True)
    courses = {tag: (times, values) if len(times) > 1 else values[0] for tag, values in pairs}
    given = given.with_speeds(courses).scaled(window.model.walls.given_tags, factor)
    if tags := given.unknown_walls:
        given = given.with_walls_of(
            Frames(given.mesh, frames.degree, times, experiment.scales.speed * frames.values), tags
        )
    return replace(given, pressures=given.pressures | found_pressures(window.model, frames))
