"""From the outcome of the search to an estimate: fields on the time basis, the force, the fit and the deviations."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from fdcarleman.basis import LARGEST_ORDER, TimeBasis
from fdcarleman.forward.saddle import SaddleSystem
from fdcarleman.inverse.estimate import Estimate
from fdcarleman.inverse.experiment import Experiment
from fdcarleman.inverse.newton.controls import Controls
from fdcarleman.inverse.newton.likelihood import MISFIT_ALLOWED, Model, in_between
from fdcarleman.inverse.newton.pressure import steady_part, steady_pressure
from fdcarleman.inverse.newton.search import SLOW, Outcome
from fdcarleman.inverse.options import SolverOptions
from fdcarleman.inverse.settings import Settings
from fdcarleman.inverse.spaces import Spaces
from fdcarleman.observe.spans import mean_of_present
from fdcarleman.observe.time_space import TimeSpace, in_time
from fdcarleman.runtime.arrays import columns, multiply, share, total
from fdcarleman.runtime.log import percent
from fdcarleman.runtime.options import LinearSolver

# The stored velocity keeps the time vectors down to this share of the first.
KEPT_VECTORS = 1e-5
# The model's errors are correlated between sensors, which the posterior does not know, so it is too narrow.
POSTERIOR_MARGIN = 1.25
# However well the readings fix a flow, its fields have this share of the model's error in the readings.
FIELD_ERROR = 0.4
# An unknown force is assumed to hide as much flow as it is seen to drive. Taps alone see none, and there it is
# assumed to hide this share of the initial flow.
UNSEEN_FLOW = 0.1
# Nor can any readings size the gradient of that force away from the wall: it is taken as this share of the visible one.
UNSEEN_PRESSURE = 0.35
# The level of the pressure is joined smoothly across steps that have no sample, by this share of the normal equations.
LEVEL_SMOOTHING = 1e-3
# In a fast flow, a fitted force that drives this share of the initial flow may stand in for a part of that flow.
RULING_FORCE = 0.15
FORCE_IN_DOUBT = (
    "the unknown force leaves the result in doubt: the fitted one drives {} of the flow, and at this speed the wall "
    "cannot tell it from the initial velocity. Give force= if you know it, even as zero"
)


@dataclass
class Fields:
    experiment: Experiment
    stokes: SaddleSystem
    controls: Controls
    model: Model
    outcome: Outcome
    settings: Settings
    options: SolverOptions

    def estimate(self, history: list[dict[str, Any]], noise: dict[str, float]) -> Estimate:
        trial, choice = self.outcome.trial, self.outcome.linear.choice
        times, flow = trial.trajectory.times, trial.trajectory.flow
        spaces = Spaces(self.stokes.spaces.mesh, self.stokes.spaces.degree)
        velocities, pressures = self.stokes.unpacked(trial.trajectory.states.T)
        pressures = spaces.interpolated(pressures[:, 1:], spaces.degree - 1)
        steady, level = self._unforced_pressure(spaces, pressures)
        pressures += steady[:, None] + level

        basis = TimeBasis(min(max(self.settings.N, len(times)), LARGEST_ORDER), times[-1])
        velocity = in_time(_projection(basis, times), velocities.swapaxes(1, 2))
        by_time = columns(velocity.swapaxes(0, 1))
        sizes, vectors = np.linalg.eigh(total(spaces.comm, by_time @ by_time.T))
        time = TimeSpace(basis, vectors[:, ::-1][:, : max(int(np.sum(sizes > KEPT_VECTORS**2 * sizes[-1])), 2)])
        force = flow.force + self._gradient(spaces, steady)
        chosen = {
            "degree": spaces.degree,
            "mode_degree": spaces.degree,
            "time_steps": len(times) - 1,
            "epsilon": choice.epsilon,
        }
        chosen |= {
            "prior_order": choice.shape[0],
            "prior_rate": choice.shape[1],
            "modes": len(self.controls.modes.rates),
        }
        estimate = Estimate(
            time,
            in_time(time.vectors.T, velocity),
            pressures @ _projection(basis, times[1:]).T,
            force,
            history,
            chosen,
            self.outcome.settled,
            viscosity=flow.viscosity,
        )

        estimate.preference, slope = self.outcome.viscosity
        fitted = self.experiment.is_corrected(flow.viscosity)
        left = estimate.preference.deviation(self.settings.viscosity_tolerance, fitted)
        root = np.c_[POSTERIOR_MARGIN * np.pad(self.outcome.linear.root(), ((0, 1), (0, 0))), left * slope]
        count, start = len(self.controls.modes.rates), spaces.norm(flow.initial_velocity)
        from_noise = float(np.sqrt(share(trial.likelihood.count, trial.likelihood.data @ trial.likelihood.data)))
        estimate.fit = {
            "noise": noise,
            "misfit": trial.share,
            "misfit_from_noise": from_noise,
            "misfit_allowed": float(np.sqrt(MISFIT_ALLOWED) * from_noise),
            "divergence": 0.0,
            "divergence_allowed": 0.0,
            "uncertainty": float(share(np.linalg.norm(root[:count]), start)),
            "viscosity_deviation": left,
        }
        driven = self.controls.driven(trial.point, times[-1])
        if share(driven, start) >= RULING_FORCE and trial.trajectory.speeds[0] >= SLOW:
            estimate.warnings.append(FORCE_IN_DOUBT.format(percent(share(driven, start))))
        hidden = driven if self.controls.force_count else UNSEEN_FLOW * start
        estimate.deviations = partial(self._deviations, spaces, root, start, hidden, steady)
        return estimate

    def _unforced_pressure(self, spaces: Spaces, pressures: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The steady part that an unknown force adds, at the nodes, and the level after each step."""
        readings, sensors, times = (
            self.experiment.readings,
            self.experiment.sensors,
            self.outcome.trial.trajectory.times,
        )
        steady, inside = np.zeros(spaces.size), readings.times <= times[-1]
        if np.isnan(readings.p[inside]).all():
            return steady, np.zeros(len(times) - 1)
        design, values = in_between(times, readings.times[inside]), sensors.values(spaces.continuous)
        misfits = readings.p[inside] - design @ values.read(pressures).T
        if self.experiment.problem.force is None:
            fluxes = np.full(sensors.count, np.nan)
            if readings.dp_dn is not None:
                model = design @ sensors.normal_derivatives(spaces.continuous).read(pressures).T
                fluxes = np.where(sensors.at_corner, np.nan, steady_part(readings.dp_dn[inside] - model))
            steady = steady_pressure(spaces, sensors, steady_part(misfits), fluxes, self.options("pressure"))
            misfits -= values.read(steady)
        levels = mean_of_present(misfits, axis=1)[:, 0]
        design, differences = design[~np.isnan(levels)], np.diff(np.eye(len(times) - 1), axis=0)
        normal = design.T @ design + LEVEL_SMOOTHING * differences.T @ differences
        return steady, np.linalg.solve(normal, levels[~np.isnan(levels)] @ design)

    def _gradient(self, spaces: Spaces, field: np.ndarray) -> np.ndarray:
        """At the nodes, by projection."""
        moments = multiply(spaces.source_mass, spaces.gradient(field))
        return LinearSolver(spaces.mass, self.options("mass")).solve(moments)

    def _deviations(
        self, spaces: Spaces, root: np.ndarray, start: float, hidden: float, steady: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        modes = self.controls.modes
        velocity = np.sum((modes.velocities @ root[: len(modes.rates)]) ** 2, axis=2)
        pressure = np.sum(spaces.interpolated(self.outcome.first_pressures @ root, spaces.degree - 1) ** 2, axis=1)
        trajectory, volume = self.outcome.trial.trajectory, self.stokes.spaces.volume
        floor = FIELD_ERROR * float(self.model.error(np.zeros(1))[0])
        first_pressure = spaces.interpolated(self.stokes.unpacked(trajectory.states[1])[1], spaces.degree - 1)
        velocity += (floor * start) ** 2 / volume / spaces.dimension
        pressure += (floor * spaces.norm(first_pressure)) ** 2 / volume
        if self.experiment.problem.force is None:
            pressure += (UNSEEN_PRESSURE * spaces.norm(steady)) ** 2 / volume
            velocity += modes.velocities**2 @ modes.rates**-2 * hidden**2 / np.sum(modes.rates**-2)
        return np.sqrt(velocity), np.sqrt(pressure)


def _projection(basis: TimeBasis, times: np.ndarray) -> np.ndarray:
    """The matrix from values at these times to the coefficients of the spline through them, exact at time 0."""
    spline, (t, weights), start = CubicSpline(times, np.eye(len(times))), basis.quadrature(4 * basis.N), basis(0.0)
    nearest = (basis(t).T * weights) @ spline(t)
    return nearest + np.outer(start / (start @ start), spline(0.0) - start @ nearest)
