"""How well a result agrees with the data, and the warnings when it cannot be trusted."""

from __future__ import annotations

from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.inverse.picard import Iterate, PicardMap
from fdcarleman.inverse.prior import Prior

# Shares, set between the sound cases and the contradictions in docs/results.md.
MISFIT_ALLOWED, DIVERGENCE_ALLOWED, UNCERTAINTY_ALLOWED = 0.05, 0.02, 0.3
# A coarse mesh multiplies the misfit allowed by at most this.
MOST_ALLOWANCE = 3.0
# Moving the wall by a share of L changes the readings by about this many times that share.
WALL_SENSITIVITY = 5.0
# The share of the convective source that its discretisation leaves in the residual, and the most that this may
# excuse: a spurious flow has a large source too.
SOURCE_ERROR, MOST_SOURCE_ERROR = 0.01, 0.18


def misfits(picard: PicardMap, iterate: Iterate, prior: Prior | None) -> dict[str, float]:
    """√J over the size of the signal; the part of it that noise explains; and how large it may be."""
    ops, signal = picard.operators, _signal(picard)
    noise = ops.weighting.energy(picard.wall.noise("du_dn", np.random.default_rng(0))) * ops.settings.data_weight
    source = max(ops.functional.source_energy(picard.remainder_targets(iterate).source), 0)
    allowances = [
        MISFIT_ALLOWED * min(ops.plan.coarseness, MOST_ALLOWANCE) + WALL_SENSITIVITY * ops.plan.wall_error,
        np.sqrt(2 * noise / signal),
        min(SOURCE_ERROR * np.sqrt(source / signal), MOST_SOURCE_ERROR),
    ]
    return {
        "misfit": float(np.sqrt(max(picard.functional(iterate, prior), 0) / signal)),
        "misfit_from_noise": float(np.sqrt(noise / signal)),
        "misfit_allowed": float(np.linalg.norm(allowances)),
    }


@PETSc.Log.EventDecorator("fdc_fit")
def assess(
    picard: PicardMap, iterate: Iterate, prior: Prior | None, returned: np.ndarray
) -> tuple[dict[str, Any], list[str]]:
    """Figures of the fit, and warnings. `returned` is the velocity after its projection onto zero divergence."""
    ops, spaces = picard.operators, picard.operators.spaces
    fit: dict[str, Any] = {"noise": picard.wall.noise_levels, **misfits(picard, iterate, prior)}
    signs, warnings = [], []
    if fit["misfit"] > fit["misfit_allowed"]:
        signs.append(f"the misfit is {fit['misfit']:.1%} of the signal, where {fit['misfit_allowed']:.1%} is allowed")
    if prior is not None and ops.priors is not None:
        # Nothing holds the divergence at zero after the start, unless the pressure readings agree with the shear.
        # The steady part's divergence does not count, and that part only keeps the share finite in a steady flow.
        change = spaces.norm((returned - iterate.velocity)[:, 1:])
        size = np.hypot(spaces.norm(iterate.velocity[:, 1:]), 0.3 * spaces.norm(iterate.velocity[:, 0]))
        fit["divergence"] = float(change / max(size, 1e-300))
        if fit["divergence"] > np.hypot(DIVERGENCE_ALLOWED, fit["misfit_from_noise"] / 2):
            signs.append(f"{fit['divergence']:.1%} of the fitted flow is not divergence-free")

        deviation = fit["misfit"] * np.sqrt(_signal(picard) / picard.data_count)
        start = spaces.norm(np.einsum("k,nkd->nd", ops.time.start, returned))
        fit["uncertainty"] = float(deviation * ops.priors.spread(prior) / max(start, 1e-300))
        if fit["uncertainty"] > UNCERTAINTY_ALLOWED and not signs:
            warnings.append(
                f"the readings leave {fit['uncertainty']:.0%} of the initial velocity open: "
                "use more sensors or more times, and see initial_velocity_std"
            )
    fit["consistent"] = not signs
    if signs:
        warnings.append(
            f"poor fit: the data contradict the model ({'; '.join(signs)}), so do not trust this result. Check the "
            "viscosity, the units, that normals point out of the fluid, that the force is steady, and that the mesh "
            "fits the wall and resolves the flow"
        )
    return fit, warnings


def _signal(picard: PicardMap) -> float:
    """The data term of J at rest."""
    ops = picard.operators
    return max(ops.settings.data_weight * ops.weighting.energy(picard.wall.du_dn), 1e-300)
