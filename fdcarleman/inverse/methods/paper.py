"""The paper's own method: the time derivative removes the force, ε‖W‖² in H² regularises, and Picard is plain."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.inverse.carleman.cauchy import CauchyData
from fdcarleman.inverse.carleman.discrete.block_solver import BlockSolver
from fdcarleman.inverse.carleman.discrete.kronecker import Term
from fdcarleman.inverse.carleman.discrete.velocity import FiniteElementStep
from fdcarleman.inverse.carleman.weighting import Weighting
from fdcarleman.inverse.estimate import Estimate
from fdcarleman.inverse.experiment import Experiment
from fdcarleman.inverse.methods.base import Method
from fdcarleman.inverse.methods.plan import MODERATE, Plan
from fdcarleman.inverse.options import SolverOptions
from fdcarleman.inverse.resolution import Need, Resolution

# Section 5.2 has ε = 10⁻¹¹, for a functional that is scaled differently.
PAPER_SETTINGS: dict[str, Any] = {"epsilon": 1e-8, "carleman_form": "literal", "carleman_lambda": 6.0}
# The finite elements carry the whole flow, so they need more nodes than in the default method.
PAPER_NEEDS = {"interior-penalty": Need(29.0, range(6, 11)), "projected": Need(18.0, range(3, 6))}
# Brings SᵀS to about unit size on the slow decays.
FILTER_SCALE = 1e-4
PAPER_ADVICE = (
    "use the default method, which does not rely on plain Picard; check the viscosity and the units, "
    "or start the window later, when the flow has slowed"
)
OUTWEIGHED = (
    "where the Carleman weight is least, the regulariser outweighs the equations, so the flow there may be far too "
    "weak: lower carleman_lambda or epsilon"
)


class PaperMethod(Method):
    @PETSc.Log.EventDecorator("fdc_setup")
    def __init__(self, experiment: Experiment, given: Mapping[str, Any], options: SolverOptions) -> None:
        plan = Plan.of(
            given, PAPER_SETTINGS, experiment, Resolution.choose(given, experiment.sensors, PAPER_NEEDS), MODERATE
        )
        settings = plan.settings
        weighting = Weighting(
            experiment.readings,
            experiment.sensors,
            settings.N,
            plan.time_tolerance,
            settings.time_vectors,
            experiment.probes,
        )
        super().__init__(experiment, plan, weighting, options)
        self._step = FiniteElementStep(
            self._functional, BlockSolver(self._functional.operator, options), settings.epsilon
        )

    def solve(self, experiment: Experiment, cauchy: CauchyData, guess: Any) -> Estimate:
        iteration = self._iteration(experiment, cauchy, self._step, guess)
        estimate = self._estimate(experiment, iteration, iteration.picard(self._settings.tolerance), PAPER_ADVICE)
        weights = self._functional.residual.value_value.getDiagonal().array / self._spaces.mass.getDiagonal().array
        if self._spaces.comm.allreduce(np.count_nonzero(FILTER_SCALE * weights < self._settings.epsilon)):
            estimate.warnings.append(OUTWEIGHED)
        return estimate

    def _force_filter(self) -> np.ndarray:
        S = self._time.basis.S
        return FILTER_SCALE * S.T @ S

    def _regulariser(self) -> list[Term]:
        each = np.diag(np.full(self._time.size, self._settings.epsilon))
        return [(self._spaces.h1, each), (self._spaces.hessian, each)]
