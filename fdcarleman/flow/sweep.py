"""One pass in time through the equations, linearised about a trajectory that need not solve them.

The pass gives Newton's correction of that whole trajectory, and beside it the tangent-linear model: the derivative of
every state with respect to each variation of the inputs. Where there is no trajectory yet, each step is linearised
about the extrapolation of the last ones, which makes the pass an ordinary linearly implicit run.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sparse

from fdcarleman.flow.bdf import ORDER, differences, extrapolation
from fdcarleman.flow.modes import StokesModes
from fdcarleman.flow.navier_stokes import NavierStokes
from fdcarleman.flow.variations import Flow, Variations
from fdcarleman.runtime.arrays import ROUNDING_SQUARES, total

# Below this Reynolds number viscosity damps every disturbance, and a flow is nearly linear.
LINEAR_SPEED = 20.0
# One Jacobian serves until the flow has changed by this share of its peak speed.
LAG = 0.15
# A run with no tangents lets it change by this share, and makes up for that by an iteration in each step.
ITERATED_LAG = 1.0
# That iteration may leave this share of a step's correction, since a wake adds such errors up.
ITERATED_ERROR = 0.015
# It has no more steps than these.
MOST_ITERATIONS = 6
# Below this Reynolds number, the Jacobian at rest serves.
CREEPING_SPEED = LAG * LINEAR_SPEED
# A combination of initial states is dropped when it has decayed to this share of the largest.
FADED = 3e-3


class BlowUp(Exception):
    """A run has left all bounds, because its mesh or its time steps cannot follow the flow."""


class Tangent(NamedTuple):
    """The derivative of a state is `basis` · `mixing` for the first variations, and `columns` for the others.

    The mixing may have fewer rows than the basis has columns.
    """

    basis: np.ndarray
    mixing: Any
    columns: np.ndarray

    def times(self, amounts: np.ndarray) -> np.ndarray:
        """Return the change of the state for these amounts of the variations, or for each column of them."""
        rank, first = self.mixing.shape
        mixed, rest = (part.astype(self.columns.dtype) for part in (self.mixing @ amounts[:first], amounts[first:]))
        return self.basis[:, :rank] @ mixed + self.columns @ rest

    def stored(self) -> Tangent:
        """Return it in single precision, which is ample for a derivative."""
        return Tangent(self.basis.astype("f4", copy=False), self.mixing, self.columns.astype("f4"))


def sweep(
    equations: NavierStokes,
    flow: Flow,
    times: np.ndarray,
    about: Sequence[np.ndarray] | np.ndarray = (),
    blocks: Sequence[Variations] = (),
    sizes: np.ndarray | None = None,
) -> Iterator[tuple[np.ndarray, Tangent]]:
    """Yield the state and its tangent at each time, from those of the initial velocity on.

    `about` has the states to linearise about, at the first of the times. If the first block varies only the initial
    velocity, its likely `sizes` let the pass drop the combinations that viscosity or the outflow has wiped out.
    """
    stokes, viscosity = equations.stokes, float(np.exp(flow.log_viscosity))
    # The state itself is stepped as the last column. Columns are counted from there, as the first block's grow fewer.
    ends = np.cumsum([0, *(block.count for block in blocks)])
    placed = [
        (slice(a - ends[-1] - 1, b - ends[-1] - 1), one) for a, b, one in zip(ends, ends[1:], blocks, strict=False)
    ]
    placed.append((slice(-1, None), _as_column(flow)))
    forces = [(at, np.asfortranarray(stokes.packed(one.force))) for at, one in placed if one.force is not None]

    past = _initial_columns(equations, placed, ends[-1] + 1)
    mixing = np.zeros((0, 0)) if sizes is None else np.diag(1 / sizes)
    for columns in past:
        columns[:, : len(mixing)] /= mixing.diagonal()
        yield columns[:, -1], Tangent(columns[:, : len(mixing)], mixing, columns[:, len(mixing) : -1])

    factorised, frozen, has_strayed = np.inf, past[-1][:, -1], False
    lag = LAG * equations.slack if blocks else ITERATED_LAG
    for n in range(len(past), len(times)):
        *weights, rate = differences(times[: n + 1])
        # A flow that has strayed from its last extrapolation gets a lower order, or its errors would grow.
        last = [columns[:, -1] for columns in past[-2 if has_strayed else 0 :]]
        guess = about[n] if n < len(about) else extrapolation(times[n - len(last) : n + 1]) @ last
        if abs(rate / factorised - 1) > ROUNDING_SQUARES**0.5 or not is_near(equations, guess, frozen, lag / 2):
            factorised, frozen = rate, _middle(equations, times, about, n, lag) if n < len(about) else guess
            equations.factorise(frozen, rate, viscosity)

        source = -weights[-1] * past[-1]
        for weight, columns in zip(weights, past[:-1], strict=False):
            source -= weight * columns
        source[:, -1] -= rate * guess - (0 if flow.defects is None else stokes.packed(flow.defects[n]))
        for at, force in forces:
            source[:, at] += force
        right, wall = equations.load(source), np.zeros((len(stokes.wall_rows), source.shape[1]))
        for at, one in placed:
            if one.log_viscosity is not None:
                right[:, at] -= np.outer(viscosity * equations.viscous(guess), one.log_viscosity)
            if one.wall is not None:
                wall[:, at] = one.wall(times[n]).reshape(len(wall), one.count)
            if one.outlets is not None:
                right[:, at] += equations.pushes(one.outlets(times[n]))
        wall[:, -1] -= guess[stokes.wall_rows]
        load = right[:, -1].copy()
        right[:, -1] -= equations.residual(guess, viscosity)
        past = [*past[1 - ORDER :], equations.solve(right, wall)]
        if not is_near(equations, guess, frozen, LAG / 2):
            past[-1][:, -1], has_converged = _iterated(equations, guess, past[-1][:, -1], load, rate, viscosity)
            factorised = factorised if has_converged else np.inf
        past[-1][:, -1] += guess
        has_strayed = n >= len(about) and not is_near(equations, past[-1][:, -1], guess, LAG / 2)

        # Convection cannot outrun the rate of an implicit step by this much, unless the steps have lost the flow.
        if n >= len(about) and equations.speed(past[-1][:, -1] - guess) > rate + 1e3 * LINEAR_SPEED:
            raise BlowUp
        if len(mixing) and n % (ORDER + 1) == 0:
            past, mixing = _without_faded(equations, past, mixing)
        yield past[-1][:, -1], Tangent(past[-1][:, : len(mixing)], mixing, past[-1][:, len(mixing) : -1])


def sweep_near_rest(
    equations: NavierStokes,
    flow: Flow,
    times: np.ndarray,
    about: np.ndarray,
    modes: StokesModes,
    forces: int,
    blocks: Sequence[Variations],
) -> Iterator[tuple[np.ndarray, Tangent]]:
    """Yield what `sweep` would for the modes as initial states, the first few as forces, and then the blocks.

    Without convection a mode decays as exp(−νκt), and as a force it builds up (1 − exp(−νκt)) / νκ times itself.
    """
    stokes, viscosity = equations.stokes, np.exp(flow.log_viscosity)
    basis, rates = stokes.packed(modes.velocities).astype("f4"), viscosity * modes.rates
    basis[stokes.split :] = viscosity * modes.pressures / stokes.pressure_scale
    for t, (state, tangent) in zip(times, sweep(equations, flow, times, about, blocks), strict=True):
        decays = np.exp(-rates * t)
        driven = sparse.diags_array(((1 - decays) / rates)[:forces], shape=(len(rates), forces))
        mixing = sparse.hstack([sparse.diags_array(decays), driven], format="csr")
        rank = max(forces, np.count_nonzero(decays > FADED**2))
        yield state, Tangent(basis, mixing[:rank], tangent.columns)


def run(
    equations: NavierStokes, flow: Flow, times: np.ndarray, about: Sequence[np.ndarray] | np.ndarray = ()
) -> np.ndarray:
    """Return the states of a sweep without tangents, one in each row."""
    return np.array([state for state, _ in sweep(equations, flow, times, about)])


def is_near(equations: NavierStokes, state: np.ndarray, other: np.ndarray, share: float) -> bool:
    """Tell whether the Jacobians at two states differ by less than this share."""
    return equations.speed(state - other) <= share * max(equations.speed(other), LINEAR_SPEED)


def _iterated(
    equations: NavierStokes, guess: np.ndarray, change: np.ndarray, load: np.ndarray, rate: float, viscosity: float
) -> tuple[np.ndarray, bool]:
    """Improve a step's change of state by Anderson's iteration, and tell whether it is as good as a new Jacobian's."""
    steps, iterates, still = [change], [change], np.zeros((len(equations.stokes.wall_rows), 1))
    for _ in range(MOST_ITERATIONS):
        residual = equations.residual(guess + change, viscosity) + rate * equations.load(change)
        steps.append(equations.solve((load - residual)[:, None], still)[:, 0])
        iterates.append(change + steps[-1])
        velocities = np.array(steps)[:, : equations.stokes.split]
        # The weights sum to 1, and make the combined step least.
        gram, last = total(equations.comm, velocities @ velocities.T), np.eye(len(steps))[-1]
        others = np.eye(len(steps))[:-1] - last
        weights = last - np.linalg.lstsq(others @ gram @ others.T, others @ gram @ last)[0] @ others
        change = weights @ iterates
        if equations.speed(weights @ steps) <= ITERATED_ERROR * equations.speed(change):
            return change, True
    return change, False


