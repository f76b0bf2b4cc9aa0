"""From a point of the unknowns to its flow, its misfit to the observations, and the derivatives of that."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fdcarleman.flow.implicit import LINEAR_SPEED, ImplicitStepper, Trajectory
from fdcarleman.flow.step_equation import StepFailure
from fdcarleman.flow.tangents import FADED_SHARE, ROUGH_LAG, Tangents
from fdcarleman.inference.evidence import SHAPES, Prior
from fdcarleman.inference.unknowns import Unknowns
from fdcarleman.inverse.newton.likelihood import Likelihood
from fdcarleman.observe.calibration import Calibration, error_shapes, peak_size
from fdcarleman.observe.excerpt import during
from fdcarleman.observe.model_error import ModelError
from fdcarleman.observe.observation import Observation, Operator
from fdcarleman.runtime.arrays import share

# Memory and time grow with the time steps, so the window ends after this many.
MOST_TIME_STEPS = 300
# A window needs at least this many readings.
FEWEST_READINGS = 12


@dataclass(frozen=True)
class Trial:
    point: np.ndarray
    trajectory: Trajectory
    #: One for each observation, as the likelihood has them.
    calibration: Sequence[Calibration]
    likelihood: Likelihood
    misfit: np.ndarray

    @property
    def squares(self) -> float:
        return float(self.misfit @ self.misfit)

    @property
    def excess(self) -> float:
        """The squared misfit, over what the errors of the readings and of the model explain."""
        return share(self.squares, self.likelihood.count)

    @property
    def late_excess(self) -> float:
        """The same for the readings of the later half of the steps."""
        squares = sum(np.sum(part[:, part.shape[1] // 2 :] ** 2) for part in self.likelihood.split(self.misfit))
        return float(share(squares, self.likelihood.count / 2))

    @property
    def is_slow(self) -> bool:
        return bool(self.trajectory.speeds.max() < LINEAR_SPEED)

    @property
    def share(self) -> float:
        """The misfit, as a share of the signal."""
        return float(np.sqrt(share(self.squares, self.likelihood.signal)))


class Sensitivities(NamedTuple):
    """Derivatives with respect to a point, along the last axis."""

    #: Of shape (channels, steps, unknowns), for each observation.
    readings: list[np.ndarray]
    #: Of the pressure after the first time step.
    pressure: np.ndarray


class Misfit:
    """What flows read, against the observations."""

    def __init__(
        self, stepper: ImplicitStepper, observations: Sequence[Observation], model_error: ModelError, known_force: bool
    ) -> None:
        self.stepper, self.observations, self._model_error = stepper, observations, model_error
        self.known_force = known_force
        self._operators = [observation.operator(stepper.stokes.spaces) for observation in observations]
        self.times = np.unique(np.concatenate([observation.times for observation in observations]))

    @property
    def model_error(self) -> ModelError:
        return replace(self._model_error, wall_speed=self.stepper.wall_speed)

    def read(self, states: np.ndarray) -> list[np.ndarray]:
        """For each observation, (channels, columns) from the columns of `states`."""
        fields = self.stepper.stokes.unpacked(states)
        return [operator(*fields) for operator in self._operators]

    def likelihood(self, times: np.ndarray) -> Likelihood:
        """For a perfect rig, and a flow that is not known yet."""
        return Likelihood(self.observations, times, self.model_error, self.known_force)

    def error_in(self, trajectory: Trajectory) -> ModelError:
        """This flow's steps and speed add to the model's error."""
        coarseness = trajectory.roughness * self.model_error.coarseness
        return replace(self.model_error, coarseness=coarseness, peak_speed=float(trajectory.speeds.max()))

    def weighed(self, trajectory: Trajectory, begin: float, calibration: Sequence[Calibration]) -> Likelihood:
        """For this flow, and a rig that may be off by this much."""
        roots = None
        if np.any(calibration):
            pairs = zip(calibration, self.error_shapes(trajectory), strict=True)
            roots = [np.dstack([size * shape for size, shape in zip(*pair, strict=True)]) for pair in pairs]
        return Likelihood(
            self.observations, trajectory.times, self.error_in(trajectory), self.known_force, begin, roots
        )

    def gained(self, states: np.ndarray, times: np.ndarray, gains: Sequence[float]) -> list[np.ndarray]:
        """What sensors with these gains read of the states at these times."""
        triples = zip(self.observations, self.read(states.T), gains, strict=True)
        return [gain * values + (gain - 1) * observation.taken_off(times) for observation, values, gain in triples]

    def of(self, observations: Sequence[Observation], known_force: bool = False) -> Misfit:
        return Misfit(self.stepper, observations, self._model_error, self.known_force or known_force)

    def during(self, begin: float, end: float) -> tuple[Misfit, list[int]]:
        """On a clock that starts at `begin`, with the observations that have readings then; and their numbers."""
        parts = {k: part for k, whole in enumerate(self.observations) if (part := during(whole, begin, end))}
        made = copy(self)
        made.observations, made._operators = list(parts.values()), [self._operators[k] for k in parts]
        made._slopes = [self._slopes[k] for k in parts]
        made.times = np.unique(np.concatenate([[], *(part.times for part in parts.values())]))
        if begin:  # the decays that the modes lack are over
            made._model_error = replace(self._model_error, fastest_rate=np.inf)
        return made, list(parts)

    def error_shapes(self, trajectory: Trajectory) -> list[list[np.ndarray]]:
        """For each observation, what a unit of each error of calibration adds to this flow's readings."""
        fields = self.stepper.stokes.unpacked(trajectory.states[1:].T)
        return [
            error_shapes(operator(*fields), [slope(*fields) for slope in slopes], peak_size(o, trajectory.times[1:]))
            for o, operator, slopes in zip(self.observations, self._operators, self._slopes, strict=True)
        ]

    @cached_property
    def _slopes(self) -> list[list[Operator]]:
        return [observation.slopes(self.stepper.stokes.spaces) for observation in self.observations]


