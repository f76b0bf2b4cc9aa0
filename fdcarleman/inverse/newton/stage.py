"""The finishing stage for one data set: its set-up, where it starts, and the estimate that it gives."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.errors import InputError
from fdcarleman.forward.implicit import Dynamics, Runaway
from fdcarleman.forward.modes import stokes_modes
from fdcarleman.inverse.estimate import Estimate
from fdcarleman.inverse.experiment import Experiment
from fdcarleman.inverse.newton.background import background
from fdcarleman.inverse.newton.channels import Channels
from fdcarleman.inverse.newton.controls import FORCE_SHARE, Controls
from fdcarleman.inverse.newton.fields import Fields
from fdcarleman.inverse.newton.likelihood import MISFIT_ALLOWED, MODEL_ERROR, Likelihood, Model
from fdcarleman.inverse.newton.search import HOPELESS, SLOW, Lost, Outcome, Search, Trial
from fdcarleman.inverse.options import SolverOptions
from fdcarleman.inverse.prior.fit import WALL_SENSITIVITY
from fdcarleman.inverse.resolution import Resolution
from fdcarleman.inverse.settings import Settings
from fdcarleman.inverse.viscosity import within
from fdcarleman.inverse.walls import ForwardWalls
from fdcarleman.observe.neighbours import is_reversed
from fdcarleman.observe.spans import mean_of_present, span_means, spans
from fdcarleman.runtime.arrays import columns
from fdcarleman.runtime.log import log, percent
from fdcarleman.runtime.memory import require_memory

# A start is poor, and the window must grow, if it leaves this many times the squared misfit that is expected.
POOR_START = 30.0
# A flow's speed is judged over this many spans of time.
SPEED_SPANS = 40
# A viscosity that the search has changed by more than this share has only run off.
FURTHEST_VISCOSITY = 0.9
# The tangents of the states that are alive at once, and the copies of the readings' Jacobian.
LIVE_TANGENTS, JACOBIAN_COPIES = 9, 3
# About the time steps of a weak flow, for the estimate of the memory.
USUAL_STEPS = 60
ADVICE = (
    "check the viscosity and the units, give the force and the wall conditions if you know them, "
    "or start the window later, when the flow has slowed"
)


class NewtonStage:
    @PETSc.Log.EventDecorator("fdc_newton_setup")
    def __init__(
        self, experiment: Experiment, settings: Settings, resolution: Resolution, options: SolverOptions
    ) -> None:
        self._experiment, self._settings, self._options = experiment, settings, options
        degree, readings = resolution.degree, experiment.readings
        log(experiment.sensors.comm, f"newton: Taylor-Hood elements of degree {degree}, {settings.modes} modes")
        walls = ForwardWalls(experiment, degree, options)
        self._dynamics, self._stokes = Dynamics(walls, options("newton")), walls.stokes
        self._channels = Channels(experiment, walls.stokes, settings.N)
        if not self._channels.quantities:
            raise InputError("no sensor has enough readings, away from a corner, to span the window")
        if [(quantity.name, len(quantity.sensors)) for quantity in self._channels.quantities] == [("p", 1)]:
            raise InputError("one pressure tap alone shows no flow: only differences between taps do")
        channels = sum(len(quantity.sensors) for quantity in self._channels.quantities) * walls.stokes.comm.size
        rows = LIVE_TANGENTS * walls.stokes.mixed.dim() + JACOBIAN_COPIES * USUAL_STEPS * channels
        self._memory = 8 * rows * (1 + FORCE_SHARE) * settings.modes
        require_memory(walls.stokes.comm, self._memory, degree)
        modes, force = stokes_modes(walls.stokes, settings.modes), experiment.force(degree)
        error = MODEL_ERROR * resolution.coarseness + WALL_SENSITIVITY * resolution.wall_error
        self._model = Model(error, walls.speed, modes.rates[-1], force is not None)
        self._likelihood = partial(Likelihood, self._channels, model=self._model)
        # Taps cannot see a steady flow, so they say nothing of the force that drives one.
        forces = round(FORCE_SHARE * len(modes.rates)) if force is None and readings.counts["du_dn"] else 0
        force = np.zeros(modes.velocities.shape[:2]) if force is None else force
        self._controls = Controls(background(self._dynamics, self._channels, self._likelihood, force), modes, forces)

    @PETSc.Log.EventDecorator("fdc_newton")
    def solve(self, start: np.ndarray | None, history: list[dict[str, Any]]) -> Estimate | None:
        """From an initial velocity at the nodes, or from the background. None if no flow could even be run."""
        settings, history = self._settings, list(history)
        search = Search(self._dynamics, self._channels, self._controls, self._likelihood, settings, history)
        zero, outcomes = np.zeros(self._controls.size), []
        points = [] if start is None else [self._controls.nearest(start, self._stokes.spaces)]
        points += [zero] if self._dynamics.walls.speed else []
        beginnings: list[Callable[[], Trial | None]] = [partial(_good_start, search, point) for point in points]
        beginnings.append(partial(self._poor_start, search))
        for begin in beginnings:
            try:
                if (trial := begin()) is not None:
                    outcomes.append(search.descend(trial))
            except Lost as lost:
                outcomes.append(lost.args[0])
            except Runaway:
                continue
            if outcomes and (outcomes[-1].settled and _fits(outcomes[-1]) or len(history) >= settings.max_iterations):
                break
        if not outcomes:
            return None
        outcome, likelier = min(outcomes, key=lambda found: (not found.settled, found.trial.excess)), None
        preference = outcome.viscosity[0]
        promising = preference.clear and (1 - preference.gain) * outcome.trial.excess < HOPELESS
        if settings.viscosity_tolerance and promising and outcome.whole and len(history) < settings.max_iterations:
            outcome, likelier = self._with_free_viscosity(search, outcome)
        fields = Fields(self._experiment, self._stokes, self._controls, self._model, outcome, settings, self._options)
        estimate = fields.estimate(history, self._channels.noise_levels)
        estimate.likelier_viscosity = likelier
        estimate.settings |= {"time_vectors": estimate.time.size, "memory_estimate_gb": round(self._memory / 1e9, 2)}
        estimate.reversed_shear = self._reversed_shear and not _fits(outcome)
        # A slow flow's misfit has one minimum, so a poor fit is the data's fault. A fast flow's may be the search's.
        if not outcome.settled or (outcome.trial.excess > HOPELESS and outcome.trial.trajectory.speeds.max() > SLOW):
            estimate.converged = False
            estimate.fit, estimate.deviations = {}, None
            estimate.failure = (
                f"no convergence in {len(history)} iterations: Newton's steps leave a misfit of "
                f"{percent(outcome.trial.share)}. The flow may be too strong for the method: "
                f"{'raise max_iterations, or ' if len(history) >= settings.max_iterations else ''}{ADVICE}"
            )
        return estimate

    def _with_free_viscosity(self, search: Search, held: Outcome) -> tuple[Outcome, float | None]:
        """The outcome to keep, and a viscosity beyond the tolerance that would fit, if there is one."""
        try:
            free = search.descend(held.trial, free_viscosity=True)
        except Runaway:
            return held, None
        ratio, experiment = free.trial.trajectory.flow.viscosity, self._experiment
        if not (free.settled and _fits(free) and within(ratio, FURTHEST_VISCOSITY)):
            return held, None
        of_given = ratio * experiment.scales.viscosity / experiment.problem.viscosity
        return (free, None) if within(of_given, self._settings.viscosity_tolerance) else (held, ratio)

    @property
    def _reversed_shear(self) -> bool:
        """Whether the shear opposes that of the flow that the walls drive."""
        shear, state = self._channels.quantities[0], self._stokes.packed(self._controls.background.initial_velocity)
        expected, found = (
            self._channels.read(state[:, None], 1.0)[0][:, 0],
            np.nan_to_num(mean_of_present(shear.samples)[0]),
        )
        return shear.name == "du_dn" and is_reversed(found, expected)

    def _poor_start(self, search: Search) -> Trial:
        """From the background: backwards in time if the readings see the flow slow down, and otherwise forwards."""
        readings, zero = self._experiment.readings, np.zeros(self._controls.size)
        starts = spans(readings.times, SPEED_SPANS)
        # Guesses at the peak speed: Bernoulli's from the pressure, and a boundary layer's from the shear.
        p, shear = (columns(span_means(series, starts)) for series in (readings.p, readings.du_dn))
        bernoulli = np.sqrt(2 * np.nan_to_num(np.fmax.reduce(p, axis=1) - np.fmin.reduce(p, axis=1)))
        speeds = np.maximum(bernoulli, np.nan_to_num(mean_of_present(shear**2, axis=1))[:, 0] ** (1 / 3))
        speed = max(self._dynamics.walls.speed, float(speeds.max()))
        if speed < SLOW:
            return search.start(zero)
        slowed = readings.times[starts][np.maximum.accumulate(speeds[::-1])[::-1] < SLOW]
        if not self._dynamics.walls.speed and len(slowed) and slowed[0] < readings.times[-1] / 2:
            return search.from_the_end(zero, float(slowed[0]), speed)
        return search.from_the_start(zero, speed)


def _good_start(search: Search, point: np.ndarray) -> Trial | None:
    trial = search.start(point)
    return trial if trial.excess < POOR_START else None


def _fits(outcome: Outcome) -> bool:
    return outcome.trial.excess < MISFIT_ALLOWED
