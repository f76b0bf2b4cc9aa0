"""The elements and the modes with which a first window is fitted, first roughly and then as its flow calls for."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from fdcarleman.assimilate.controls import FORCE_MODES
from fdcarleman.assimilate.model import Model
from fdcarleman.assimilate.window import Window
from fdcarleman.flow.frames import Frames
from fdcarleman.flow.modes import SLOW_MODES
from fdcarleman.flow.sweep import CREEPING_SPEED
from fdcarleman.observe.observation import Observation
from fdcarleman.problem.experiment import Experiment
from fdcarleman.problem.options import SolverOptions
from fdcarleman.problem.resolution import mode_count, nodes, smoother_degree, stream_degree
from fdcarleman.problem.settings import Settings
from fdcarleman.runtime.arrays import peak
from fdcarleman.runtime.memory import require_memory

# A fast flow is first fitted on elements of this degree, with steps that are longer by the stride.
ROUGH_DEGREE, ROUGH_STRIDE = 3, 2.0
# A stream with no changes of its own is its inflow's past, so it begins with these few modes.
STREAM_MODES = 24


class Elements:
    """`of` gives the model of any degree. The fit ends on `degree`, unless a stream's measured error says otherwise."""

    def __init__(self, experiment: Experiment, settings: Settings, options: SolverOptions) -> None:
        self._experiment, self._settings, sensors = experiment, settings, experiment.sensors
        self.degree = settings.degree or smoother_degree(sensors, experiment.is_open)
        most, observations = mode_count(sensors.wall, self.degree), experiment.observations(settings)
        self.most_modes = settings.modes or (min(most, STREAM_MODES) if experiment.is_vessel else most)
        require_memory(sensors.comm, memory_needed(experiment, observations, self.degree, self.most_modes), self.degree)
        self.of = cache(lambda degree: Model(experiment, observations, degree, options))

    def first(self, start: Frames | None) -> tuple[Model, float]:
        """Return the model to begin with, and the stride of its steps. With a stride of 1 it is the last too."""
        experiment = self._experiment
        speed = peak(start.mesh.comm, start.values[0, :, :-1]) if start else experiment.readings.speeds[1].max()
        is_creeping = not experiment.is_open and max(speed, self.of(self.degree).walls.speed) < CREEPING_SPEED
        # A creeping flow needs few steps, and a vessel's elements are rough to the end.
        if is_creeping or experiment.is_vessel:
            return self.of(self.degree), 1.0
        return self.of(min(self.degree, ROUGH_DEGREE)), ROUGH_STRIDE

    def first_modes(self, stride: float, follows_walls: bool) -> int:
        """Return how many to begin with, if the spin-up has shown whether the flow only follows its walls."""
        is_stream = follows_walls and self._experiment.is_open and not self._settings.modes
        return min(self.most_modes, STREAM_MODES if is_stream else SLOW_MODES) if stride > 1 else self.most_modes

    def check(self, measured: Model) -> None:
        """Have the working mesh judged by a model that has measured a flow. A new mesh ends the fit."""
        self._experiment.check_elements(measured.element_error, self._experiment.sensors, self.degree)

    def last(self, measured: Model) -> Model:
        """Check the working mesh, and return the model to end on."""
        self.check(measured)
        if self._settings.degree or self._experiment.is_vessel or not self._experiment.is_open:
            return self.of(self.degree)
        return self.of(stream_degree(measured.element_error, self._experiment.sensors, self.degree))

    def last_modes(self, rough: Window, error: float) -> int:
        """Return how many hold all of the prior but for the model's error, with Weyl's law for the further rates."""
        block, spaces = rough.controls.initial_state, rough.model.spaces
        count = len(block.rates)
        rates = block.rates[-1] * (np.arange(count + 1, self.most_modes + 1) / count) ** (2 / spaces.dimension)
        variances = np.exp(2 * block.log_deviations(rough.known.priors[block.name], rates))
        allowed = error * rough.size * np.sqrt(spaces.volume)
        return self._settings.modes or count + int(np.count_nonzero(np.cumsum(variances[::-1]) > allowed**2))


def memory_needed(experiment: Experiment, observations: Sequence[Observation], degree: int, modes: int) -> float:
    """Return the bytes of some twenty tangents, and of the readings' Jacobian on some sixty steps."""
    wall, channels = experiment.sensors.wall, sum(one.samples.shape[1] for one in observations)
    rows = wall.dimension * nodes(wall, degree) + nodes(wall, degree - 1)
    return 8 * (20 * rows + 60 * channels * experiment.sensors.comm.size) * (1 + FORCE_MODES) * modes
