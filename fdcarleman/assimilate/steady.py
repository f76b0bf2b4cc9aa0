"""The minimum for a steady flow: the same controls and the same iteration, with a steady solve for the run."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.linalg
from scipy.spatial.distance import cdist

from fdcarleman.assimilate.analysis import Hyperparameters
from fdcarleman.assimilate.background import disturbance
from fdcarleman.assimilate.controls import RANK, Control, Controls, Hyperparameter
from fdcarleman.assimilate.model import Model
from fdcarleman.assimilate.window import Window
from fdcarleman.flow.modes import StokesModes
from fdcarleman.flow.steady import continuation, growth, newton
from fdcarleman.flow.sweep import LINEAR_SPEED, Tangent
from fdcarleman.flow.variations import Flow, Variations
from fdcarleman.observe.model_error import MODEL_ERROR
from fdcarleman.observe.observation import Observation

# An error that neighbouring sensors share is correlated over this share of the distance that all the sensors span.
CORRELATION_LENGTH = 0.3


class Discrepancy(Control):
    """These offsets of one observation are a Gaussian process in space, as in Kennedy and O'Hagan's calibration.

    Independent errors would average away, and a residual with structure in space does not.
    """

    # Or it would take up the first misfit, and with it the sensors' own errors.
    is_error = waits = True

    def __init__(self, model: Model, observation: Observation) -> None:
        x = np.array([observation.position(channel) for channel in range(observation.samples.shape[1])])
        distances, directions = cdist(x, x), getattr(observation, "directions", np.ones((len(x), 1)))
        # A rougher kernel would take up the sensors' independent errors too.
        kernel = np.exp(-((distances / (CORRELATION_LENGTH * distances.max() or 1)) ** 2))
        kernel *= 1 if observation.name in ("p", "dp_dn") else directions @ directions.T
        variances, shapes = scipy.linalg.eigh(kernel, subset_by_index=[max(len(x) - RANK, 0), len(x) - 1])
        offsets = shapes * np.sqrt(variances.clip(0))
        self.name, self.variations = f"discrepancy of {observation.name}", Variations(offsets.shape[1])
        self.miscalibration = {
            observation.name: np.pad(offsets[:, None], ((0, 0), (model.kinds(observation) - 1, 0), (0, 0)))
        }
        self.shape = MODEL_ERROR * max(np.sqrt(np.nanmean(observation.signal**2)), observation.least_size, 1e-30)
        self.hyperprior = (Hyperparameter(0.0, 2.0, lowest=-1.0),)


class SteadyWindow(Window):
    """Its one step has the steady state at both ends."""

    def __init__(
        self, model: Model, controls: Controls, modes: StokesModes, guess: np.ndarray | None, stated: dict[str, float]
    ) -> None:
        self._stokes_modes, times = modes, np.arange(2.0)
        state = continuation(model.equations, controls.background) if guess is None else guess
        zero = np.zeros(controls.count)
        super().__init__(
            model, controls, zero, times, (times, np.array([state, state])), Hyperparameters(), stated, 1, 1
        )

    @property
    def modes(self) -> StokesModes:
        return self._stokes_modes

    def doubts(self) -> list[str]:
        """Say so if a disturbance grows, since the rig's flow is then unlikely to be this one."""
        equations, scales = self.model.equations, self.model.experiment.scales
        if equations.speed(self.states[-1]) < LINEAR_SPEED:
            return []
        rate = (
            growth(equations, self.states[-1], np.exp(self.flow.log_viscosity), disturbance(self.model)) / scales.time
        )
        if rate.real <= 0:
            return []
        swings = f", and oscillates with a period of {2 * np.pi / abs(rate.imag):.3g}" if rate.imag else ""
        return [
            f"the steady flow is unstable: a disturbance grows e-fold in a time of {1 / rate.real:.3g}{swings}. The "
            "rig's mean flow will differ from it, so give readings in time"
        ]

    def _step(self) -> tuple[float, float]:
        self.linear = None  # the derivatives cost little beside the factorisation that the state needs
        return super()._step()

    def _sweep(self, flow: Flow) -> Iterator[tuple[np.ndarray, Tangent]]:
        solved = newton(self.model.equations, flow, self.states[-1], [one.variations for one in self.controls.blocks])
        self.states = np.array([solved[0]] * 2)
        return iter([solved] * 2)

    def _steps_suffice(self) -> bool:
        return True
