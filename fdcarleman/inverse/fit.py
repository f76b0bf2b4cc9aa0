"""How well a result agrees with the data, and the warning when the data contradict the model."""

from __future__ import annotations

from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from .picard import Iterate, PicardMap
from .prior import Prior

# Shares of the signal, set between the sound cases and the contradictions in docs/results.md.
MISFIT_ALLOWED, DIVERGENCE_ALLOWED = 0.05, 0.02
# A coarse mesh multiplies the misfit allowed by at most this.
MOST_ALLOWANCE = 3.0
# Moving the wall by a share of L changes the readings by about this many times that share.
WALL_SENSITIVITY = 5.0
# The share of the convective source that its own discretisation leaves in the residual.
SOURCE_ERROR = 0.01


@PETSc.Log.EventDecorator("fdc_fit")
def misfits(picard: PicardMap, iterate: Iterate, prior: Prior | None) -> dict[str, float]:
    """√J over the size of the signal; the part of it that noise explains; and how large it may be."""
    ops = picard.operators
    weight = ops.settings.data_weight
    signal = max(weight * ops.weighting.energy(picard.wall.du_dn), 1e-300)
    noise = weight * ops.weighting.energy(picard.wall.noise("du_dn", np.random.default_rng(0))) / signal
    source = ops.functional.source_energy(picard.remainder_targets(iterate).source) / signal
    allowed = MISFIT_ALLOWED * min(ops.plan.coarseness, MOST_ALLOWANCE) + WALL_SENSITIVITY * ops.plan.wall_error
    return {
        "misfit": float(np.sqrt(max(picard.functional(iterate, prior), 0) / signal)),
        "misfit_from_noise": float(np.sqrt(noise)),
        "misfit_allowed": float(np.sqrt(allowed**2 + 2 * noise + SOURCE_ERROR**2 * max(source, 0))),
    }


def assess(
    picard: PicardMap, iterate: Iterate, prior: Prior | None, returned: np.ndarray
) -> tuple[dict[str, Any], list[str]]:
    """Figures of the fit, and warnings. `returned` is the velocity after its projection onto zero divergence."""
    spaces = picard.operators.spaces
    fit: dict[str, Any] = {"noise": picard.wall.noise_levels, **misfits(picard, iterate, prior)}
    signs = []
    if fit["misfit"] > fit["misfit_allowed"]:
        signs.append(f"the misfit is {fit['misfit']:.1%} of the signal, where {fit['misfit_allowed']:.1%} is allowed")
    if prior is not None:
        # Nothing holds the divergence at zero after the start, unless the pressure readings agree with the shear.
        change = spaces.norm((returned - iterate.velocity)[:, 1:])
        size = np.hypot(spaces.norm(iterate.velocity[:, 1:]), 0.3 * spaces.norm(iterate.velocity[:, 0]))
        fit["divergence"] = float(change / max(size, 1e-300))
        if fit["divergence"] > np.hypot(DIVERGENCE_ALLOWED, fit["misfit_from_noise"] / 2):
            signs.append(f"{fit['divergence']:.1%} of the fitted flow is not divergence-free")
    fit["consistent"] = not signs
    if not signs:
        return fit, []
    return fit, [
        f"poor fit: the data contradict the model ({'; '.join(signs)}), so do not trust this result. Check the "
        "viscosity, the units, that normals point out of the fluid, that the force is steady, and that the mesh fits "
        "the wall and resolves the flow"
    ]
