"""The choice of stage: Carleman-Picard wherever it applies, and Newton where it does not or is not enough."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from fdcarleman.errors import ConvergenceError, InputError
from fdcarleman.fields.nodal import nodal_function
from fdcarleman.flow.implicit import LINEAR_SPEED
from fdcarleman.inference.parameters import LONGEST_STEP
from fdcarleman.inverse.carleman.weighting import NoCauchyData
from fdcarleman.inverse.estimate import Estimate
from fdcarleman.inverse.experiment import Experiment
from fdcarleman.inverse.methods.first_stage import FirstStage
from fdcarleman.inverse.methods.fit import is_convective, is_vague
from fdcarleman.inverse.methods.force_prior import ForcePriorMethod, force_prior_plan
from fdcarleman.inverse.methods.paper import PaperMethod
from fdcarleman.inverse.methods.plan import MODERATE
from fdcarleman.inverse.newton.stage import newton_stage
from fdcarleman.inverse.newton.starts import speed_guesses
from fdcarleman.inverse.options import SolverOptions
from fdcarleman.inverse.problem import InverseProblem
from fdcarleman.inverse.result import Reconstruction
from fdcarleman.inverse.settings import FIRST_STAGE_ONLY, NEWTON_ONLY, Settings
from fdcarleman.inverse.walls import ForwardWalls
from fdcarleman.runtime.failure import together
from fdcarleman.runtime.log import log

UNCONFIRMED = (
    "the Newton stage found no flow that solves the equations and fits the readings, so this result is the first "
    "stage's alone, and its error may be far above its deviations"
)


class Stages:
    def __init__(self, given: Mapping[str, Any], options: SolverOptions) -> None:
        self._given, self._options, paper = given, options, given.get("method") == "paper"
        self._newton = False if paper else given.get("newton", Settings.newton)
        self._first = FirstStage(PaperMethod if paper else ForcePriorMethod, given, options)

    def solve(self, problem: InverseProblem, guess: Any) -> Estimate:
        experiment = self._first.experiment_of(problem)
        experiment.require_window()
        try:
            if self._first_stage_applies(experiment):
                return self._from_first_stage(experiment, guess)
        except NoCauchyData:  # only the fit in time shows whether the gaps in the readings are too long
            if not self._newton:
                raise
        return self._newton_alone(experiment, guess)

    def _from_first_stage(self, experiment: Experiment, guess: Any) -> Estimate:
        if self._newton and is_strong(experiment):
            return self._finished(self._first.start(experiment, guess), lambda: self._first.solve(experiment, guess))
        first = self._first.solve(experiment, guess)
        goes_on = self._newton is True or (self._newton and needs_finishing(first))
        return self._finished(first, lambda: first) if goes_on else first

    def _first_stage_applies(self, experiment: Experiment) -> bool:
        """Without Newton to turn to, it runs wherever it can run at all."""
        obstacle, conditions = self._obstacle(experiment), experiment.problem.conditions
        if not self._newton:
            if obstacle:
                raise InputError(f"{obstacle}: use the default method, and leave newton at 'auto'")
            return True
        # The least-squares steps know nothing of the flow at an open wall, and diverge on one that is kept up fast.
        lasting = conditions.velocity and ForwardWalls(experiment, 2, self._options).speed > LINEAR_SPEED
        return not (obstacle or conditions.outflow or lasting)

    def _obstacle(self, experiment: Experiment) -> str | None:
        readings = experiment.readings
        if experiment.problem.conditions.slip:
            return "slip walls need the Newton stage"
        if experiment.problem.conditions.unknown:
            return "an inflow of unknown speed needs the Newton stage"
        if asked := [name for name in NEWTON_ONLY if self._given.get(name)]:
            return f"{asked[0]} needs the Newton stage"
        if not all(one.reads_whole_vectors for one in experiment.probes):
            return "probes that read the pressure, or a part of the velocity, need the Newton stage"
        if readings.has_cauchy_data:
            return None
        if not readings.alive.any():
            return "probes alone need the Newton stage"
        lack = "shear probes that read one direction only"
        if not (readings.counts["du_dn"] and readings.counts["p"]):
            lack = "no pressure" if readings.counts["du_dn"] else "no shear"
            lack = "shear readings that are all zero" if experiment.screening.zero_shear else lack
        return f"the Carleman-Picard steps need both the whole shear and the pressure, and these data have {lack}"

    def _newton_alone(self, experiment: Experiment, guess: Any) -> Estimate:
        self._first.forget()
        start = guess.initial_velocity if isinstance(guess, Reconstruction) else guess
        if (estimate := self._run_newton(experiment, start, [])) is None:
            raise ConvergenceError(
                "the flow that the walls drive could not be run as far as the readings: use a finer mesh, or check the "
                "units, and that the first readings are not too far apart"
                if experiment.problem.conditions.velocity
                else "no flow could be run as far as the readings: check the units, and the gaps at their start"
            )
        if idle := [name for name in FIRST_STAGE_ONLY if name in self._given]:
            log(experiment.sensors.comm, f"these settings play no part in the Newton stage: {', '.join(idle)}")
        return estimate

    def _finished(self, first: Estimate, in_full: Callable[[], Estimate]) -> Estimate:
        """Newton's estimate from the first stage's, or that stage's `in_full` if Newton's is no better."""
        experiment, mesh = first.experiment, first.experiment.problem.mesh
        start = None
        if min(record["relU"] for record in first.history) < LONGEST_STEP:  # or it never came near a flow
            velocity = experiment.scales.speed * first.initial_velocity
            start = nodal_function(mesh, first.settings["degree"], velocity, "start")
        try:
            with together(mesh.comm):
                finished = self._run_newton(experiment, start, first.history)
        except (InputError, ConvergenceError) as error:  # such as measured walls that leak, or too little memory
            if self._newton is True:
                raise
            first = in_full()
            first.warnings.append(f"this flow needs the Newton stage, which could not run: {error}")
            return first
        if finished is not None and _fits_better(finished, first):
            finished.reversed_shear |= first.reversed_shear and (not finished.fit or bool(finished.fit.contradictions))
            finished.settings = {
                name: first.settings[name] for name in self._given if name in first.settings
            } | finished.settings
            return finished
        log(mesh.comm, "Newton's steps did not settle on a better fit, so the first stage's result is kept")
        first = in_full()
        if first.fit and not first.fit.contradictions and needs_finishing(first):
            first.warnings.append(UNCONFIRMED)
        return first

    def _run_newton(self, experiment: Experiment, start: Any, history: list[dict[str, Any]]) -> Estimate | None:
        experiment = experiment.with_factors({})
        plan = force_prior_plan(self._given, experiment)
        resolution = plan.resolution.for_newton(self._given, experiment.sensors.wall, experiment.still)
        return newton_stage(
            experiment,
            plan.settings,
            resolution,
            self._options,
            start,
            list(history),
            may_economise="modes" not in self._given,
        )


def is_strong(experiment: Experiment) -> bool:
    """Whether Carleman-Picard gives no more than a start. In 3D Newton's stage costs too much to assume that."""
    readings = experiment.readings
    # A slow flow may start with as much shear.
    is_fast = readings.peak_shear > MODERATE.shear and speed_guesses(readings)[1].max() > LINEAR_SPEED
    return bool(is_fast and experiment.sensors.wall.dimension == 2)


