"""The Newton stage for one data set: its model, where it starts, and the estimate that it gives."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.forward.implicit import ImplicitStepper
from fdcarleman.forward.modes import stokes_modes
from fdcarleman.forward.other_degree import OtherDegree
from fdcarleman.forward.step_equation import StepFailure
from fdcarleman.inference.check import GROSS_MISFIT
from fdcarleman.inference.parameters import VISCOSITY, Parameter, corrected
from fdcarleman.inference.unknowns import FORCE_SHARE, Force, InitialState, ShearGain, Unknown, Unknowns, Viscosity
from fdcarleman.inverse.estimate import Estimate
from fdcarleman.inverse.experiment import Experiment
from fdcarleman.inverse.newton.fields import Fields
from fdcarleman.inverse.newton.first_window import first_window
from fdcarleman.inverse.newton.inflow import Inflows
from fdcarleman.inverse.newton.model import Misfit, Model, Trial
from fdcarleman.inverse.newton.search import Outcome, Search
from fdcarleman.inverse.newton.starts import UnfittedPart, from_background
from fdcarleman.inverse.options import SolverOptions
from fdcarleman.inverse.record.rest import rest_of_record
from fdcarleman.inverse.resolution import Resolution
from fdcarleman.inverse.settings import NEWTON_USES, Settings, reported
from fdcarleman.inverse.walls import ForwardWalls
from fdcarleman.observe.calibration import Calibration
from fdcarleman.observe.model_error import ModelError
from fdcarleman.observe.neighbours import is_reversed
from fdcarleman.observe.observation import Observation
from fdcarleman.observe.spans import mean_of_present
from fdcarleman.runtime.arrays import total
from fdcarleman.runtime.log import log, percent
from fdcarleman.runtime.memory import require_memory, tangent_bytes

# A start is poor, and the window must grow, if it leaves this many times the squared misfit that is expected.
POOR_START = 30.0
# An unknown inflow is then fitted by itself first, in this many steps.
PILOT_STEPS = 2
NEWTON_ADVICE = (
    "check the viscosity and the units, give the force and the wall conditions if you know them, "
    "or start the window later, when the flow has slowed"
)

#: Where a search ended, and the factors beyond their tolerances that fit better.
Found = tuple[Outcome, dict[Parameter, float]]


@PETSc.Log.EventDecorator("fdc_newton")
def newton_stage(
    experiment: Experiment,
    settings: Settings,
    resolution: Resolution,
    options: SolverOptions,
    start: Any,
    history: list[dict[str, Any]],
) -> Estimate | None:
    """From an initial velocity in the user's units, if there is one. None if no flow could even be run."""
    degree, observations = resolution.degree, experiment.observations(settings)
    log(experiment.sensors.comm, f"newton: Taylor-Hood elements of degree {degree}, {settings.modes} modes")
    walls = ForwardWalls(experiment, degree, options)
    channels = sum(observation.samples.shape[1] for observation in observations) * walls.stokes.comm.size
    memory = tangent_bytes(walls.stokes.mixed.dim(), channels, (1 + FORCE_SHARE) * settings.modes)
    require_memory(walls.stokes.comm, memory, degree)
    stated = _stated_calibration(settings, experiment.scales.length)

    @cache
    def other() -> OtherDegree:
        """A degree less; but Taylor-Hood elements begin at 2."""
        stokes = ForwardWalls(experiment, degree - 1 if degree > 2 else 3, options).stokes
        return OtherDegree(walls.stokes, ImplicitStepper(stokes, 0.0, options("newton")))

    try:
        model, inflows = _model(
            experiment, settings, resolution, options, walls, other, observations, Calibration(**stated)
        )
    except StepFailure:  # in the run-up of the flow that the walls drive
        return None

    search = Search(model, settings, stated, history)
    points = [] if start is None else [_nearest(model, experiment.nodal("initial_guess", start, degree), experiment)]
    pilot = (
        Search(model.without_modes(), replace(settings, max_iterations=PILOT_STEPS), stated, [], "the inflow alone")
        if inflows.courses
        else None
    )
    if (found := _best(_searches(search, _starts(search, pilot, points, experiment)))) is None:
        return None
    try:
        outcome, likelier = search.within_tolerances(found[0]), found[1]
    except StepFailure:
        return None

    reached = zip(found[0].preference.parameters, found[0].preference.current, strict=True)
    likelier = likelier or {parameter: float(factor) for parameter, factor in reached if not parameter.allows(factor)}
    fields = Fields(experiment, outcome, options, other)
    estimate = fields.estimate(settings, history)
    estimate.settings = reported(settings, NEWTON_USES) | estimate.settings
    estimate.settings["memory_estimate_gb"] = round(memory / 1e9, 2)
    estimate.likelier, estimate.warnings = likelier, estimate.warnings + resolution.warnings
    estimate.reversed_shear = _opposes_background(model) and bool(outcome.fit.contradictions)
    # A slow flow's misfit has one minimum, so a poor fit is the data's fault. A fast flow's may be the search's.
    may_be_local = outcome.trial.excess > GROSS_MISFIT and not outcome.trial.is_slow
    if not likelier and (may_be_local or not outcome.settled):
        estimate.fit = estimate.posterior = None
        estimate.failure = (
            f"no convergence in {len(history)} iterations: Newton's steps leave a misfit of "
            f"{percent(outcome.trial.share)}. The flow may be too strong for the method: "
            f"{'raise max_iterations, or ' if search.exhausted else ''}{NEWTON_ADVICE}"
        )
    # A fit that names a wrong input would only be wrong for longer.
    elif not (likelier or estimate.reversed_shear) and estimate.last_time < experiment.problem.data.times[-1]:
        estimate.experiment = whole = experiment.whole_record()
        misfit = model.misfit.of(observations if whole is experiment else whole.observations(settings))
        estimate.rest = rest_of_record(whole, misfit, fields, inflows.profiles)
        estimate.warnings += estimate.rest.warnings
    estimate.conditions = inflows.conditions(model.unknowns, outcome.trial.point, estimate)
    return estimate


