"""The search for the fixed point: the loop of Algorithm 1, and Anderson mixing for when that stops contracting."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.carleman.algorithm import ContractionMap, Iterate
from fdcarleman.problem.settings import Settings
from fdcarleman.runtime.log import log
from fdcarleman.runtime.options import Options

# An iteration has stalled if this many steps do not bring its least change down to this share.
PATIENCE, LEAST_PROGRESS = 5, 0.8
# An iterate this many times the size of the first has diverged.
BLOW_UP = 30.0


class Iteration:
    """This keeps the history, and in `best` the iterate that changed least, by the share `least_change`."""

    def __init__(
        self, algorithm: ContractionMap, start: Iterate, settings: Settings, monitor: Callable[..., None]
    ) -> None:
        """The `monitor` is given the record of each step, and its iterate."""
        self.algorithm, self.best, self._settings, self._monitor = algorithm, start, settings, monitor
        self.history: list[dict[str, Any]] = []
        self.least_change, self._largest = np.inf, np.inf
        self._changes: list[float] = []

    @property
    def converged(self) -> bool:
        return self.least_change < self._settings.tolerance

    @property
    def exhausted(self) -> bool:
        return len(self.history) >= self._settings.max_iterations

    @property
    def failure(self) -> str:
        return (
            f"no convergence in {len(self.history)} iterations: the least relative change was {self.least_change:.1e}"
        )

    def picard(self) -> None:
        """Take steps 4 to 6 of Algorithm 1."""
        iterate = self.best
        while not self._has_ended():
            iterate = self._step("picard", iterate)

    def anderson(self, options: Options) -> None:
        """Seek the same fixed point by PETSc's Anderson mixing, which begins with a step of Picard's."""
        shape, reasons = self.best.velocity.shape, PETSc.SNES.ConvergedReason

        def residual(_: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
            iterate = self.algorithm.at(x.array_r.reshape(shape).copy())
            f.array_w[:] = (iterate.velocity - self._step("anderson", iterate).velocity).ravel()

        x = PETSc.Vec().createWithArray(self.best.velocity.flatten(), comm=self.algorithm.spaces.mass.comm)
        snes = PETSc.SNES().create(comm=x.comm)
        snes.setFunction(residual, x.duplicate())
        options.configure(snes)
        snes.setConvergenceTest(lambda *_: reasons.CONVERGED_ITS if self._has_ended() else reasons.ITERATING)
        try:
            with options.inserted():
                snes.solve(None, x)
        except PETSc.Error as error:
            raise error.__cause__ or error from None  # petsc4py wraps whatever a step raises
        finally:
            snes.destroy()

    def _has_ended(self) -> bool:
        earlier, recent = self._changes[:-PATIENCE], self._changes[-PATIENCE:]
        has_stalled = np.inf in recent or (earlier and min(recent) > LEAST_PROGRESS * min(earlier))
        return bool(self.converged or self.exhausted or has_stalled)

    def _step(self, stage: str, old: Iterate) -> Iterate:
        algorithm, new = self.algorithm, self.algorithm.step(old)
        record, size = algorithm.measure(old, new), algorithm.spaces.norm(new.velocity)
        self.history.append({**record, "stage": stage, "epsilon": self._settings.epsilon})
        measures = ", ".join(f"{name} {value:.1e}" for name, value in record.items())
        log(algorithm.spaces.comm, f"{stage} {len(self.history)}: {measures}")
        self._largest = self._largest if self._changes else BLOW_UP * size
        self._changes.append(record["relU"] if size <= self._largest else np.inf)
        if self._changes[-1] < self.least_change:
            self.least_change, self.best = self._changes[-1], new
        self._monitor(self.history[-1], new)
        return new
