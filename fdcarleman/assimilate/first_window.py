"""The first window: its background and its controls, on each of the discretisations on which it is fitted."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from fdcarleman.assimilate.analysis import Hyperparameters
from fdcarleman.assimilate.background import SpinUp
from fdcarleman.assimilate.controls import (
    RANK,
    TOLERANCE_DEVIATIONS,
    Control,
    Controls,
    Force,
    InitialState,
    Parameter,
)
from fdcarleman.assimilate.elements import ROUGH_STRIDE, Elements
from fdcarleman.assimilate.inflow import Inflows
from fdcarleman.assimilate.likelihood import USUAL_RIG
from fdcarleman.assimilate.model import Model
from fdcarleman.assimilate.outlets import first_pressures
from fdcarleman.assimilate.steady import Discrepancy, SteadyWindow
from fdcarleman.assimilate.steps import Pace, StepLimit
from fdcarleman.assimilate.unknown_wall import UnknownWall, WallChanges
from fdcarleman.assimilate.unresolved import RoughFit
from fdcarleman.assimilate.window import MOST_STEPS, Window
from fdcarleman.flow.frames import Frames, to_degree
from fdcarleman.flow.modes import StokesModes, stokes_modes
from fdcarleman.flow.variations import Variations
from fdcarleman.observe.model_error import WORST_RIG
from fdcarleman.observe.period import pulse_of
from fdcarleman.problem.estimate import SHEAR_GAIN, VISCOSITY
from fdcarleman.problem.experiment import Experiment
from fdcarleman.problem.options import SolverOptions
from fdcarleman.problem.resolution import FASTEST_MODE
from fdcarleman.problem.settings import Settings
from fdcarleman.runtime.log import log

# A driven flow forgets its start, so its first window has only about this many steps.
DRIVEN_STEPS = 80
# It has these if a wall is unknown, since every step then brings many unknowns.
OPEN_STEPS = 30
# A spin-up leaves this share of the doubt that there is about a flow's start without one.
SPUN_UP_SHARE = 0.3
# The window holds at least so many readings, if the record has them.
FEWEST_READINGS = 12
# No window is given more Gauss-Newton steps than these.
MOST_SWEEPS = 25


def fit_first_window(
    experiment: Experiment,
    settings: Settings,
    options: SolverOptions,
    start: Frames | None,
    history: list[dict[str, Any]],
) -> tuple[Window, bool]:
    """Return the window, and whether it converged. `start` is the first trajectory, if there is one.

    As in multi-incremental 4D-Var, the many steps that a fast flow needs are taken on a cheap discretisation.
    """
    elements, known = Elements(experiment, settings, options), Hyperparameters()
    if experiment.problem.data.steady:
        steady = _steady_window(elements.of(elements.degree), elements.most_modes, settings, start)
        converged = steady.minimise(min(2 * MOST_SWEEPS, settings.max_iterations))
        elements.check(steady.model)
        history += steady.history
        return steady, converged

    model, stride = elements.first(start)
    spin_up = SpinUp(model, stride, not settings.inflow_tolerance) if model.walls.speed else None
    if spin_up:
        spin_up.choose_start(developed := elements.last(model))
        elements.check(developed)  # elements that fail this flow need no fit to show it

    def fitted(model: Model, stride: float, count: int, last: Window | None = None) -> tuple[Window, bool]:
        log(model.comm, f"newton: Taylor-Hood elements of degree {model.degree}, {count} modes")
        guess = last.model.frames(last.times, last.states) if last else start
        window = _window(model, stride, count, settings, spin_up, guess, last, known)
        window.spun_up_patterns = spin_up.tap_patterns if spin_up else None
        window.rough = RoughFit(last.model, last.times, last.states) if last else None
        converged = window.minimise(max(min(MOST_SWEEPS, settings.max_iterations - len(history)), 1))
        history.extend(window.history)
        return window, converged

    window, converged = fitted(model, stride, elements.first_modes(stride, bool(spin_up and spin_up.is_steady)))
    if stride == 1:
        elements.check(model)
        return window, converged
    model = elements.last(model)
    return fitted(model, 1.0, elements.last_modes(window, model.error(spin_up.speed) if spin_up else 0.0), window)


def _window(
    model: Model,
    stride: float,
    count: int,
    settings: Settings,
    spin_up: SpinUp | None,
    start: Frames | None,
    last: Window | None,
    known: Hyperparameters,
) -> Window:
    """Pose it on one discretisation, with the amplitudes that are nearest to the start and to the `last` fit."""
    experiment, equations = model.experiment, model.equations
    velocity = spin_up.background(model) if spin_up else model.flow.initial_velocity
    guess = (start.times, model.states(start)) if start else (np.zeros(1), model.stokes.packed(velocity)[None])
    modes = stokes_modes(model.stokes, count)
    limit = StepLimit(model, stride, min(modes.rates[-1], FASTEST_MODE) if experiment.is_open else FASTEST_MODE)
    if len(guess[0]) > 1:
        limit = limit.following(*guess)
    else:
        times, speeds = (spin_up.times, spin_up.speeds) if spin_up else experiment.readings.speeds
        limit = limit.at_speeds(times, np.maximum(speeds, equations.speed(guess[1][0])))
        limit = replace(limit, lengths=np.minimum(limit.lengths, spin_up.step if spin_up else np.inf))
    pulse = (
        pulse_of(model.observations[0])
        if experiment.problem.conditions.unknown and not experiment.sees_steady_flow(settings)
        else None
    )
    end, longest = _extent(model, limit, stride) if last is None else (last.end, last.longest / ROUGH_STRIDE)
    if pulse and last is None:  # less than a period cannot tell the harmonics from the mean
        end = max(end, replace(limit, stride=1.0).steps([0.0], pulse[0], 3 * DRIVEN_STEPS, longest / stride)[-1])
    times = limit.steps([0.0], end, MOST_STEPS, longest)

    inflows = Inflows(model, spin_up, velocity, _speed(model), end)
    starts = (
        inflows.controls(settings.inflow_tolerance, DRIVEN_STEPS, start and start.with_degree(model.degree), pulse)
        if spin_up
        else {}
    )
    for block, values in starts.items():
        if block.variations.initial_velocity is not None:
            velocity = velocity - np.sum(values * block.variations.initial_velocity, axis=2)
    # The spin-up and the inflow's past account for most of a driven flow's start.
    size = _size(model) * (
        SPUN_UP_SHARE * min(max(spin_up.speeds.max(), spin_up.speed) / _speed(model), 1) if spin_up else 1
    )
    initial_state = InitialState(modes, size, settings.prior_order, settings.prior_rate)
    blocks = [initial_state, *_inputs(model, settings, modes), *starts, *first_pressures(inflows, DRIVEN_STEPS)]
    if experiment.problem.conditions.unknown_walls:
        blocks += [WallChanges(model, 0.0, end, OPEN_STEPS, _speed(model))]
    controls = Controls(replace(model.flow, initial_velocity=velocity), blocks)

    amplitudes = np.zeros(controls.count)
    for block in blocks:
        rows = controls.rows[block.name]
        if last is None or isinstance(block, InitialState | Force):
            amplitudes[rows] = starts.get(block, 0.0)
        else:
            amplitudes[rows] = last.amplitudes[last.controls.rows[block.name]]
    # A creeping flow is linear in its amplitudes, so a start's rough detail could only leave its trace in them.
    if last or stride > 1:
        initial = equations.velocity(guess[1][0])
        amplitudes = controls.nearest(model, amplitudes, InitialState.name, "initial_velocity", initial)
    if last:
        force = to_degree(model.spaces.mesh, last.flow.force, last.model.degree, model.degree)
        amplitudes = controls.nearest(model, amplitudes, Force.name, "force", force)
    return Window(
        model, controls, amplitudes, times, guess, known, experiment.stated_calibration(settings), end, longest, limit
    )


def _steady_window(model: Model, count: int, settings: Settings, start: Frames | None) -> SteadyWindow:
    """Pose it with any unknown inflow at rest, from where the trust region leads it up as a continuation would."""
    experiment, rest = model.experiment, model.flow.initial_velocity
    modes = stokes_modes(model.stokes, count if experiment.problem.force is None else min(count, RANK))
    inflows = Inflows(model, None, rest, _speed(model), 1.0)
    blocks = [
        *_inputs(model, settings, modes),
        *inflows.controls(settings.inflow_tolerance, 0),
        *first_pressures(inflows, 0),
    ]
    blocks += [Discrepancy(model, one) for one in model.observations if one.position(0) is not None]
    guess = model.states(start)[0] if start else None
    return SteadyWindow(model, Controls(model.flow, blocks), modes, guess, experiment.stated_calibration(settings))


def _speed(model: Model) -> float:
    return max(model.walls.speed, model.experiment.readings.speeds[1].max(), 1e-30)


def _size(model: Model) -> float:
    """Return the L² norm that a flow of that peak speed may have."""
    return _speed(model) * np.sqrt(model.spaces.volume) / 3


def _extent(model: Model, limit: StepLimit, stride: float) -> tuple[float, float]:
    """Return the window's end, and its longest step."""
    last = model.experiment.readings.times[-1]
    if not model.walls.is_driven:
        return last, np.inf
    steps = OPEN_STEPS if model.experiment.problem.conditions.unknown_walls else DRIVEN_STEPS
    end = replace(limit, stride=1.0).steps([0.0], last, steps)[-1]
    longest = Pace(model).longest(0.0, end / steps, steps)
    read = np.unique(np.concatenate([one.times[~np.isnan(one.samples).all(axis=1)] for one in model.observations]))
    end = max(min(end, steps * longest), read[:FEWEST_READINGS][-1])
    return last if last < 1.5 * end else end, 1.5 * stride * longest


def _inputs(model: Model, settings: Settings, modes: StokesModes) -> list[Control]:
    """Return the force, the user's own unknowns, and the given numbers that the readings may correct."""
    experiment, found = model.experiment, list[Control]()
    if experiment.problem.force is None:
        found.append(Force(modes, _size(model), experiment.sees_steady_flow(settings)))
    if experiment.problem.conditions.unknown_walls:
        found.append(UnknownWall(model, _speed(model)))
    found += [kind(experiment, model.walls) for kind in settings.unknowns or ()]
    if settings.viscosity_tolerance and not experiment.has_exact_viscosity:
        deviation = settings.viscosity_tolerance / TOLERANCE_DEVIATIONS
        found.append(Parameter(VISCOSITY, Variations(1, log_viscosity=np.ones(1)), deviation))
    # A gain on all the shear shows only against the rest.
    if experiment.readings.counts["du_dn"] and experiment.readings.counts["p"]:
        found.append(Parameter(SHEAR_GAIN, Variations(1, log_gain=np.ones(1)), USUAL_RIG * WORST_RIG.gain))
    return found
