"""How well a Carleman-Picard iterate agrees with the data, and the warnings when it cannot be trusted."""

from __future__ import annotations

from typing import Any

import numpy as np

from fdcarleman.inverse.carleman.algorithm import CarlemanPicard, Iterate
from fdcarleman.inverse.carleman.discrete.velocity import Targets
from fdcarleman.runtime.arrays import share
from fdcarleman.runtime.log import percent

# Shares, set between the sound cases and the contradictions in docs/results.md.
MISFIT_ALLOWED, DIVERGENCE_ALLOWED, UNCERTAINTY_ALLOWED = 0.05, 0.02, 0.3
# A coarse mesh multiplies the misfit allowed by at most this, or it would excuse anything.
MOST_ALLOWANCE = 3.0
# Moving the wall by a share of L changes the readings by about this many times that share.
WALL_SENSITIVITY = 5.0
# The share of the convective source that its discretisation leaves in the residual, and the most that this may
# excuse: a spurious flow has a large source too.
SOURCE_ERROR, MOST_SOURCE_ERROR = 0.01, 0.18
# This much of the steady flow counts towards the size, which keeps the divergence's share finite without a transient.
STEADY_SHARE = 0.3
# The shear has the wrong sign if changing it brings J down to this share.
REVERSED_GAIN = 0.5


def mesh_allowance(coarseness: float, wall_error: float) -> float:
    """The misfit that a mesh may leave of sound data."""
    return MISFIT_ALLOWED * min(coarseness, MOST_ALLOWANCE) + WALL_SENSITIVITY * wall_error


def misfits(algorithm: CarlemanPicard, iterate: Iterate, allowance: float) -> dict[str, Any]:
    """√J over the size of the signal; the part of it that noise explains; and how large it may be."""
    step, cauchy = algorithm.velocity_step, algorithm.cauchy
    signal = step.functional.shear_energy(cauchy.du_dn)
    noise = share(step.functional.shear_energy(cauchy.noise("du_dn", np.random.default_rng(0))), signal)
    source = max(step.functional.source_energy(step.remaining(iterate.targets, iterate.minimiser).source), 0)
    convection = SOURCE_ERROR * np.sqrt(share(source, signal))
    misfit = float(np.sqrt(share(algorithm.functional(iterate), signal)))
    # The pressure's noise is taken to add as much as the shear's, unless that leaves the misfit unexplained.
    allowances = [allowance, min(convection, MOST_SOURCE_ERROR), np.sqrt(2 * noise)]
    if misfit > np.linalg.norm(allowances):
        noise = max(noise, share(_of_pure_noise(algorithm), signal))
        allowances[-1] = np.sqrt(2 * noise)
    return {
        "noise": cauchy.noise_levels,
        "misfit": misfit,
        "misfit_from_noise": float(np.sqrt(noise)),
        "misfit_from_convection": float(convection),
        "misfit_allowed": float(np.linalg.norm(allowances)),
    }


def _of_pure_noise(algorithm: CarlemanPicard) -> float:
    """The least J for readings of nothing but noise."""
    cauchy, rng, spaces = algorithm.cauchy, np.random.default_rng(0), algorithm.spaces
    no_source = spaces.broken_values(np.zeros((spaces.size, algorithm.time.basis.N + 1)))
    pressure = algorithm.pressure_step.solve(no_source, cauchy.noise("p", rng), cauchy.noise("dp_dn", rng))
    return _least(algorithm, Targets(spaces.gradient(pressure), cauchy.noise("du_dn", rng)))


def shear_is_reversed(algorithm: CarlemanPicard) -> bool:
    """Whether the first, linear, step fits far better with the shear's sign changed, and perhaps that of dp_dn too."""
    cauchy, spaces = algorithm.cauchy, algorithm.spaces
    rest = algorithm.start(np.zeros((spaces.size, algorithm.time.size, spaces.dimension)))
    turned = algorithm.pressure_step.solve(rest.G, cauchy.p, -cauchy.dp_dn)
    sources = rest.targets.source, rest.targets.source + spaces.gradient(turned - rest.pressure)
    changed = min(_least(algorithm, Targets(source, -cauchy.du_dn, algorithm.lifting)) for source in sources)
    return changed < REVERSED_GAIN * _least(algorithm, rest.targets)


def _least(algorithm: CarlemanPicard, targets: Targets) -> float:
    return algorithm.velocity_step.value(targets, algorithm.solve_velocity(targets))


def divergence(
    algorithm: CarlemanPicard, velocity: np.ndarray, solenoidal: np.ndarray, coarseness: float, noise: float
) -> dict[str, float]:
    """The share of the transient that is not divergence-free, and how large it may be.

    It is small only if pressure and shear agree. A coarse mesh adds to it, at one order less than to the misfit.
    """
    norm = algorithm.spaces.norm
    size = np.hypot(norm(velocity[:, 1:]), STEADY_SHARE * norm(velocity[:, 0]))
    return {
        "divergence": float(share(norm((solenoidal - velocity)[:, 1:]), size)),
        "divergence_allowed": float(np.hypot(DIVERGENCE_ALLOWED * np.sqrt(min(coarseness, MOST_ALLOWANCE)), noise / 2)),
    }


def contradictions(fit: dict[str, Any]) -> list[str]:
    """The signs, among these figures, that the data contradict the model."""
    signs = []
    if fit["misfit"] > fit["misfit_allowed"]:
        signs.append(
            f"the misfit is {percent(fit['misfit'])} of the signal, where {percent(fit['misfit_allowed'])} is allowed"
        )
    if fit.get("divergence", 0) > fit.get("divergence_allowed", 0):
        signs.append(f"{percent(fit['divergence'])} of the fitted flow is not divergence-free")
    return signs


def fit_warnings(fit: dict[str, Any]) -> list[str]:
    if signs := contradictions(fit):
        return [
            f"poor fit: the data contradict the model ({'; '.join(signs)}), so do not trust this result. Check the "
            "viscosity, the units, that normals point out of the fluid, that the force is steady, and that the mesh "
            "fits the wall and resolves the flow"
        ]
    if fit.get("uncertainty", 0) > UNCERTAINTY_ALLOWED:
        return [
            f"the readings leave {percent(fit['uncertainty'])} of the initial velocity open: "
            "use more sensors or more times, and see initial_velocity_std"
        ]
    return []