def needs_finishing(first: Estimate) -> bool:
    """Whether the first stage has failed for a cause that Newton's can mend, or leaves out much flow or time."""
    if (fit := first.fit) is None:
        return first.failure is not None
    # Probes may show a force that J resists, and a lid makes corners in which the flow is not in H².
    if is_convective(fit) or (
        fit.contradictions and (first.experiment.probes or first.experiment.problem.conditions.velocity)
    ):
        return True
    if not first.experiment.still and first.last_time < first.experiment.problem.data.times[-1]:
        return True
    # Only in 2D is Newton's stage cheap enough for that, and it mends no fit that is beyond its allowance.
    is_sound = max(fit.misfit, fit.divergence) <= fit.allowed and not first.likelier
    return is_vague(fit) and is_sound and first.experiment.sensors.wall.dimension == 2


def _fits_better(finished: Estimate, first: Estimate) -> bool:
    """The stages weigh the readings differently, so each misfit is taken over what its stage expects.

    Within the allowance Newton's is the better fit: it solves the equations, which the first stage only approaches.
    """
    if first.fit is None or finished.fit is None:
        return first.fit is None
    return (
        bool(finished.likelier)
        or finished.fit.misfit <= finished.fit.allowed
        or finished.fit.excess <= first.fit.excess
    )
