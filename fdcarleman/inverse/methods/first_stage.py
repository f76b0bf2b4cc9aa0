"""The first stage for one data set after another: a method's operators are kept while they suit."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from fdcarleman.basis import LONGEST_WINDOW
from fdcarleman.inference.parameters import VISCOSITY, corrected, listed
from fdcarleman.inverse.estimate import Estimate
from fdcarleman.inverse.experiment import Experiment
from fdcarleman.inverse.methods.base import Method
from fdcarleman.inverse.methods.fit import is_convective
from fdcarleman.inverse.methods.force_prior import ForcePriorMethod
from fdcarleman.inverse.options import SolverOptions
from fdcarleman.inverse.problem import InverseProblem
from fdcarleman.runtime.log import log

Kind = Callable[[Experiment, Mapping[str, Any], SolverOptions], Method]


class FirstStage:
    def __init__(self, kind: Kind, given: Mapping[str, Any], options: SolverOptions) -> None:
        self._kind, self._given, self._options = kind, given, options
        self._method: Method | None = None

    def experiment_of(self, problem: InverseProblem) -> Experiment:
        """A repetition of the last one, if it can be."""
        return (self._method and self._method.experiment.repeated(problem)) or Experiment.of(problem)

    def forget(self) -> None:
        """Free the factorisation."""
        self._method = None

    def solve(self, experiment: Experiment, guess: Any) -> Estimate:
        """Algorithm 1, and again at other factors for as long as the data prefer them."""
        held = self._run(experiment, guess)
        if held.fit is None or held.reversed_shear or is_convective(held.fit):
            return held

        def refit(last: Estimate, factors: Mapping[str, float]) -> Estimate | None:
            other = experiment.with_factors(factors)
            if other.readings.times[-1] > LONGEST_WINDOW:
                return None
            last.posterior = None  # which would keep the factorisation
            log(other.sensors.comm, f"the data prefer other factors, so trying {listed(factors)}")
            return self._rerun(other, guess)

        estimate, likelier = corrected(held, refit)
        if estimate.preference and not estimate.posterior:
            estimate = self._rerun(experiment, guess)
        estimate.likelier = likelier
        return estimate

    def start(self, experiment: Experiment, guess: Any) -> Estimate:
        """Algorithm 1 at a weak flow's cost, and only until its iterate is near enough for Newton's steps."""
        self.forget()
        method = ForcePriorMethod(experiment, self._given, self._options, rough=True)
        return method.solve(experiment, method.weighting.first, guess)

    def _rerun(self, experiment: Experiment, guess: Any) -> Estimate:
        assert self._method is not None
        self._method.prior = None
        if experiment.factors[VISCOSITY] != self._method.experiment.factors[VISCOSITY]:
            self.forget()
        return self._run(experiment, guess)

    def _run(self, experiment: Experiment, guess: Any) -> Estimate:
        if (method := self._method) is not None:
            kept = method.experiment
            if kept.sensors is experiment.sensors and kept.scales.viscosity == experiment.scales.viscosity:
                cauchy = method.weighting.coefficients(experiment.readings)
                if method.weighting.suits(cauchy):
                    return method.solve(experiment, cauchy, guess)
            log(
                experiment.sensors.comm,
                "these data differ from the last in their sensors, times, viscosity or walls: factorising again",
            )
        self._method = method = None  # frees the old factorisation first
        self._method = self._kind(experiment, self._given, self._options)
        return self._method.solve(experiment, self._method.weighting.first, guess)
