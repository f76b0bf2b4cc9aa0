"""The velocity step of the default method: over the finite elements and the Stokes modes together."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fdcarleman.inverse.carleman.discrete.block_solver import BlockSolver
from fdcarleman.inverse.carleman.discrete.velocity import Minimiser, Targets, VelocityFunctional, VelocityStep
from fdcarleman.inverse.prior.enrichment import Enrichment
from fdcarleman.inverse.prior.evidence import AmplitudeSolver, Prior
from fdcarleman.runtime.arrays import dot


@dataclass(frozen=True, kw_only=True)
class EnrichedMinimiser(Minimiser):
    amplitudes: np.ndarray
    prior: Prior

    def moved(self, direction: EnrichedMinimiser, length: float) -> EnrichedMinimiser:
        parts = ("velocity", "finite_element_part", "amplitudes")
        return replace(self, **{name: getattr(self, name) + length * getattr(direction, name) for name in parts})


def enriched(minimiser: Minimiser) -> EnrichedMinimiser:
    assert isinstance(minimiser, EnrichedMinimiser)  # only a starting guess is not
    return minimiser


class EnrichedStep(VelocityStep):
    """For one data set of `data_count` numbers. While `prior` is None, each step takes the likeliest one."""

    def __init__(
        self,
        functional: VelocityFunctional,
        solver: BlockSolver,
        modes: Enrichment,
        dense: AmplitudeSolver,
        data_count: int,
        prior: Prior | None,
    ) -> None:
        super().__init__(functional, solver, None)
        self.modes, self.dense, self.data_count, self.prior = modes, dense, data_count, prior
        self._chosen: list[Prior] = []

    def minimise(self, targets: Targets) -> EnrichedMinimiser:
        load = self.functional.load(targets)
        part = self.solver.solve(load)
        reduced = self.modes.load(targets) - self.modes.response_transpose(load)
        prior = self.prior
        if prior is None:
            constant = self.functional.constant(targets) - dot(self.functional.spaces.comm, load, part)
            prior = self.dense.likeliest(reduced, constant, self.data_count)
            if prior in self._chosen[:-1] and prior != self._chosen[-1]:
                self.prior = prior  # the choice has begun to go back and forth
            self._chosen.append(prior)
        amplitudes = self.dense.solve(prior, reduced)
        part -= self.modes.response(amplitudes)
        velocity = part + self.modes.velocity(amplitudes)
        return EnrichedMinimiser(velocity, part, prior.epsilon, amplitudes=amplitudes, prior=prior)

    def remaining(self, targets: Targets, minimiser: Minimiser) -> Targets:
        return targets - self.modes.targets(enriched(minimiser).amplitudes)

    def value(self, targets: Targets, minimiser: Minimiser) -> float:
        found = enriched(minimiser)
        return super().value(targets, found) + float(found.prior.weights(self.modes.rates) @ found.amplitudes**2)
