"""The dense problem of one Gauss-Newton step, under the prior that the data choose for it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from fdcarleman.inference.evidence import Evidence, Prior
from fdcarleman.inference.parameters import Preference
from fdcarleman.inference.unknowns import Unknowns
from fdcarleman.inverse.newton.model import Sensitivities, Trial


class Jacobian:
    """Sensitivities, whitened by a trial's likelihood. It serves every trial that has that likelihood."""

    def __init__(self, sensitivities: Sensitivities, trial: Trial, unknowns: Unknowns, shapes: list[Prior]) -> None:
        self.sensitivities, self.unknowns = sensitivities, unknowns
        self.matrix = trial.likelihood.whitened(sensitivities.readings)
        self.gram, free = self.matrix.T @ self.matrix, unknowns.free_size
        # The misfit is whitened, so its variance is at least 1.
        self.evidence = Evidence(self.gram[:free, :free], unknowns.weights, shapes, least_variance=1.0)


class Linearised:
    """min |misfit − jacobian · step|² + prior(point + step), over the free unknowns. The factors are held."""

    def __init__(self, jacobian: Jacobian, trial: Trial, last: Prior | None) -> None:
        self.jacobian, self.trial = jacobian, trial
        self._unknowns, self._evidence = jacobian.unknowns, jacobian.evidence
        self._free = free = jacobian.unknowns.free_size
        self._slope, point = trial.misfit @ jacobian.matrix, trial.point[:free]
        load = self._slope[:free] + self._evidence.information @ point
        constant = trial.squares + point @ (self._slope[:free] + load)
        self.prior = self._evidence.likeliest(load, constant, trial.likelihood.count, last)
        self._weights = self._unknowns.weights(self.prior)

    def objective(self, point: np.ndarray, squares: float) -> float:
        """A squared misfit, with the prior's term."""
        return squares + float(self._weights @ point[: self._free] ** 2)

    def predicted(self, step: np.ndarray) -> float:
        """The squared misfit that the linear model expects after a step."""
        return float(self.trial.squares - 2 * self._slope @ step + step @ self.jacobian.gram @ step)

    def expected(self, step: np.ndarray) -> float:
        """The objective that it expects."""
        return self.objective(self.trial.point + step, self.predicted(step))

    def step(self, damping: float = 0.0) -> np.ndarray:
        """Levenberg and Marquardt's step, damped in the prior's own norm."""
        return self._solve(self._slope[: self._free] - self._weights * self.trial.point[: self._free], damping)

    def damping_for(self, objective: float) -> float:
        """The least damping that leaves this objective. Along a valley the misfit is flat, and only the prior falls."""
        return self._least_damping(lambda damping: self.expected(self.step(damping)) >= objective)

    def length(self, damping: float) -> float:
        """That of a step, in the prior's norm."""
        return float(np.sqrt(self.objective(self.step(damping), 0.0)))

    def damping_to(self, length: float) -> float:
        return self._least_damping(lambda damping: self.length(damping) <= length)

    def correction(self, step: np.ndarray, misfit: np.ndarray, damping: float) -> np.ndarray:
        """What to add to a step that left this misfit, so that it leaves what the linear model expected."""
        return self._solve(
            (misfit @ self.jacobian.matrix - self._slope + self.jacobian.gram @ step)[: self._free], damping
        )

    @cached_property
    def responses(self) -> np.ndarray:
        """The step for a unit relative change of each factor, with the flow fitted afresh: a column for each."""
        across = self.jacobian.gram[self._free :, : self._free]
        per_unit = np.r_[-self._evidence.solve(self.prior, across).T, np.eye(len(across))]
        return per_unit * self._unknowns.factor_values(self.trial.point)

    def step_to(self, factors: np.ndarray) -> np.ndarray:
        """The step that gives the factors these values, with the flow fitted afresh."""
        unknowns, point = self._unknowns, self.trial.point
        return self.responses @ (factors / unknowns.factor_values(point) - 1)

    @cached_property
    def factor_products(self) -> np.ndarray:
        """The objective after the full step and relative changes δ of the factors is (1, −δ) · this · (1, −δ)."""
        step, free, values = self.step(), self._free, self._unknowns.factor_values(self.trial.point)
        slopes = values * (self._slope - self.jacobian.gram @ step)[free:]
        curvatures = values[:, None] * (self.jacobian.gram @ self.responses)[free:]
        return np.block([[self.expected(step), slopes], [slopes[:, None], curvatures]])

    @cached_property
    def preference(self) -> Preference:
        parameters, trial = [factor.parameter for factor in self._unknowns.factors], self.trial
        values = self._unknowns.factor_values(trial.point)
        return Preference.of(parameters, values, self.factor_products, trial.likelihood.count, least_variance=1.0)

    @property
    def least_objective(self) -> float:
        """What the linear model expects once the flow and the factors are fitted."""
        return float(self.factor_products[0, 0] * self.preference.remaining)

    def posterior_root(self) -> np.ndarray:
        """R, where RRᵀ is the covariance of the point, with what is left uncertain of the factors."""
        root = self._evidence.posterior_root(self.prior, self.predicted(self.step()), self.trial.likelihood.count)
        return np.c_[np.pad(root, ((0, len(self._unknowns.factors)), (0, 0))), self.responses @ self.preference.root]

    def _least_damping(self, suffices: Callable[[float], bool]) -> float:
        """A damped step is the one that a larger candidate for ε would give."""
        dampings = self._evidence.epsilons / self.prior.epsilon - 1
        return float(next(filter(suffices, dampings[dampings >= 0]), dampings[-1]))

    def _solve(self, load: np.ndarray, damping: float) -> np.ndarray:
        damped = replace(self.prior, epsilon=(1 + damping) * self.prior.epsilon)
        return np.pad(self._evidence.solve(damped, load), (0, len(self._unknowns.factors)))
