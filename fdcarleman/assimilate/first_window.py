"""The first window: its background, its controls, and the sequence of discretisations on which it is fitted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fdcarleman.assimilate.analysis import Hyperparameters
from fdcarleman.assimilate.background import SpinUp
from fdcarleman.assimilate.controls import (
    FORCE_MODES,
    RANK,
    TOLERANCE_DEVIATIONS,
    Control,
    Controls,
    Force,
    InitialState,
    Parameter,
)
from fdcarleman.assimilate.inflow import Inflows
from fdcarleman.assimilate.likelihood import USUAL_RIG
from fdcarleman.assimilate.model import Model
from fdcarleman.assimilate.outlets import first_pressures
from fdcarleman.assimilate.pulse import Pulse
from fdcarleman.assimilate.steady import Discrepancy, SteadyWindow
from fdcarleman.assimilate.steps import Pace, StepLimit
from fdcarleman.assimilate.unknown_wall import UnknownWall, WallChanges
from fdcarleman.assimilate.window import MOST_STEPS, Window
from fdcarleman.flow.frames import Frames, to_degree
from fdcarleman.flow.modes import SLOW_MODES, StokesModes, stokes_modes
from fdcarleman.flow.sweep import CREEPING_SPEED
from fdcarleman.flow.variations import Variations
from fdcarleman.observe.model_error import WORST_RIG
from fdcarleman.observe.observation import Observation
from fdcarleman.observe.period import pulse_of
from fdcarleman.problem.estimate import SHEAR_GAIN, VISCOSITY
from fdcarleman.problem.experiment import Experiment
from fdcarleman.problem.options import SolverOptions
from fdcarleman.problem.resolution import mode_count, nodes, smoother_degree
from fdcarleman.problem.settings import Settings
from fdcarleman.runtime.arrays import peak
from fdcarleman.runtime.log import log
from fdcarleman.runtime.memory import require_memory

# A fast flow is first fitted on elements of this degree, with steps that are longer by the stride.
ROUGH_DEGREE, ROUGH_STRIDE = 3, 2.0
# A vessel's elements and steps are that rough already. Its flow is its inflow's past, so these few modes do.
VESSEL_MODES = 16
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
    observations, known = experiment.observations(settings), Hyperparameters()
    degree = settings.degree or smoother_degree(experiment.sensors, bool(experiment.problem.conditions.outflow))
    count = mode_count(experiment.sensors.wall, degree)
    count = settings.modes or (min(count, VESSEL_MODES) if experiment.is_vessel else count)
    require_memory(experiment.sensors.comm, memory_needed(experiment, observations, degree, count), degree)
    fine = Model(experiment, observations, degree, options)
    if experiment.problem.data.steady:
        steady = _steady_window(fine, count, settings, start)
        converged = steady.minimise(min(2 * MOST_SWEEPS, settings.max_iterations))
        experiment.check_elements(fine.element_error, experiment.sensors, degree)
        history += steady.history
        return steady, converged
    levels = [(fine, 1.0)]
    speed = peak(fine.comm, start.values[0, :, :-1]) if start else experiment.readings.speeds[1].max()
    if max(fine.walls.speed, speed) >= CREEPING_SPEED and not experiment.is_vessel:
        rough = Model(experiment, observations, ROUGH_DEGREE, options) if degree > ROUGH_DEGREE else fine
        levels.insert(0, (rough, ROUGH_STRIDE))

    spin_up = SpinUp(levels) if fine.walls.speed else None
    if spin_up:  # elements that fail this flow need no fit to show it
        fine.measure(fine.stokes.packed(spin_up.background(fine))[None])
        experiment.check_elements(fine.element_error, experiment.sensors, degree)
    window: Window | None = None
    for model, stride in levels:
        modes = min(count, SLOW_MODES) if stride > 1 else count
        if window and not settings.modes:
            modes = _modes_needed(window, count, fine.error(spin_up.speed) if spin_up else 0.0)
        log(model.comm, f"newton: Taylor-Hood elements of degree {model.degree}, {modes} modes")
        window = _window(model, stride, modes, settings, spin_up, start, window, known)
        converged = window.minimise(max(min(MOST_SWEEPS, settings.max_iterations - len(history)), 1))
        if (model, stride) == levels[0]:
            experiment.check_elements(model.element_error, experiment.sensors, degree)
        history += window.history
        start = model.frames(window.times, window.states)
    assert window is not None
    return window, converged


def memory_needed(experiment: Experiment, observations: Sequence[Observation], degree: int, modes: int) -> float:
    """Return the bytes of some twenty tangents, and of the readings' Jacobian on some sixty steps."""
    wall, channels = experiment.sensors.wall, sum(one.samples.shape[1] for one in observations)
    rows = wall.dimension * nodes(wall, degree) + nodes(wall, degree - 1)
    return 8 * (20 * rows + 60 * channels * experiment.sensors.comm.size) * (1 + FORCE_MODES) * modes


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
    if len(guess[0]) > 1:
        limit = StepLimit.of(model, guess[0], guess[1], stride)
    else:
        times, speeds = (spin_up.times, spin_up.speeds) if spin_up else experiment.readings.speeds
        limit = StepLimit.of_speeds(model, times, np.maximum(speeds, equations.speed(guess[1][0])), stride)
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

    modes, inflows = stokes_modes(model.stokes, count), Inflows(model, spin_up, velocity, _speed(model), end)
    starts = (
        inflows.controls(settings.inflow_tolerance, DRIVEN_STEPS, start and start.with_degree(model.degree))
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
    blocks += [Pulse(inflows, k, *pulse) for k in range(model.walls.profiles.shape[2])] if pulse else []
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
        model, controls, amplitudes, times, guess, known, experiment.stated_calibration(settings), end, longest, stride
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


def _modes_needed(rough: Window, most: int, error: float) -> int:
    """Return how many hold all of the prior but for the model's own error, with Weyl's law for the further rates."""
    block = rough.controls.initial_state
    count = len(block.rates)
    rates = block.rates[-1] * (np.arange(count + 1, most + 1) / count) ** (2 / rough.model.spaces.dimension)
    variances = np.exp(2 * block.log_deviations(rough.known.priors[block.name], rates))
    allowed = error * rough.size * np.sqrt(rough.model.spaces.volume)
    return count + int(np.count_nonzero(np.cumsum(variances[::-1]) > allowed**2))