def _as_column(flow: Flow) -> Variations:
    column = Variations(1, flow.initial_velocity[..., None], flow.force[..., None], lambda t: flow.wall(t)[..., None])
    if (outlets := flow.outlets) is None:
        return column
    return replace(column, outlets=lambda t: outlets(t)[:, None])


def _initial_columns(equations: NavierStokes, placed: list[tuple[slice, Variations]], count: int) -> list[np.ndarray]:
    stokes, shape = equations.stokes, np.asarray(placed[-1][1].initial_velocity).shape
    past = [np.zeros((stokes.matrix.getLocalSize()[0], count), order="F") for _ in np.ndindex(shape[:-3])]
    for at, one in placed:
        if one.initial_velocity is not None:
            for columns, values in zip(
                past, one.initial_velocity.reshape(len(past), stokes.split, one.count), strict=True
            ):
                columns[: stokes.split, at] = values
    return past


def _middle(
    equations: NavierStokes, times: np.ndarray, about: Sequence[np.ndarray] | np.ndarray, n: int, lag: float
) -> np.ndarray:
    """Return the mean of the states, from step n on, that one factorisation can serve."""
    last, rate = n + 1, differences(times[: n + 1])[-1]
    while last < len(about) and np.isclose(differences(times[: last + 1])[-1], rate):
        if not is_near(equations, about[last], about[n], lag):
            break
        last += 1
    return np.mean(about[n:last], axis=0)


def _without_faded(
    equations: NavierStokes, past: list[np.ndarray], mixing: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    carried = len(mixing)
    velocities = past[0][: equations.stokes.split, :carried]
    squares, vectors = np.linalg.eigh(total(equations.comm, velocities.T @ velocities))
    kept = vectors[:, squares >= FADED**2 * squares[-1]]
    return [np.vstack([kept.T @ columns.T[:carried], columns.T[carried:]]).T for columns in past], kept.T @ mixing
