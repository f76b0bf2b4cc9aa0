"""The search for the fixed point: plain Carleman-Picard while it contracts, and stronger means when it does not."""

from __future__ import annotations

from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.inverse.fit import misfits
from fdcarleman.inverse.gauss_newton import descend
from fdcarleman.inverse.picard import Iterate, PicardMap
from fdcarleman.inverse.prior import Prior
from fdcarleman.runtime.log import log

# Picard goes on while each change is at most this share of the one two steps before.
CONTRACTION = 0.5
# A stage is given up when this many steps have not brought the least change down to this share.
PATIENCE = {"picard": 5, "anderson": 12, "continuation": 15}
PROGRESS = 0.8
# An iterate this many times the size of the first has diverged.
BLOW_UP = 30.0
# Continuation starts from this multiple of ε, and solves each level this closely.
STRONGEST, ROUGHLY = 30, 1e-2
MOST_NEWTON_STEPS = 12
# Gauss-Newton has settled when J falls by less than this share. A larger misfit then marks a local minimum.
SLOW_FALL, LOCAL_MINIMUM = 0.15, 0.15


class Iteration:
    """After `run`, `best` is the fixed point, or else the soundest iterate, and `prior` goes with it.

    `failure` then says why there is no fixed point. It stays None if only `max_iterations` stopped a contraction.
    """

    def __init__(self, picard: PicardMap, start: Iterate, prior: Prior | None) -> None:
        self.picard, self.best, self.prior = picard, start, prior
        self.history: list[dict[str, Any]] = []
        self.failure: str | None = None
        self._settings, self._spaces = picard.operators.settings, picard.operators.spaces
        self._given_prior, self._start, self._first = prior, start, start
        self._least, self._largest = np.inf, np.inf

    def run(self) -> bool:
        if self._picard():
            return True
        changes = [record["relU"] for record in self.history]
        if self._exhausted and changes[-1] == min(changes):
            return False
        if self.prior is not None:
            for stage in (self._anderson, self._continuation, self._gauss_newton):
                if not self._exhausted and stage():
                    return True
        self.best, self.failure = self._soundest(), self._advice()
        return False

    @property
    def _exhausted(self) -> bool:
        return len(self.history) >= self._settings.max_iterations

    def _picard(self) -> bool:
        current, prior = self._start, self._given_prior
        tried: list[Prior | None] = []
        changes: list[float] = []
        while not self._exhausted:
            *parts, chosen = self.picard.minimise(current.targets, prior)
            # The choice is made afresh in each step, until it starts to go back and forth.
            if chosen in tried[:-1] and chosen != tried[-1]:
                prior = chosen
            tried.append(chosen)
            new = self.picard.at(*parts)
            changes.append(self._record("picard", current, new, chosen))
            if changes[-1] < self._settings.tolerance:
                return True
            can_escalate = chosen is not None
            if _stalled(changes, "picard") or (
                can_escalate and len(changes) > 2 and changes[-1] > CONTRACTION * changes[-3]
            ):
                return False
            current = new
        return False

    def _anderson(self) -> bool:
        assert self.prior is not None
        return self._settle("anderson", self.best, self.prior)

    def _continuation(self) -> bool:
        """A stronger regulariser smooths the flow, so that mixing converges, and each level starts the next."""
        assert self.prior is not None
        prior, current = self.prior, self._start
        for factor in np.geomspace(STRONGEST, 1, 4)[:-1]:
            reached = self._mix("continuation", current, prior.stronger(float(factor)), ROUGHLY, candidate=False)
            if reached is None:
                return False
            current = reached
        return self._settle("continuation", current, prior)

    def _settle(self, stage: str, current: Iterate, prior: Prior) -> bool:
        """Mix to the fixed point. The prior is chosen again once convection no longer distorts the choice."""
        rough = self._mix(stage, current, prior, ROUGHLY)
        if rough is None:
            return False
        prior = self.picard.minimise(rough.targets, self._given_prior)[2] or prior
        return self._mix(stage, rough, prior, self._settings.tolerance) is not None

    def _mix(
        self, stage: str, start: Iterate, prior: Prior, tolerance: float, candidate: bool = True
    ) -> Iterate | None:
        """The fixed point of the Picard map by PETSc's Anderson mixing, or None."""
        changes: list[float] = []
        latest = start

        def residual(_: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
            nonlocal latest
            current = self.picard.at(x.array_r.reshape(start.velocity.shape).copy())
            latest = self.picard.at(*self.picard.minimise(current.targets, prior)[:2])
            changes.append(self._record(stage, current, latest, prior, candidate))
            f.array_w[:] = (current.velocity - latest.velocity).ravel()

        def test(*_: Any) -> int:
            if changes[-1] < tolerance:
                return PETSc.SNES.ConvergedReason.CONVERGED_FNORM_RELATIVE
            given_up = self._exhausted or _stalled(changes, stage)
            return PETSc.SNES.ConvergedReason.DIVERGED_MAX_IT if given_up else PETSc.SNES.ConvergedReason.ITERATING

        if self._exhausted:
            return None
        x = PETSc.Vec().createWithArray(start.velocity.flatten(), comm=self._spaces.mass.comm)
        snes = PETSc.SNES().create(comm=x.comm)
        snes.setFunction(residual, x.duplicate())
        options = self.picard.operators.options("anderson")
        options.configure(snes)
        snes.setConvergenceTest(test)
        with options.inserted():
            snes.solve(None, x)
        snes.destroy()
        if changes[-1] >= tolerance:
            return None
        if candidate:
            self.best, self.prior = latest, prior
        return latest

    def _gauss_newton(self) -> bool:
        """Minimise J itself. It has local minima, so a result counts only if it also fits the data."""
        assert self.prior is not None
        picard = self.picard
        current = self._soundest()
        for _ in range(min(MOST_NEWTON_STEPS, self._settings.max_iterations - len(self.history))):
            prior = picard.minimise(current.targets, self._given_prior)[2] or self.prior
            before = picard.functional(current, prior)
            new, after = descend(picard, current, prior, before)
            change, current = self._record("gauss-newton", current, new, prior, candidate=False), new
            fit = misfits(picard, current, prior)
            if after > (1 - SLOW_FALL) * before or change < self._settings.tolerance:
                if fit["misfit"] > min(fit["misfit_allowed"], LOCAL_MINIMUM):
                    return False
                if change < ROUGHLY:
                    self.best, self.prior = current, prior
                    return True
        return False

    def _soundest(self) -> Iterate:
        """An iterate that has run away may change little, but the first step is always the linear flow that fits."""
        return min((self.best, self._first), key=lambda iterate: self.picard.functional(iterate, self.prior))

    def _record(self, stage: str, old: Iterate, new: Iterate, prior: Prior | None, candidate: bool = True) -> float:
        """Note a step, and return its relative change: infinite if it blew up."""
        record = self.picard.record(old, new)
        self.history.append({**record, "stage": stage, "epsilon": prior.epsilon if prior else self._settings.epsilon})
        measures = ", ".join(f"{name} {value:.1e}" for name, value in record.items())
        log(self._spaces.comm, f"{stage} {len(self.history)}: {measures}")
        size = self._spaces.norm(new.velocity)
        if len(self.history) == 1:
            self._first, self._largest = new, BLOW_UP * size
        if not size <= self._largest:
            return np.inf
        if candidate and record["relU"] < self._least:
            self._least, self.best, self.prior = record["relU"], new, prior
        return record["relU"]

    def _advice(self) -> str:
        stages = ", ".join(dict.fromkeys(record["stage"] for record in self.history))
        advice = "check the viscosity and the units, or start the window later, when the flow has slowed"
        if self._settings.method == "paper":
            advice = "use the default method, which does not rely on plain Picard; " + advice
        else:
            advice += "; a larger epsilon gives a smoother flow that may converge"
        if self._exhausted:
            advice = "raise max_iterations, or " + advice
        return (
            f"no convergence in {len(self.history)} iterations ({stages}): the least relative change was "
            f"{self._least:.1e}. The flow may be too strong for the method: {advice}"
        )


def _stalled(changes: list[float], stage: str) -> bool:
    earlier, recent = changes[: -PATIENCE[stage]], changes[-PATIENCE[stage] :]
    return changes[-1] == np.inf or min(recent) > PROGRESS * min(earlier, default=np.inf)
