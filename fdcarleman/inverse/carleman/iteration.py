"""The search for the fixed point: the loop of Algorithm 1, and Anderson mixing for when that stops contracting."""

from __future__ import annotations

from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.inference.check import LEAST_PROGRESS
from fdcarleman.inverse.carleman.algorithm import CarlemanPicard, Iterate
from fdcarleman.runtime.log import log
from fdcarleman.runtime.options import Options

# Picard and mixing have this many steps in which to make progress.
PATIENCE = {"picard": 5, "anderson": 12}
# An iterate this many times the size of the first has diverged.
BLOW_UP = 30.0


class Iteration:
    """Keeps the history, and in `best` the iterate that changed least."""

    def __init__(self, algorithm: CarlemanPicard, start: Iterate, max_iterations: int) -> None:
        self.algorithm, self.best = algorithm, start
        self.history: list[dict[str, Any]] = []
        self._first, self._max_iterations = start, max_iterations
        self._least, self._largest = np.inf, np.inf

    @property
    def exhausted(self) -> bool:
        return len(self.history) >= self._max_iterations

    @property
    def interrupted(self) -> bool:
        """Whether only `max_iterations` stopped plain Picard while it was contracting."""
        return self.exhausted and self.history[-1]["stage"] == "picard" and self.history[-1]["relU"] == self._least

    def picard(self, tolerance: float, is_patient: bool = True) -> bool:
        """Steps 4 to 6. Unless it `is_patient`, it stops as soon as two steps together make too little progress."""
        current = self.best
        changes: list[float] = []
        while not self.exhausted:
            new = self.algorithm.step(current)
            changes.append(self._record("picard", current, new))
            if changes[-1] < tolerance:
                return True
            is_slow = len(changes) > 2 and changes[-1] > LEAST_PROGRESS**2 * changes[-3]
            if _stalled(changes, "picard") or (is_slow and not is_patient):
                break
            current = new
        return False

    def anderson(self, tolerance: float, options: Options) -> bool:
        """Go on from the best iterate, by PETSc's Anderson mixing."""
        changes: list[float] = []
        latest, shape = self.best, self.best.velocity.shape

        def residual(_: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
            nonlocal latest
            current = self.algorithm.start(x.array_r.reshape(shape).copy())
            latest = self.algorithm.step(current)
            changes.append(self._record("anderson", current, latest))
            f.array_w[:] = (current.velocity - latest.velocity).ravel()

        def test(*_: Any) -> int:
            if changes[-1] < tolerance:
                return PETSc.SNES.ConvergedReason.CONVERGED_FNORM_RELATIVE
            given_up = self.exhausted or _stalled(changes, "anderson")
            return PETSc.SNES.ConvergedReason.DIVERGED_MAX_IT if given_up else PETSc.SNES.ConvergedReason.ITERATING

        if self.exhausted:
            return False
        x = PETSc.Vec().createWithArray(self.best.velocity.flatten(), comm=self.algorithm.spaces.mass.comm)
        snes = PETSc.SNES().create(comm=x.comm)
        snes.setFunction(residual, x.duplicate())
        options.configure(snes)
        snes.setConvergenceTest(test)
        with options.inserted():
            snes.solve(None, x)
        snes.destroy()
        if changes[-1] < tolerance:
            self.best = latest
        return changes[-1] < tolerance

    def give_up(self, advice: str) -> str:
        """Settle for the soundest iterate, and say why. One that has run away may change little, but fits badly."""
        self.best = min((self.best, self._first), key=self.algorithm.functional)
        stages = ", ".join(dict.fromkeys(record["stage"] for record in self.history))
        return (
            f"no convergence in {len(self.history)} iterations ({stages}): the least relative change was "
            f"{self._least:.1e}. The flow may be too strong for the method: "
            f"{'raise max_iterations, or ' if self.exhausted else ''}{advice}"
        )

    def _record(self, stage: str, old: Iterate, new: Iterate) -> float:
        """Note a step, and return its relative change: infinite if it blew up."""
        record, spaces = self.algorithm.measure(old, new), self.algorithm.spaces
        self.history.append({**record, "stage": stage, "epsilon": new.minimiser.epsilon})
        measures = ", ".join(f"{name} {value:.1e}" for name, value in record.items())
        log(spaces.comm, f"{stage} {len(self.history)}: {measures}")
        size = spaces.norm(new.velocity)
        if len(self.history) == 1:
            self._first, self._largest = new, BLOW_UP * size
        if not size <= self._largest:
            return np.inf
        if record["relU"] < self._least:
            self._least, self.best = record["relU"], new
        return record["relU"]


def _stalled(changes: list[float], stage: str) -> bool:
    earlier, recent = changes[: -PATIENCE[stage]], changes[-PATIENCE[stage] :]
    return changes[-1] == np.inf or min(recent) > LEAST_PROGRESS * min(earlier, default=np.inf)
