"""The Newton stage for one data set: where its search starts, and the estimate that it gives."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.checks import time_tolerance
from fdcarleman.flow.step_equation import StepFailure
from fdcarleman.inference.causes import likely_causes
from fdcarleman.inference.check import GROSS_MISFIT
from fdcarleman.inference.parameters import Parameter, corrected
from fdcarleman.inverse.estimate import Estimate
from fdcarleman.inverse.experiment import Experiment
from fdcarleman.inverse.newton.fields import Fields
from fdcarleman.inverse.newton.model import Model, Trial
from fdcarleman.inverse.newton.search import Outcome, Search
from fdcarleman.inverse.newton.setup import Setup
from fdcarleman.inverse.newton.starts import UnfittedPart, from_background
from fdcarleman.inverse.options import SolverOptions
from fdcarleman.inverse.record.rest import rest_of_record
from fdcarleman.inverse.resolution import Resolution
from fdcarleman.inverse.settings import NEWTON_USES, Settings, reported
from fdcarleman.observe.neighbours import is_reversed
from fdcarleman.observe.spans import mean_of_present
from fdcarleman.runtime.arrays import dot
from fdcarleman.runtime.log import log, percent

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
    may_economise: bool,
) -> Estimate | None:
    """From an initial velocity in the user's units, if there is one. None if no flow could even be run.

    If it `may_economise`, it takes fewer modes than the settings have where those are enough.
    """
    try:
        setup = Setup(experiment, settings, resolution, options, may_economise and start is None)
    except StepFailure:
        return None
    opposes = _opposes_background(setup.model)
    is_suspect = not experiment.still and bool(opposes or likely_causes(experiment))
    search, zero = Search(setup.model, settings, setup.stated, history, is_suspect), np.zeros(setup.model.unknowns.size)
    points = []
    if start is not None:
        velocity = experiment.nodal("initial_guess", start, resolution.degree) / experiment.scales.speed
        points = [setup.nearest(velocity, zero)]
    found = _best(_searches(search, _starts(setup, settings, search, points, experiment)))
    if not (setup.has_all_modes or search.exhausted or (found and _has_enough_modes(*found))):
        points = [setup.widen(found[0].trial.point if found else zero)]
        search = Search(setup.model, settings, setup.stated, history, is_suspect)
        found = _best(_searches(search, _starts(setup, settings, search, points, experiment)))
    if found is None:
        return None
    try:
        outcome, likelier = search.within_tolerances(found[0]), found[1]
    except StepFailure:
        return None

    reached = zip(found[0].preference.parameters, found[0].preference.current, strict=True)
    likelier = likelier or {parameter: float(factor) for parameter, factor in reached if not parameter.allows(factor)}
    fields = Fields(experiment, outcome, options, setup.other)
    estimate = fields.estimate(settings, history)
    unused = set() if setup.inflows.factors else {"inflow_tolerance"}
    estimate.settings = reported(settings, {*NEWTON_USES} - unused) | estimate.settings
    estimate.settings["memory_estimate_gb"] = round(setup.memory / 1e9, 2)
    estimate.likelier, estimate.warnings = likelier, estimate.warnings + resolution.warnings
    estimate.reversed_shear = opposes and bool(outcome.fit.contradictions)
    # A slow flow's misfit has one minimum, so a poor fit is the data's fault. A fast flow's may be the search's.
    may_be_local = outcome.trial.excess > GROSS_MISFIT and not outcome.trial.is_slow
    if not likelier and (may_be_local or not outcome.settled):
        estimate.fit = estimate.posterior = None
        estimate.failure = (
            f"no convergence in {len(history)} iterations: Newton's steps leave a misfit of "
            f"{percent(outcome.trial.share)}. The flow may be too strong for the method: "
            f"{'raise max_iterations, or ' if len(history) >= settings.max_iterations else ''}{NEWTON_ADVICE}"
        )
    # A fit that names a wrong input would only be wrong for longer.
    elif not (likelier or estimate.reversed_shear) and _goes_on(estimate, outcome):
        whole = experiment.whole_record()
        misfit = outcome.misfit.of(setup.observations if whole is experiment else whole.observations(settings))
        estimate.experiment, estimate.rest = whole, rest_of_record(whole, misfit, fields, setup.inflows.profiles)
        estimate.warnings += estimate.rest.warnings
        estimate.pressure += estimate.rest.earlier_level * estimate.time.basis.one
    estimate.conditions = setup.inflows.conditions(setup.model.unknowns, outcome.trial.point, estimate)
    return estimate


def _goes_on(estimate: Estimate, outcome: Outcome) -> bool:
    """Past the first window. A flow between still walls need not be followed once its readings are steady."""
    times, unit = estimate.experiment.problem.data.times, estimate.experiment.scales.time
    last = times[0] + unit * estimate.end if outcome.misfit.stepper.wall_speed else estimate.last_time
    return bool(last < times[-1] - time_tolerance(times[0], times[-1]))


def _has_enough_modes(outcome: Outcome, likelier: dict[Parameter, float]) -> bool:
    """Whether the faster half of them adds less to the flow than the model's error.

    More would mend no wrong input, nor readings that are far off after the faster modes have died away.
    """
    trial, stokes = outcome.trial, outcome.misfit.stepper.stokes
    count = len(outcome.linear.jacobian.unknowns.initial_state.rates)
    velocity = stokes.unpacked(trial.trajectory.states[-1])[0]
    size = np.sqrt(dot(stokes.comm, velocity, stokes.spaces.mass(velocity)))
    allowed = outcome.misfit.error_in(trial.trajectory).share() * size
    is_smooth = np.linalg.norm(trial.point[count // 2 : count]) < allowed
    is_sound = outcome.settled and not outcome.fit.contradictions and is_smooth
    return bool(likelier or is_sound or trial.late_excess > GROSS_MISFIT)


def _starts(
    setup: Setup, settings: Settings, search: Search, points: list[np.ndarray], experiment: Experiment
) -> list[Callable[[], Trial | None]]:
    """Each point that is no poor start; the flow that the walls drive; and that, or rest, by parts of the window."""
    model = search.model

    def unless_poor(point: np.ndarray) -> Trial | None:
        trial = model.start(point)
        return trial if trial.excess < GROSS_MISFIT or trial.is_slow else None

    starts: list[Callable[[], Trial | None]] = [partial(unless_poor, point) for point in points]
    if model.stepper.wall_speed:
        starts.append(partial(_driven, setup, settings))
    return [*starts, partial(from_background, search, experiment.readings)]


def _driven(setup: Setup, settings: Settings) -> Trial:
    """The background; with the inflow fitted by itself if it is far off, or the modes would stand in for it."""
    trial = setup.model.start(np.zeros(setup.model.unknowns.size))
    if (pilot := setup.pilot) is None or trial.excess < GROSS_MISFIT:
        return trial
    log(pilot.stepper.stokes.comm, "newton: fitting the inflow alone")
    search = Search(pilot, settings, setup.stated, [])
    found = search.descend(replace(trial, point=np.zeros(pilot.unknowns.size))).trial.point
    log(pilot.stepper.stokes.comm, "newton: fitting the whole flow")
    return setup.model.start(setup.carried(found, pilot.unknowns))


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
