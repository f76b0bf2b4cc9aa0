"""The velocity step of the default method: over the finite elements and the Stokes modes together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fdcarleman.inference.evidence import Prior
from fdcarleman.inverse.carleman.discrete.velocity import Minimiser, Targets, VelocityFunctional, VelocityStep
from fdcarleman.inverse.prior.elimination import JointSolver
from fdcarleman.inverse.prior.enrichment import Enrichment


@dataclass(frozen=True, kw_only=True)
class EnrichedMinimiser(Minimiser):
    amplitudes: np.ndarray
    prior: Prior


def enriched(minimiser: Minimiser) -> EnrichedMinimiser:
    assert isinstance(minimiser, EnrichedMinimiser)  # only a starting guess is not
    return minimiser


class EnrichedStep(VelocityStep):
    """For one data set of `data_count` numbers. While `prior` is None, each step takes the likeliest one."""

    def __init__(
        self,
        functional: VelocityFunctional,
        modes: Enrichment,
        solver: JointSolver,
        data_count: int,
        prior: Prior | None,
    ) -> None:
        self.functional, self.modes, self.solver = functional, modes, solver
        self.data_count, self.prior = data_count, prior
        self._chosen: list[Prior] = []

    def minimise(self, targets: Targets) -> EnrichedMinimiser:
        likeliest = partial(self.solver.dense.likeliest, count=self.data_count)
        part, amplitudes, prior = self.solver.solve(targets, self.prior or likeliest)
        if self.prior is None:
            if prior in self._chosen[:-1] and prior != self._chosen[-1]:
                self.prior = prior  # the choice has begun to go back and forth
            self._chosen.append(prior)
        return self._minimiser(part, amplitudes, prior)

    def minimise_roughly(self, targets: Targets) -> EnrichedMinimiser:
        """For a sensitivity, once the prior is settled."""
        assert self.prior is not None
        return self._minimiser(*self.solver.solve_roughly(targets, self.prior), self.prior)

    def remaining(self, targets: Targets, minimiser: Minimiser) -> Targets:
        return targets - self.modes.targets(enriched(minimiser).amplitudes)

    def value(self, targets: Targets, minimiser: Minimiser) -> float:
        return float(self.products([targets], [enriched(minimiser)])[0, 0])

    def products(self, targets: Sequence[Targets], minimisers: Sequence[EnrichedMinimiser]) -> np.ndarray:
        """The bilinear form whose square is `value`, for each two of these. They all have one prior."""
        remaining = [self.remaining(*pair) for pair in zip(targets, minimisers, strict=True)]
        z = np.array([found.amplitudes for found in minimisers])
        of_prior = z * self.solver.dense.weights(minimisers[0].prior) @ z.T
        return self.functional.products([found.finite_element_part for found in minimisers], remaining) + of_prior

    def _minimiser(self, part: np.ndarray, amplitudes: np.ndarray, prior: Prior) -> EnrichedMinimiser:
        velocity = part + self.modes.velocity(amplitudes)
        return EnrichedMinimiser(velocity, part, prior.epsilon, amplitudes=amplitudes, prior=prior)
