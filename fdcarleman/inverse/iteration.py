"""The search for the fixed point: plain Carleman-Picard while it contracts, and stronger means when it does not."""

from __future__ import annotations

from typing import Any

from .picard import Iterate, PicardMap
from .prior import Prior


class Iteration:
    def __init__(self, picard: PicardMap, start: Iterate, prior: Prior | None) -> None:
        self.picard, self.best, self.prior = picard, start, prior
        self.history: list[dict[str, Any]] = []
        self.failure = None

    def run(self) -> bool:
        fixed = self.prior
        for _ in range(self.picard.operators.settings.max_iterations):
            *parts, self.prior = self.picard.minimise(self.best.targets, fixed)
            new = self.picard.at(*parts)
            self.history.append(self.picard.record(self.best, new) | {"stage": "picard"})
            self.best = new
            if self.history[-1]["relU"] < self.picard.operators.settings.tolerance:
                return True
        return False
