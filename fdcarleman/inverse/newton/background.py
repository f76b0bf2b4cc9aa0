"""The flow that the wall conditions keep up, from which the search starts and on which its prior is centred."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from fdcarleman.forward.flow import Flow
from fdcarleman.forward.step_equation import StepFailure
from fdcarleman.inverse.newton.model import Misfit
from fdcarleman.observe.readings import HORIZON
from fdcarleman.runtime.arrays import dot, peak
from fdcarleman.runtime.log import log

# A flow has forgotten its start when the fluid has travelled this far, in L, or after the readings' horizon.
RUN_UP_TRAVEL = 50.0
# It has become steady when it changes by less than this share in a travel of L, or in the time L²/ν.
STEADY_CHANGE = 1e-3
# Flows that do not are compared with the readings over this many steps at most,
COMPARED_STEPS = 40
# from each of the last so many steps of the run-up.
CANDIDATE_STEPS = 160


class Background(NamedTuple):
    flow: Flow
    #: What each observation's channels read of it, as a mean over time.
    readings: list[np.ndarray]


def from_stokes(misfit: Misfit, force: np.ndarray, wall: Callable[[float], np.ndarray]) -> Flow:
    return Flow(misfit.stepper.stokes.driven_by_wall(wall(0.0)), force, wall)


def under_steady_walls(misfit: Misfit, start: Flow) -> Background:
    """The steady flow if that is stable, and otherwise the instant of a run-up that fits the readings best."""
    stepper = misfit.stepper
    with suppress(StepFailure):
        state = stepper.steady(start)
        if stepper.is_stable(start, state, min(RUN_UP_TRAVEL / stepper.wall_speed, HORIZON)):
            return _background(misfit, start, state, state[None])
    clock, states, settled = _run_up(misfit, start, HORIZON, until_steady=True)
    if settled:
        return _background(misfit, start, states[-1], states[-1:])

    window = np.linspace(0, min(misfit.times[-1], clock[-1] - clock[CANDIDATE_STEPS]), COMPARED_STEPS + 1)
    compared = misfit.likelihood(window)
    series = [CubicSpline(clock, values, axis=1) for values in misfit.read(states.T)]
    misfits = [
        np.linalg.norm(compared.data - compared.whitened([y(t + window[1:]) for y in series]))
        for t in clock[:CANDIDATE_STEPS]
    ]
    return _background(misfit, start, states[int(np.argmin(misfits))], states)


def under_varying_walls(misfit: Misfit, start: Flow) -> Flow:
    """The run-up through the walls' earlier velocities, unless `start` itself fits the first readings better."""
    stepper = misfit.stepper
    if not (past := _known_past(misfit, start.wall)):
        return start
    try:
        states = _run_up(misfit, from_stokes(misfit, start.force, lambda t: start.wall(t - past)), past, False)[1]
        run_up = replace(start, initial_velocity=stepper.stokes.unpacked(states[-1])[0])
        first = stepper.follow(run_up, misfit.times[-1], COMPARED_STEPS)
        compared, runs = misfit.likelihood(first.times), (first, stepper.run(start, first.times))
    except StepFailure:
        return start
    misfits = [np.linalg.norm(compared.data - compared.whitened(misfit.read(run.states[1:].T))) for run in runs]
    return runs[int(np.argmin(misfits))].flow


def _known_past(misfit: Misfit, wall: Callable[[float], np.ndarray]) -> float:
    """How long before the start the walls have a velocity, and one that still points the same way."""
    known, now, comm = 0.0, wall(0.0), misfit.stepper.stokes.comm
    for past in np.linspace(0, min(RUN_UP_TRAVEL / misfit.stepper.wall_speed, HORIZON), COMPARED_STEPS + 1)[1:]:
        try:
            if dot(comm, wall(-past), now) <= 0:
                break
        except Exception:  # whatever the user's function raises outside the times that it knows
            break
        known = float(past)
    return known


def _run_up(misfit: Misfit, flow: Flow, end: float, until_steady: bool) -> tuple[np.ndarray, np.ndarray, bool]:
    """The last times and states, and whether they are the end: of the time, or of all change."""
    stepper, stokes, kept = misfit.stepper, misfit.stepper.stokes, COMPARED_STEPS + CANDIDATE_STEPS
    steps = round(RUN_UP_TRAVEL / stepper.step_travel) + 1 if until_steady else None
    times: list[float] = []
    states: list[np.ndarray] = []
    for step, (t, state, speed) in enumerate(islice(stepper.march(flow, end), steps)):
        if step % COMPARED_STEPS == 0:
            log(stokes.comm, f"newton: running up the flow that the walls drive, step {step}")
        times, states = [*times[-kept:], t], [*states[-kept:], state]
        change = peak(stokes.comm, stokes.unpacked(state - states[-2])[0]) / (t - times[-2]) if step else np.inf
        if t == end or (until_steady and change < STEADY_CHANGE * speed * max(speed, 1)):
            return np.array(times), np.array(states), True
    return np.array(times), np.array(states), False


def _background(misfit: Misfit, start: Flow, state: np.ndarray, states: np.ndarray) -> Background:
    flow = replace(start, initial_velocity=misfit.stepper.stokes.unpacked(state)[0])
    return Background(flow, [values.mean(axis=1) for values in misfit.read(states.T)])
