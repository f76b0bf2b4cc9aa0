"""The blocks of an estimate: what each does to the flow, and its prior."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from fdcarleman.flow.flow import Flow, Variations
from fdcarleman.flow.modes import StokesModes
from fdcarleman.inference.evidence import REFERENCE_RATE, Prior
from fdcarleman.inference.parameters import VISCOSITY, Parameter
from fdcarleman.observe.observation import Observation

# A force drives a steady flow that falls as 1/κ, so this share of the modes holds all that matters of it.
FORCE_SHARE = 0.25


class Unknown:
    """Amplitudes that add `variations` to a flow. A new kind needs a `name` and those, and may have `weights`."""

    name: str
    variations: Variations

    def weights(self, prior: Prior) -> np.ndarray:
        """The amplitudes' inverse variances beside one another. The evidence chooses their common size."""
        return np.ones(self.variations.count)

    def leading(self, share: float) -> Variations:
        """The first variations, where this share of them holds most of the effect; and otherwise all."""
        return self.variations


class InitialState(Unknown):
    name = "initial_state"

    def __init__(self, modes: StokesModes) -> None:
        self.rates, self.shapes = modes.rates, modes.velocities
        self.variations = Variations(len(modes.rates), initial_velocity=modes.velocities)

    def weights(self, prior: Prior) -> np.ndarray:
        return prior.weights(self.rates) / prior.epsilon


class Force(Unknown):
    """The divergence-free part of a steady force. The rest moves no fluid."""

    name = "force"

    def __init__(self, modes: StokesModes) -> None:
        count = max(round(FORCE_SHARE * len(modes.rates)), 1)
        self.rates, self.shapes = modes.rates[:count], modes.velocities[..., :count]
        self.variations = Variations(count, force=self.shapes)

    def weights(self, prior: Prior) -> np.ndarray:
        """Those of a smooth field."""
        return (1 + self.rates / self.rates[0]) ** 2 / REFERENCE_RATE**2

    def leading(self, share: float) -> Variations:
        count = int(np.ceil(share * len(self.rates)))
        return Variations(count, force=self.shapes[..., :count])

    def driven(self, amplitudes: np.ndarray, time: float) -> float:
        """The L² norm of the Stokes flow that it builds up in this time."""
        return float(np.linalg.norm(amplitudes * np.expm1(-self.rates * time) / self.rates))


class Factor(Unknown):
    """A parameter, whose one amplitude is the change of its factor from `start`. It is held unless the data move it."""

    def __init__(self, parameter: Parameter, variations: Variations, start: float = 1.0) -> None:
        self.name, self.parameter, self.variations, self.start = parameter.name, parameter, variations, start

    def power(self, observation: Observation) -> float:
        """That of the factor by which these readings are multiplied, besides what it does to the flow."""
        return 0.0


class Viscosity(Factor):
    def __init__(self, parameter: Parameter) -> None:
        super().__init__(parameter, Variations(1, viscosity=np.ones(1)))

    def power(self, observation: Observation) -> float:
        return float(observation.is_stress)


class ShearGain(Factor):
    """The gain of all the shear over that of all the pressure.

    Unless the walls set the flow's size, nothing shows which of the two is off, so each takes half. A gain too slight
    to be clear still biases a fitted viscosity, so it is fitted whenever that is.
    """

    def __init__(self, parameter: Parameter, is_driven: bool) -> None:
        super().__init__(replace(parameter, mimics=VISCOSITY), Variations(1))
        self._powers = {"du_dn": 1.0} if is_driven else {"du_dn": 0.5, "p": -0.5}

    def power(self, observation: Observation) -> float:
        return self._powers.get(observation.name, 0.0)


class Unknowns:
    """A point lists the free amplitudes, of the initial state and the `further` unknowns, and then the factors'.

    The `background` is the flow at the point zero, on which the prior is centred.
    """

    def __init__(
        self, background: Flow, initial_state: InitialState, further: Sequence[Unknown], factors: Sequence[Factor]
    ) -> None:
        self.background, self.initial_state, self.further, self.factors = background, initial_state, further, factors
        self.blocks = [initial_state, *further, *factors]
        edges = [0, *accumulate(block.variations.count for block in self.blocks)]
        self.slices = {block: slice(*edges[k : k + 2]) for k, block in enumerate(self.blocks)}
        self.size, self.free_size = edges[-1], edges[1 + len(further)]

    def flow(self, point: np.ndarray) -> Flow:
        flow = self.background
        for block, where in self.slices.items():
            flow = flow.varied(block.variations, point[where])
        return flow

    def weights(self, prior: Prior) -> np.ndarray:
        """Of the free amplitudes."""
        strengths = [(self.initial_state, 0), *zip(self.further, prior.strengths, strict=True)]
        return prior.epsilon * np.concatenate([10.0**strength * block.weights(prior) for block, strength in strengths])

    def factor_values(self, point: np.ndarray) -> np.ndarray:
        """Rounded, so that one that has come back to 1 is the given value exactly."""
        return (np.array([factor.start for factor in self.factors]) + point[self.free_size :]).round(12)

    def powers(self, observation: Observation) -> np.ndarray:
        return np.array([factor.power(observation) for factor in self.factors])

    def gain(self, point: np.ndarray, observation: Observation) -> float:
        """What the factors multiply these readings by."""
        return float(np.prod(self.factor_values(point) ** self.powers(observation)))

    def initial_velocities(self, points: np.ndarray) -> np.ndarray:
        """What each column of `points` adds to the initial velocity."""
        parts = ((block.variations.initial_velocity, where) for block, where in self.slices.items())
        return np.sum([shapes @ points[where] for shapes, where in parts if shapes is not None], axis=0)
