"""The way of one data set: Carleman-Picard, again at a likelier viscosity if there is one, and Newton if needed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np

from fdcarleman.basis import LONGEST_WINDOW
from fdcarleman.errors import ConvergenceError, InputError
from fdcarleman.fields.nodal import nodal_function
from fdcarleman.forward.implicit import Runaway
from fdcarleman.inverse import viscosity
from fdcarleman.inverse.estimate import Estimate
from fdcarleman.inverse.experiment import Experiment
from fdcarleman.inverse.methods.base import Method
from fdcarleman.inverse.methods.force_prior import ForcePriorMethod, force_prior_plan
from fdcarleman.inverse.methods.paper import PaperMethod
from fdcarleman.inverse.newton.stage import NewtonStage
from fdcarleman.inverse.options import SolverOptions
from fdcarleman.inverse.prior.fit import contradictions
from fdcarleman.inverse.problem import InverseProblem
from fdcarleman.inverse.result import Reconstruction
from fdcarleman.inverse.settings import Settings
from fdcarleman.inverse.walls import ForwardWalls
from fdcarleman.runtime.failure import together
from fdcarleman.runtime.log import log

# Convection that Carleman-Picard leaves outside its operator spoils the result when both the misfit and the part of
# it that convection explains are this large. It explains a misfit of up to this many times that part.
CONVECTIVE_MISFIT, EXPLAINED = 0.06, 6.0
# Walls that keep up a flow of this Reynolds number leave Carleman-Picard no chance of converging.
LASTING_FLOW = 50.0
# The least-squares steps take the pressure from the taps alone. They suffer if one kind of sensor is this much rarer.
LOPSIDED = 3
# They also give up the first instants of a flow that starts with shear. Newton does better if this much is left open,
# and in 2D it is cheap enough to run for that alone.
VAGUE = 0.08
UNCONFIRMED = (
    "the Newton stage found no flow that solves the equations and fits the readings, so this result is the first "
    "stage's alone, and its error may be far above its deviations"
)


class Stages:
    """Keeps the first stage's operators for further data sets."""

    def __init__(self, given: Mapping[str, Any], options: SolverOptions) -> None:
        self._given, self._options = given, options
        paper = given.get("method") == "paper"
        self._kind: type[PaperMethod | ForcePriorMethod] = PaperMethod if paper else ForcePriorMethod
        self.tolerance = 0.0 if paper else given.get("viscosity_tolerance", Settings.viscosity_tolerance)
        self._newton = False if paper else given.get("newton", Settings.newton)
        self._method: Method | None = None

    def solve(self, problem: InverseProblem, guess: Any) -> tuple[Estimate, Experiment]:
        """The estimate, and the experiment in whose units it is."""
        experiment = (self._method and self._method.experiment.repeated(problem)) or Experiment.of(problem)
        if not self._first_stage_applies(experiment):
            self._method = None
            start = guess.initial_velocity if isinstance(guess, Reconstruction) else guess
            if (finished := self._finish(experiment, start, [])) is None:
                raise ConvergenceError(
                    "the flow that the walls drive could not be run: use a finer mesh, or check the units"
                    if problem.wall_velocity
                    else "no flow could be run as far as the readings: check the units, and the gaps at their start"
                )
            return finished, experiment
        first = self._first_stage(experiment, guess)
        reliable = not (first.reversed_shear or _too_convective(first) or (self._newton and _poorly_served(experiment)))
        if reliable and self.tolerance and first.preference and first.preference.clear:
            factor, first.deviations = first.preference.factor, None  # frees the factorisation for the next one
            first, experiment = self._likelier_viscosity(experiment, factor, guess)
        if self._newton is True or (self._newton and _needs_finishing(first, experiment)):
            try:
                with together(problem.mesh.comm):
                    finished = self._finish(experiment, _initial_velocity(first, experiment), first.history)
            except (InputError, ConvergenceError) as error:  # such as measured walls that leak, or too little memory
                if self._newton is True:
                    raise
                first.warnings.append(f"this flow needs the Newton stage, which could not run: {error}")
                return first, experiment
            if finished is not None and _fits_better(finished, first):
                finished.reversed_shear |= first.reversed_shear and bool(
                    finished.failure or contradictions(finished.fit)
                )
                return finished, experiment
            log(problem.mesh.comm, "Newton's steps did not settle on a better fit, so the first stage's result is kept")
            if first.converged and not contradictions(first.fit) and _needs_finishing(first, experiment):
                first.warnings.append(UNCONFIRMED)
        return first, experiment

    def _first_stage_applies(self, experiment: Experiment) -> bool:
        readings, problem = experiment.readings, experiment.problem
        if problem.conditions.slip:
            if not self._newton:
                raise InputError("slip walls need the Newton stage: use the default method, and leave newton at 'auto'")
            return False
        if readings.has_cauchy_data:
            return not (
                self._newton
                and problem.wall_velocity
                and ForwardWalls(experiment, 2, self._options).speed > LASTING_FLOW
            )
        if self._newton:
            return False
        lack = "shear probes that read one direction only"
        if not (readings.counts["du_dn"] and readings.counts["p"]):
            lack = "no pressure" if readings.counts["du_dn"] else "no shear"
            lack = "shear readings that are all zero" if experiment.screening.zero_shear else lack
        raise InputError(
            f"the Carleman-Picard steps need both the whole shear and the pressure, and these data have {lack}: "
            "use the default method, and leave newton at 'auto'"
        )

    def _first_stage(self, experiment: Experiment, guess: Any) -> Estimate:
        """With the kept method if its operators suit these data, or else with a new one."""
        if self._method is not None and self._method.experiment.scales is experiment.scales:
            cauchy = self._method.weighting.coefficients(experiment.readings)
            if self._method.weighting.suits(cauchy):
                return self._method.solve(experiment, cauchy, guess)
        if self._method is not None:
            log(
                experiment.sensors.comm,
                "these data differ from the last in their sensors, times, viscosity or walls: factorising again",
            )
        self._method = None  # frees the old factorisation first
        self._method = self._kind(experiment, self._given, self._options)
        return self._method.solve(experiment, self._method.weighting.first, guess)

    def _likelier_viscosity(self, start: Experiment, factor: float, guess: Any) -> tuple[Estimate, Experiment]:
        """Gauss-Newton steps in the viscosity. If they end beyond the tolerance, or fit poorly, it is kept."""
        given, value, likelier = start.problem.viscosity, start.scales.viscosity, None
        for _ in range(viscosity.MOST_STEPS):
            value *= factor
            if start.readings.times[-1] * value / start.scales.viscosity > LONGEST_WINDOW:
                break
            log(start.sensors.comm, f"the data prefer another viscosity than {given:.4g}: trying {value:.4g}")
            estimate, experiment = self._at_viscosity(start, value, guess)
            if estimate.preference is None:
                break
            factor, settled = estimate.preference.factor, abs(estimate.preference.change) < viscosity.SETTLED
            sound = not contradictions(estimate.fit) or (self._newton and _too_convective(estimate))
            if settled and sound and viscosity.within(value / given, self.tolerance):
                return estimate, experiment
            estimate.deviations = None
            if settled:
                likelier = value / given if sound else None
                break
        estimate, experiment = self._at_viscosity(start, given, guess)
        estimate.likelier_viscosity = likelier
        return estimate, experiment

    def _at_viscosity(self, start: Experiment, value: float, guess: Any) -> tuple[Estimate, Experiment]:
        self._method, experiment = None, start.with_viscosity(value)
        return self._first_stage(experiment, guess), experiment

    def _finish(self, experiment: Experiment, start: Any, history: list[dict[str, Any]]) -> Estimate | None:
        plan = force_prior_plan(self._given, experiment)
        resolution = plan.resolution.for_newton(self._given, experiment.sensors.wall)
        try:
            stage = NewtonStage(experiment, plan.settings, resolution, self._options)
        except Runaway:  # in the run-up of the flow that the walls drive
            return None
        if start is not None:
            start = experiment.nodal("initial_guess", start, resolution.degree) / experiment.scales.speed
        estimate = stage.solve(start, history)
        if estimate is not None:
            estimate.settings = plan.report() | estimate.settings
            estimate.warnings += resolution.warnings
        return estimate


