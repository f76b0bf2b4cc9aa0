"""Standard deviations of the initial state, from perturbed solves on the same factorisation."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.forward.saddle import SaddleSystem
from fdcarleman.inverse.carleman.algorithm import CarlemanPicard, Iterate
from fdcarleman.inverse.carleman.discrete.velocity import Targets
from fdcarleman.inverse.prior.step import EnrichedStep, enriched

# Enough for each deviation to within 15%.
SAMPLES = 24
# The prior was itself fitted to these data, which makes its posterior too narrow.
POSTERIOR_MARGIN = 1.3
# No data can size the hidden part of a force. Its flow and pressure are assumed, as multiples of the visible part's.
HIDDEN_FLOW, HIDDEN_PRESSURE = 2.3, 0.35
# Hidden forces are drawn as sums of waves, of about this wave number in units of 1/L.
FORCE_WAVES, FORCE_WAVE_NUMBER = 40, 3.0

Errors = tuple[np.ndarray, np.ndarray]


class Posterior:
    """The errors that the data allow, linearised about an iterate. `step` has that iterate's prior."""

    def __init__(self, algorithm: CarlemanPicard, step: EnrichedStep, iterate: Iterate) -> None:
        self._algorithm, self._step, self._iterate = algorithm, step, iterate
        self._root = step.solver.dense.root(enriched(iterate.minimiser).prior)
        # Whatever J has left counts as the noise of the data.
        self._noise = float(np.sqrt(algorithm.functional(iterate) / step.data_count))

    @property
    def size(self) -> float:
        """The root mean square L² norm of the initial velocity's error, without a hidden force."""
        return self._noise * float(np.linalg.norm(self._root))

    @PETSc.Log.EventDecorator("fdc_uncertainty")
    def deviations(self, stokes: SaddleSystem, force: np.ndarray, from_viscosity: np.ndarray) -> Errors:
        """Nodal values for the velocity and the pressure. `force` is what the data show of an unknown force.

        `from_viscosity` is the velocity's change for one standard deviation of the viscosity.
        """
        algorithm, rng, time = self._algorithm, np.random.default_rng(0), self._algorithm.time
        errors = [self._draw(rng) for _ in range(SAMPLES)]
        errors.append((np.sqrt(SAMPLES) * from_viscosity, np.zeros_like(self._iterate.pressure)))
        if algorithm.force is None:
            errors += self._hidden_forces(stokes, force, rng)
        velocity_variance, pressure_variance = np.zeros_like(force), np.zeros(len(force))
        for velocity, pressure in errors:
            convective = algorithm.pressure_step.solve(
                2 * algorithm.quadratic_terms(self._iterate.velocity, velocity)[1]
            )
            velocity_variance += np.einsum("k,nkd->nd", time.start, velocity) ** 2 / SAMPLES
            pressure_variance += ((pressure + convective) @ time.basis(0.0)) ** 2 / SAMPLES
        return np.sqrt(velocity_variance), np.sqrt(pressure_variance)

    def _draw(self, rng: np.random.Generator) -> Errors:
        """One error that the noise, the misfit and the prior on the modes together allow."""
        algorithm, modes = self._algorithm, self._step.modes
        amplitudes = POSTERIOR_MARGIN * self._noise * self._root @ rng.normal(size=len(self._root))
        noise = algorithm.cauchy.noise("p", rng), algorithm.cauchy.noise("dp_dn", rng)
        pressure = algorithm.pressure_step.solve(np.zeros_like(self._iterate.G), *noise)
        velocity = modes.velocity(amplitudes) - self._step.solver.response(amplitudes)
        return velocity, pressure + modes.pressure(amplitudes)

    def _hidden_forces(self, stokes: SaddleSystem, visible: np.ndarray, rng: np.random.Generator) -> list[Errors]:
        """The errors that random steady forces leave, sized by the force that the data do show."""
        algorithm, spaces, one = self._algorithm, self._algorithm.spaces, self._algorithm.time.basis.one
        errors = []
        for _ in range(SAMPLES):
            waves = FORCE_WAVE_NUMBER * rng.normal(size=(spaces.dimension, FORCE_WAVES))
            phases = rng.uniform(0, 2 * np.pi, FORCE_WAVES)
            force = np.cos(spaces.positions @ waves + phases) @ rng.normal(size=(FORCE_WAVES, spaces.dimension))
            # By linearity, the error on a flow with this force is the answer to no data and the force as a source.
            pressure = algorithm.pressure_step.solve(-np.outer(spaces.divergence(force), one))
            source = spaces.broken_values(force)[:, None] * one[:, None] + spaces.gradient(pressure)
            found = self._step.minimise_roughly(Targets(source, np.zeros_like(algorithm.cauchy.du_dn)))
            errors.append((found.velocity, pressure))

        flow, pressure = stokes.solve(stokes.spaces.mass(visible))
        pressure = spaces.interpolated(pressure, spaces.degree - 1)
        wanted = HIDDEN_FLOW * spaces.norm(flow), HIDDEN_PRESSURE * spaces.norm(pressure)
        # Both errors are steady, so their norms over the window are those at one time, times that of the constant 1.
        drawn = np.sqrt(np.mean([[spaces.norm(part) ** 2 for part in error] for error in errors], axis=0) / (one @ one))
        sizes = wanted / drawn
        return [(sizes[0] * velocity, sizes[1] * pressure) for velocity, pressure in errors]
