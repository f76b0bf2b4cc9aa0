"""From the first window's fit to the fields, the deviations and the check of the rest of the record."""

from __future__ import annotations

from collections import deque
from contextlib import closing
from copy import copy
from dataclasses import replace

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.flow.implicit import ORDER, Trajectory
from fdcarleman.flow.step_equation import StepFailure
from fdcarleman.inference.evidence import POSTERIOR_MARGIN, Prior
from fdcarleman.inference.posterior import Posterior
from fdcarleman.inverse.estimate import Rest
from fdcarleman.inverse.experiment import Experiment
from fdcarleman.inverse.newton.fields import Fields
from fdcarleman.inverse.newton.likelihood import in_between
from fdcarleman.inverse.newton.model import Misfit
from fdcarleman.inverse.newton.pressure import later_levels
from fdcarleman.inverse.newton.starts import speed_guesses
from fdcarleman.inverse.record.fit import RecordFit
from fdcarleman.inverse.record.follow import windows
from fdcarleman.inverse.record.speeds import Speeds
from fdcarleman.inverse.record.window import Fixed, Window, WindowPrior
from fdcarleman.inverse.spread import Spread, joined
from fdcarleman.observe.calibration import Calibration
from fdcarleman.observe.model_error import FIELD_ERROR
from fdcarleman.observe.spans import mean_of_present
from fdcarleman.runtime.interrupt import deferred_interrupt
from fdcarleman.runtime.progress import Progress


@PETSc.Log.EventDecorator("fdc_record")
def rest_of_record(experiment: Experiment, misfit: Misfit, first: Fields, profiles: np.ndarray) -> Rest:
    """`experiment` and `misfit` have the whole record, and `profiles` are those of the inlets of unknown speed."""
    fixed = _fixed(misfit, first, profiles, float(speed_guesses(experiment.readings)[1].max()))
    handed, comm = _handed(fixed, first), misfit.stepper.stokes.comm
    start, end = handed.times[-1], experiment.readings.times[-1]
    fit, progress = RecordFit(experiment, misfit.observations), Progress(comm, "following the record", is_outer=True)
    rest = Rest(np.empty(0), [], np.empty((0, fixed.speeds.count)), [], {}, [], False)

    def keep(times: np.ndarray, states: np.ndarray) -> None:
        rest.times, rest.speeds = np.r_[rest.times, times], np.r_[rest.speeds, fixed.speeds.of(states)]
        rest.fields.extend(joined(first.state(state)) for state in states)

    keep(handed.times[-1:], handed.states[-1:])
    try:
        with deferred_interrupt(comm) as told_to_stop, closing(windows(fixed, handed, end, keep)) as following:
            for window in following:
                fit.add(window)
                rest.spreads.append(_spread(fixed, first, window))
                progress((window.times[-1] - start) / (end - start))
                if told_to_stop():
                    rest.is_interrupted = True
                    break
        cause = "the run was interrupted"
    except StepFailure:
        cause = "the flow is lost and cannot be run on (check the readings then, or use a finer mesh)"
    rest.report, rest.warnings = fit.report(), fit.warnings()
    if rest.times[-1] < end:
        rest.warnings.append(f"the result ends at t = {fit.clock(rest.times[-1]):.6g}, where {cause}")

    for fields in rest.fields:
        fields[:, -1] += first.steady_pressure
    if (levels := later_levels(experiment, first.spaces, rest.times, rest.fields)) is None:
        levels = np.full(len(rest.times), first.level[-1])
    elif not first.level.any():
        rest.earlier_level = levels[0]
    for fields, level in zip(rest.fields, levels, strict=True):
        fields[:, -1] += level
    return rest


def _fixed(misfit: Misfit, first: Fields, profiles: np.ndarray, guessed_speed: float) -> Fixed:
    outcome, speeds = first.outcome, Speeds(misfit.stepper.stokes, profiles)
    flow, unknowns = outcome.trial.trajectory.flow, outcome.linear.jacobian.unknowns
    gains = [unknowns.gain(outcome.trial.point, observation) for observation in misfit.observations]
    stated = Calibration(**outcome.stated)  # for sensors that begin after the first window
    calibration = [outcome.fit.calibration.get(o.name, stated) for o in misfit.observations]
    given = replace(flow, wall=lambda t: speeds.elsewhere * flow.wall(t))
    if not misfit.known_force:
        misfit = _less_steady_pressure(misfit, outcome.trial.trajectory, gains)
    return Fixed(misfit, given, speeds, gains, calibration, first.other_degree(), guessed_speed)


def _less_steady_pressure(misfit: Misfit, run: Trajectory, gains: list[float]) -> Misfit:
    """An unknown force is held, and so is the steady pressure that it adds to each channel in the first window."""
    observations = list(misfit.observations)
    for k, fitted in enumerate(misfit.gained(run.states[1:], run.times[1:], gains)):
        if observations[k].is_pressure:
            held = observations[k] = copy(observations[k])
            inside, held.noise = held.times <= run.times[-1], held.noise
            left = held.samples[inside] - in_between(run.times, held.times[inside]) @ fitted.T
            held.samples = held.samples - mean_of_present(left - mean_of_present(left, axis=1))
    return misfit.of(observations, known_force=True)


def _handed(fixed: Fixed, first: Fields) -> WindowPrior:
    run, stokes = first.outcome.trial.trajectory, fixed.misfit.stepper.stokes
    root = np.array(deque(first.drawn_tangents(), ORDER)) / POSTERIOR_MARGIN
    for draws in root:  # a given inflow's factor is held from here on, so the flow that its error drives must go
        on_wall = fixed.speeds.elsewhere[..., None] * stokes.unpacked(draws)[0][stokes.nodes]
        draws -= stokes.packed(stokes.driven_by_wall(on_wall))
    prior = Prior(1.0, 0.0, 0.0, (0,) * fixed.speeds.count)
    return WindowPrior(run.times[-ORDER:], run.states[-ORDER:], root, first.other_states[-ORDER:], prior)


def _spread(fixed: Fixed, first: Fields, window: Window) -> Spread:
    """At the window's end: of its posterior, of the discretisation, and of what no readings show."""
    errors = [
        POSTERIOR_MARGIN * np.sqrt(max(window.excess, 1)) * window.root[-1],
        first.numerical_errors(window.times[ORDER:], window.states[ORDER:], window.other_states[ORDER:]),
        # No number of readings takes their common error out of an inflow that is found from them.
        FIELD_ERROR * first.model_error * fixed.speeds.flows * fixed.speeds.of(window.states[-1:])[0],
    ]
    posterior = first.with_unseen(Posterior(first.state(window.states[-1]), first.state(np.hstack(errors))))
    return Spread.of(window.times[-1], posterior, first.integrals, first.model_error)
