"""Steady flows, by Newton's method with continuation, and their linear stability.

A steady solve is one implicit time step of endless length, so it shares the sweep with the runs in time.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fdcarleman.flow.navier_stokes import NavierStokes
from fdcarleman.flow.sweep import LAG, LINEAR_SPEED, BlowUp, Tangent, is_near, run, sweep
from fdcarleman.flow.variations import Flow, Variations
from fdcarleman.runtime.arrays import total

ENDLESS_STEP = np.array([0.0, 1e12])
# Newton's method has failed if it takes more steps than these.
NEWTON_STEPS = 6
# Continuation has met a turning point if the viscosity cannot be lowered even by this share.
SHORTEST_STRIDE = 0.01
# Arnoldi's method builds so many vectors, and trusts the eigenvalues whose residual is below the second number.
KRYLOV_VECTORS, RITZ_RESIDUAL = 120, 1e-5


def newton(
    equations: NavierStokes, flow: Flow, guess: np.ndarray, blocks: Sequence[Variations] = ()
) -> tuple[np.ndarray, Tangent]:
    """Return the steady state near a guess, and its derivatives. The last step is small, and so its error far smaller.

    Raises:
        BlowUp: The steps do not shrink.
    """
    last = np.inf
    for _ in range(NEWTON_STEPS):
        *_, (state, tangent) = sweep(equations, flow, ENDLESS_STEP, [guess, guess], blocks)
        if is_near(equations, state, guess, LAG / 2):
            return state, tangent
        if not (change := equations.speed(state - guess)) < last:
            break
        guess, last = state, change
    raise BlowUp


def continuation(equations: NavierStokes, flow: Flow) -> np.ndarray:
    """Return the steady state that is reached from a creeping flow by lowering the viscosity.

    Raises:
        BlowUp: That branch ends before the flow's own viscosity.
    """
    rest = 0 * equations.stokes.packed(flow.initial_velocity)
    state = run(equations, flow, ENDLESS_STEP, [rest, rest])[-1]
    excess, stride = np.log(max(equations.speed(state) / LINEAR_SPEED, 1)), 1.0
    if excess:
        state = run(equations, replace(flow, log_viscosity=flow.log_viscosity + excess), ENDLESS_STEP, [rest, rest])[-1]
    while excess:
        wanted = max(excess - stride, 0)
        try:
            state, excess = (
                newton(equations, replace(flow, log_viscosity=flow.log_viscosity + wanted), state)[0],
                wanted,
            )
        except BlowUp:
            if (stride := stride / 2) < SHORTEST_STRIDE:
                raise
    return state


def growth(equations: NavierStokes, state: np.ndarray, viscosity: float, disturbance: np.ndarray) -> complex:
    """Return the rightmost eigenvalue that Arnoldi's method finds from this velocity, by shift and invert.

    The shift is the rate at which the flow travels L, about which vortices are shed. If none converges, it is −∞.
    """
    shift, split = max(equations.speed(state), LINEAR_SPEED), equations.stokes.split
    equations.factorise(state, shift, viscosity)
    basis, wall = np.zeros((KRYLOV_VECTORS + 1, len(state))), np.zeros((len(equations.stokes.wall_rows), 1))
    hessenberg, vector = np.zeros((KRYLOV_VECTORS + 1,) * 2), equations.stokes.packed(disturbance)
    for k in range(KRYLOV_VECTORS + 1):
        vector[split:] = 0
        for _ in range(2):
            overlaps = total(equations.comm, basis[:k] @ vector)
            vector, hessenberg[:k, k - 1] = vector - overlaps @ basis[:k], hessenberg[:k, k - 1] + overlaps
        hessenberg[k, k - 1] = np.sqrt(total(equations.comm, vector @ vector))
        basis[k] = vector / hessenberg[k, k - 1]
        vector = shift * equations.solve(equations.load(basis[k, :, None]), wall)[:, 0]
    values, vectors = np.linalg.eig(hessenberg[:-1, :-1])
    rates = shift * (1 - 1 / values[np.abs(hessenberg[-1, -2] * vectors[-1]) < RITZ_RESIDUAL * np.abs(values)])
    # Convection cannot amplify faster than that rate by much, so what lies beyond is rounding at infinity.
    return complex(max(rates[np.abs(rates) < LINEAR_SPEED * shift], key=np.real, default=-np.inf))
