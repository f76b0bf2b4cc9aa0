"""The derivatives of the implicit stepper's states, with respect to many variations of the flow at once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg
from firedrake.petsc import PETSc

from fdcarleman.flow.flow import Variations
from fdcarleman.flow.implicit import LINEAR_SPEED, ORDER, Trajectory, differences
from fdcarleman.flow.step_equation import StepEquation
from fdcarleman.runtime.arrays import ROUNDING_SQUARES, multiply, total
from fdcarleman.runtime.progress import Progress

# A combination of initial states is dropped when it has decayed to this share of the largest.
FADED_SHARE = 3e-3
# A `lag` that serves a covariance, which need not be exact. A search's steps need half of it.
ROUGH_LAG = 0.2


class Tangents:
    """A column for each variation, block after block. Iterating takes the steps, and yields the carried columns.

    `history` has the columns at the trajectory's first states, where it goes on from an earlier one. A factorisation
    serves further steps of its length until the flow has changed by the share `lag` of its peak speed. A combination
    of the first block's columns is dropped when it is down to the share `faded`, if that block has `sizes`.
    """

    def __init__(
        self,
        equation: StepEquation,
        trajectory: Trajectory,
        blocks: Sequence[Variations],
        history: Sequence[np.ndarray] = (),
        lag: float = ROUGH_LAG,
        faded: float = FADED_SHARE,
    ) -> None:
        self._equation, self._trajectory, self._lag, self._faded = equation, trajectory, lag, faded
        stokes, ends = equation.stokes, np.cumsum([block.count for block in blocks])
        # Counted from the end, since the first block's columns may grow fewer.
        self._placed = [
            (slice(end - block.count - ends[-1], end - ends[-1] or None), block)
            for end, block in zip(ends, blocks, strict=True)
            if block.count
        ]
        self._forces = [
            (at, np.asfortranarray(stokes.packed(b.force))) for at, b in self._placed if b.force is not None
        ]
        self._past = [np.asfortranarray(columns) for columns in history]
        if not history:
            self._past = [np.zeros((len(equation.free), ends[-1]), order="F")]
            for where, block in self._placed:
                if block.initial_velocity is not None:
                    self._past[0][:, where] = stokes.packed(block.initial_velocity)
        sizes = blocks[0].sizes
        #: The first block's columns are the carried ones times this.
        self._mixing = None if sizes is None else np.diag(1 / sizes)
        if sizes is not None:
            self._past[0][:, : len(sizes)] *= sizes

    def __iter__(self) -> Iterator[np.ndarray]:
        equation, trajectory, stokes = self._equation, self._trajectory, self._equation.stokes
        times, states, progress = trajectory.times, trajectory.states, Progress(stokes.comm, "newton: derivatives")
        served = 0
        for n in range(len(self._past), len(times)):
            with PETSc.Log.Event("fdc_newton_tangent"):
                rate, *weights = differences(times[: n + 1])
                if n > served:
                    served = self._last_served(n)
                    jacobian = equation.jacobian(states[n : served + 1].mean(axis=0), rate, trajectory.flow.viscosity)
                    from_wall, solver = equation.wall_columns(jacobian), equation.factorised(jacobian)
                right = equation.load(self._source(weights))
                for where, block in self._placed:
                    if block.viscosity is not None:
                        viscous = stokes.packed(stokes.apply(stokes.unpacked(states[n])[0]))
                        right[:, where] -= np.outer(stokes.load_scale * equation.free * viscous, block.viscosity)
                    if block.wall is not None:
                        right[:, where] += self._wall_load(from_wall, block.wall(times[n]))
                self._past = [*self._past[1 - ORDER :], solver.solve(right)]
                if self._mixing is not None and n % (ORDER + 1) == 0:
                    self._drop_faded()
            progress(n / len(times))
            yield self._past[-1]

    def expanded(self, values: np.ndarray) -> np.ndarray:
        """From anything that is linear in the carried columns, along its last axis, to the same for each variation."""
        if self._mixing is None:
            return values
        carried = len(self._mixing)
        return np.concatenate([values[..., :carried] @ self._mixing, values[..., carried:]], axis=-1)

    def _last_served(self, first: int) -> int:
        times, states, last = self._trajectory.times, self._trajectory.states, first
        rate = differences(times[: first + 1])[0]
        allowed = self._lag * max(self._trajectory.speeds[first], LINEAR_SPEED)
        while last + 1 < len(times) and abs(differences(times[: last + 2])[0] / rate - 1) < ROUNDING_SQUARES**0.5:
            if not self._equation.speed(states[last + 1] - states[first]) < allowed:
                break
            last += 1
        return last

    def _source(self, weights: Sequence[float]) -> np.ndarray:
        source = -weights[0] * self._past[-1]
        for weight, earlier in zip(weights[1:], self._past[-2::-1], strict=False):
            if source.size:  # in place, which BLAS refuses on a rank without rows
                scipy.linalg.blas.daxpy(earlier.ravel("F"), source.ravel("F"), a=-weight)
        for where, force in self._forces:
            source[:, where] += force
        return source

    def _wall_load(self, from_wall: PETSc.Mat, values: np.ndarray) -> np.ndarray:
        """The right-hand sides for these changes of the wall's velocity."""
        stokes = self._equation.stokes
        given = np.asfortranarray(values.reshape(len(stokes.wall_rows), values.shape[2]))
        right = multiply(from_wall, -given)
        stokes.balance(right)
        right[stokes.fixed] = 0
        right[stokes.wall_rows] = given
        return right

    def _drop_faded(self) -> None:
        """Viscosity and the outflow wipe out most of an initial state soon, so ever fewer columns span the rest."""
        assert self._mixing is not None
        stokes, carried = self._equation.stokes, len(self._mixing)
        velocities = self._past[0][: stokes.split, :carried]
        squares, vectors = np.linalg.eigh(total(stokes.comm, velocities.T @ velocities))
        kept = vectors[:, squares >= self._faded**2 * squares[-1]]
        if kept.shape[1] < carried:
            self._mixing = kept.T @ self._mixing
            self._past = [np.vstack([kept.T @ past.T[:carried], past.T[carried:]]).T for past in self._past]