def _too_convective(first: Estimate) -> bool:
    if not first.converged:
        return first.failure is not None
    misfit, noise, convection = (first.fit[key] for key in ("misfit", "misfit_from_noise", "misfit_from_convection"))
    return misfit**2 - 2 * noise**2 > CONVECTIVE_MISFIT**2 and misfit < EXPLAINED * convection


def _poorly_served(experiment: Experiment) -> bool:
    """The least-squares steps know nothing of the flow at an open wall, and need both kinds of sensor alike."""
    counts = experiment.readings.counts["du_dn"], experiment.readings.counts["p"]
    return bool(experiment.problem.outflow) or max(counts) >= LOPSIDED * min(counts)


def _needs_finishing(first: Estimate, experiment: Experiment) -> bool:
    if not first.converged:
        return first.failure is not None
    vague = (
        experiment.sensors.wall.dimension == 2 and first.fit["uncertainty"] > VAGUE and not contradictions(first.fit)
    )
    return _too_convective(first) or vague or _poorly_served(experiment)


def _initial_velocity(estimate: Estimate, experiment: Experiment) -> fd.Function:
    values = experiment.scales.speed * np.einsum("k,nkd->nd", estimate.time.start, estimate.velocity)
    return nodal_function(experiment.problem.mesh, estimate.settings["degree"], values, "velocity")


def _fits_better(finished: Estimate, first: Estimate) -> bool:
    """The stages weigh the readings differently, so each misfit is taken over what its stage allows.

    Within that, Newton's is the better fit: it solves the equations, which the least-squares steps only approach.
    """
    if not (first.converged and finished.converged):
        return not first.converged
    newton, picard = (estimate.fit["misfit"] / estimate.fit["misfit_allowed"] for estimate in (finished, first))
    return newton <= max(picard, 1)