class Model:
    def __init__(self, misfit: Misfit, unknowns: Unknowns, calibration: Sequence[Calibration]) -> None:
        """A search starts with this `calibration`."""
        self.misfit, self.unknowns, self.stepper, self._calibration = misfit, unknowns, misfit.stepper, calibration

    def start(
        self,
        point: np.ndarray,
        begin: float = 0.0,
        end: float = np.inf,
        calibration: Sequence[Calibration] = (),
        stride: float = 1.0,
    ) -> Trial:
        """A point's flow on time steps that suit it, and its misfit to the readings between two times."""
        times = self.misfit.times
        trajectory = self.stepper.follow(self.unknowns.flow(point), min(end, times[-1]), MOST_TIME_STEPS, stride)
        later = times[begin <= times]
        if np.count_nonzero(later <= trajectory.times[-1]) < min(FEWEST_READINGS / 2, len(later)):
            raise StepFailure  # so fast that its time steps end before the readings can judge it
        trial = self.weighed(point, trajectory, begin, calibration or self._calibration)
        if trial.likelihood.count <= 0:
            raise StepFailure  # they end within a gap
        return trial

    def weighed(
        self, point: np.ndarray, trajectory: Trajectory, begin: float, calibration: Sequence[Calibration]
    ) -> Trial:
        """A flow's misfit, for a rig that may be off by this much."""
        return self._trial(point, trajectory, calibration, self.misfit.weighed(trajectory, begin, calibration))

    def moved(self, trial: Trial, step: np.ndarray) -> Trial | None:
        """On the same time steps, and with the same likelihood. None if that flow cannot be run."""
        point = trial.point + step
        try:
            trajectory = self.stepper.run(self.unknowns.flow(point), trial.trajectory.times)
        except StepFailure:
            return None
        trajectory = replace(trajectory, stride=trial.trajectory.stride)
        return self._trial(point, trajectory, trial.calibration, trial.likelihood)

    def sensitivities(self, trial: Trial) -> Sensitivities:
        """On long time steps they are rough in other ways too: fewer columns are carried, and the rest are zero."""
        trajectory, unknowns, observations = trial.trajectory, self.unknowns, self.misfit.observations
        roughness = trajectory.roughness
        readings = [np.zeros((o.samples.shape[1], len(trajectory.times) - 1, unknowns.size)) for o in observations]
        blocks = [block.leading(1 / roughness) for block in unknowns.blocks]
        kept = np.concatenate(
            [at.start + np.arange(b.count) for b, at in zip(blocks, unknowns.slices.values(), strict=True)]
        )
        # The roughest prior falls as the inverse of a mode's rate.
        blocks[0] = replace(blocks[0], sizes=unknowns.initial_state.weights(Prior(1.0, *SHAPES[0])) ** -0.5)
        tangents = Tangents(self.stepper.equation, trajectory, blocks, lag=ROUGH_LAG / 2, faded=roughness * FADED_SHARE)
        for step, carried in enumerate(tangents):
            for series, values in zip(readings, self.misfit.read(carried), strict=True):
                series[:, step, kept] = tangents.expanded(values)
            if not step:
                pressure = tangents.expanded(self.stepper.stokes.unpacked(carried)[1])
        factors, fitted = unknowns.factor_values(trial.point), self.misfit.read(trajectory.states[1:].T)
        for observation, series, values in zip(observations, readings, fitted, strict=True):
            signal = values + observation.taken_off(trajectory.times[1:])
            series[..., unknowns.free_size :] += signal[..., None] * unknowns.powers(observation) / factors
            series *= unknowns.gain(trial.point, observation)
        return Sensitivities(readings, pressure)

    def _trial(
        self, point: np.ndarray, trajectory: Trajectory, calibration: Sequence[Calibration], likelihood: Likelihood
    ) -> Trial:
        gains = [self.unknowns.gain(point, observation) for observation in self.misfit.observations]
        readings = self.misfit.gained(trajectory.states[1:], trajectory.times[1:], gains)
        return Trial(point, trajectory, calibration, likelihood, likelihood.data - likelihood.whitened(readings))