def _stated_calibration(settings: Settings, length: float) -> dict[str, float]:
    sizes = {name: getattr(settings, f"{name}_error") for name in Calibration._fields}
    return {name: size / (length if name == "place" else 1) for name, size in sizes.items() if size is not None}


@PETSc.Log.EventDecorator("fdc_newton_setup")
def _model(
    experiment: Experiment,
    settings: Settings,
    resolution: Resolution,
    options: SolverOptions,
    walls: ForwardWalls,
    other: Callable[[], OtherDegree],
    observations: list[Observation],
    calibration: Calibration,
) -> tuple[Model, Inflows]:
    modes, force = stokes_modes(walls.stokes, settings.modes), experiment.force(resolution.degree)
    stepper = ImplicitStepper(walls.stokes, walls.speed, options("newton"))
    model_error = ModelError(resolution.coarseness, resolution.wall_error, modes.rates[-1])
    misfit = Misfit(stepper, observations, model_error, force is not None)
    if walls.speed:
        misfit = first_window(experiment, walls, misfit)

    further: list[Unknown] = []
    # Taps cannot see a steady flow, so they say nothing of the force that drives one.
    if force is None and not all(observation.is_pressure for observation in observations):
        further.append(Force(modes))
    further += [kind(experiment, walls) for kind in settings.unknowns or ()]
    factors = [
        Viscosity(parameter) if parameter.name == VISCOSITY else ShearGain(parameter, walls.speed > 0)
        for parameter in experiment.parameters(settings)
    ]
    inflows = Inflows(
        experiment, settings, walls, misfit, other, 0 * modes.velocities[..., 0] if force is None else force
    )
    unknowns = Unknowns(
        inflows.background, InitialState(modes), [*further, *inflows.courses], [*factors, *inflows.factors]
    )
    return Model(misfit, unknowns, [calibration] * len(misfit.observations)), inflows


def _nearest(model: Model, velocity: np.ndarray, experiment: Experiment) -> np.ndarray:
    """The point whose initial state is nearest to this one, and whose other unknowns are zero."""
    unknowns, spaces = model.unknowns, model.stepper.stokes.spaces
    moments = spaces.mass(velocity / experiment.scales.speed - unknowns.background.initial_velocity)
    amplitudes = total(spaces.mesh.comm, np.tensordot(moments, unknowns.initial_state.shapes, 2))
    return np.pad(amplitudes, (0, unknowns.size - len(amplitudes)))


def _starts(
    search: Search, pilot: Search | None, points: list[np.ndarray], experiment: Experiment
) -> list[Callable[[], Trial | None]]:
    """Each point that is no poor start; the flow that the walls drive; and that, or rest, by parts of the window."""
    model = search.model

    def unless_poor(point: np.ndarray) -> Trial | None:
        trial = model.start(point)
        return trial if trial.excess < POOR_START or trial.is_slow else None

    def driven() -> Trial:
        """The pilot has no modes, which would cost much, and stand in for an inflow that is far off."""
        if (trial := model.start(point := np.zeros(model.unknowns.size))).excess < POOR_START or not pilot:
            return trial
        found = pilot.descend(replace(trial, point=np.zeros(pilot.model.unknowns.size))).trial.point
        point[1 - len(found) :] = found[1:]
        return model.start(point)

    given = [partial(unless_poor, point) for point in points]
    return [*given, *[driven] * bool(model.stepper.wall_speed), partial(from_background, search, experiment.readings)]


def _searches(search: Search, starts: list[Callable[[], Trial | None]]) -> Iterator[Found]:
    for start in starts:
        try:
            if (trial := start()) is not None:
                yield corrected(search.calibrated(search.descend(trial)), search.refitted)
        except UnfittedPart as part:
            yield replace(part.outcome, settled=False), {}
        except StepFailure:
            continue
        if search.exhausted:
            return


def _best(searches: Iterator[Found]) -> Found | None:
    """The first that ends in a fit, names its cause, or has no other minimum to find; or else the least bad."""
    tried = []
    for outcome, likelier in searches:
        if likelier or (outcome.settled and (outcome.trial.is_slow or not outcome.fit.contradictions)):
            return outcome, likelier
        tried.append(outcome)
    return (min(tried, key=lambda outcome: (not outcome.settled, outcome.trial.excess)), {}) if tried else None


def _opposes_background(model: Model) -> bool:
    """Whether the shear opposes that of the flow that the walls drive."""
    state, shear = model.stepper.stokes.packed(model.unknowns.background.initial_velocity), model.misfit.observations[0]
    found, expected = np.nan_to_num(mean_of_present(shear.samples)[0]), model.misfit.read(state[:, None])[0][:, 0]
    return shear.name == "du_dn" and is_reversed(found, expected)
