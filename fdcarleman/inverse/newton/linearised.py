"""The dense problem of one Gauss-Newton step, and the prior that the data choose for it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fdcarleman.inference.evidence import Spectrum, shapes
from fdcarleman.inverse.newton.controls import Controls
from fdcarleman.inverse.settings import Settings
from fdcarleman.inverse.viscosity import Preference

# The candidates: ε in units of the misfit's variance, and the force's weight, from a ruling force to none.
EPSILONS = 10.0 ** np.arange(-8, 10.01, 0.25)
FORCE_WEIGHTS = 10.0 ** np.arange(-5.0, 6)
# The dampings of a step, as multiples of ε.
DAMPINGS = np.r_[0, 10.0 ** np.arange(-1, 12, 0.25)]


@dataclass(frozen=True)
class Choice:
    shape: tuple[float, float]
    force_weight: float = 1.0
    epsilon: float = 1.0


class Linearised:
    """min |misfit − jacobian · step|² + prior(point + step), of `count` data. The viscosity moves only if `free`."""

    def __init__(
        self,
        jacobian: np.ndarray,
        misfit: np.ndarray,
        count: int,
        controls: Controls,
        point: np.ndarray,
        free: bool,
        settings: Settings,
        last: Choice | None,
    ) -> None:
        self._jacobian, self._count, self._controls, self._point = jacobian, count, controls, point
        self._misfit = misfit
        self._gram, self._slope, self._squares = jacobian.T @ jacobian, misfit @ jacobian, float(misfit @ misfit)
        # A free viscosity has no prior, so it is eliminated first.
        self._across = self._gram[:-1, -1]
        self._inverse = 1 / self._gram[-1, -1] if free and self._gram[-1, -1] > 0 else 0.0
        self._information = self._gram[:-1, :-1] - self._inverse * np.outer(self._across, self._across)
        self._descent = self._slope[:-1] - self._inverse * self._slope[-1] * self._across
        self._load = self._descent + self._information @ point[:-1]
        self._constant = (
            self._squares - self._inverse * self._slope[-1] ** 2 + point[:-1] @ (self._descent + self._load)
        )

        self._least = np.inf
        candidates = shapes(settings)
        self._try(start := last or Choice(candidates[len(candidates) // 2]))
        if controls.force_count:
            self._choose_force_weight()
        for shape in candidates:
            if shape != start.shape:
                self._try(replace(self.choice, shape=shape))
        self._weights = self.choice.epsilon * controls.weights(self.choice.shape, self.choice.force_weight)

    def objective(self, point: np.ndarray, squares: float) -> float:
        """A squared misfit, with the prior's term."""
        return squares + float(self._weights @ point[:-1] ** 2)

    def predicted(self, step: np.ndarray) -> float:
        """The squared misfit that the linear model expects after a step."""
        return float(self._squares - 2 * self._slope @ step + step @ self._gram @ step)

    def step(self, damping: float = 0.0) -> np.ndarray:
        """Levenberg and Marquardt's step, damped in the prior's own norm."""
        step = self._spectrum.solve(
            (1 + damping) * self.choice.epsilon, self._descent - self._weights * self._point[:-1]
        )
        return np.r_[step, self._inverse * (self._slope[-1] - self._across @ step)]

    def damping_for(self, squares: float) -> float:
        """The least damping after which the linear model still has this squared misfit."""
        return next((damping for damping in DAMPINGS if self.predicted(self.step(damping)) >= squares), DAMPINGS[-1])

    def correction(self, step: np.ndarray, misfit: np.ndarray, damping: float) -> np.ndarray:
        """What to add to a step that left this misfit, so that it leaves what the linear model expected."""
        surprise = misfit @ self._jacobian - self._slope + self._gram @ step
        more = self._spectrum.solve(
            (1 + damping) * self.choice.epsilon, surprise[:-1] - self._inverse * surprise[-1] * self._across
        )
        return np.r_[more, self._inverse * (surprise[-1] - self._across @ more)]

    def root(self) -> np.ndarray:
        """R, where RRᵀ is the posterior's covariance at the point's viscosity, or with a free one."""
        return self._spectrum.root(self.choice.epsilon) * np.sqrt(max(self.predicted(self.step()) / self._count, 1))

    def viscosity(self, shear: np.ndarray) -> tuple[Preference, np.ndarray]:
        """What the data say of a viscosity that was held, and the point's change for a unit change of it.

        `shear` is the part of the fitted readings that a wrong calibration of the probes would scale.
        """
        columns, step = np.c_[self._jacobian[:, -1], shear], self.step()
        across = (columns.T @ self._jacobian)[:, :-1]
        responses = np.array([self._spectrum.solve(self.choice.epsilon, row) for row in across])
        curvatures = columns.T @ columns - across @ responses.T
        slopes = self._misfit @ columns - across @ step[:-1]
        misfit = max(self.objective(self._point + step, self.predicted(step)), self._count)
        return Preference.beside_calibration(slopes, curvatures, misfit, self._count), np.r_[-responses[0], 1]

    def _try(self, choice: Choice) -> bool:
        """Keep this prior, with its likeliest ε, if it is the best so far. The variance is free, but at least 1."""
        spectrum = Spectrum(self._information, self._controls.weights(choice.shape, choice.force_weight))
        misfits, count = spectrum.misfits(EPSILONS, self._load, self._constant), self._count
        surprise = (
            count * np.log(np.maximum(misfits / count, 1))
            + np.minimum(misfits, count)
            + spectrum.complexities(EPSILONS)
        )
        if better := bool(surprise.min() < self._least):
            self._least, self._spectrum = surprise.min(), spectrum
            self.choice = replace(choice, epsilon=float(EPSILONS[surprise.argmin()]))
        return better

    def _choose_force_weight(self) -> None:
        values = FORCE_WEIGHTS.tolist()
        for direction in (1, -1):
            index = values.index(self.choice.force_weight) + direction
            while 0 <= index < len(values) and self._try(replace(self.choice, force_weight=values[index])):
                index += direction
