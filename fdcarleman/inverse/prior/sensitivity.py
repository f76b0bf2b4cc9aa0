"""The viscosity as one more column of the velocity step, with no new factorisation."""

from __future__ import annotations

import numpy as np

from fdcarleman.inverse.carleman.algorithm import CarlemanPicard, Iterate
from fdcarleman.inverse.carleman.discrete.velocity import Targets
from fdcarleman.inverse.prior.step import EnrichedStep, enriched
from fdcarleman.inverse.viscosity import Preference
from fdcarleman.observe.time_space import in_time


def viscosity_column(
    algorithm: CarlemanPicard, step: EnrichedStep, iterate: Iterate, from_stress: bool
) -> tuple[Preference, np.ndarray]:
    """What the data prefer, and the velocity's change for a unit relative change. `step` has the iterate's prior."""
    columns = _columns(algorithm, step, iterate, from_stress)
    # J is quadratic in both unknowns once the flow is fitted afresh.
    responses = [step.minimise_roughly(targets) for targets in columns]
    J = step.products([iterate.targets, *columns], [enriched(iterate.minimiser), *responses])
    return Preference.beside_calibration(J[0, 1:], J[1:, 1:], J[0, 0], step.data_count), -responses[0].velocity


def _columns(algorithm: CarlemanPicard, step: EnrichedStep, iterate: Iterate, from_stress: bool) -> list[Targets]:
    """What the targets lose for a unit change of the viscosity, and for one of the shear's calibration.

    With a viscosity of 1 + δ, a mode decays 1 + δ times as fast, with that many times the pressure, and the
    finite-element part has δΔW = δ(SW + s) more in its residual.
    """
    found, time = enriched(iterate.minimiser), algorithm.time
    W, source = found.finite_element_part, step.remaining(iterate.targets, found).source
    source += in_time(time.basis.S @ time.vectors, algorithm.spaces.broken_values(W))
    stretched = step.modes.stretched_targets(found.amplitudes)
    source += stretched.source
    shear = step.functional.shear.read(W) + step.modes.targets(found.amplitudes).du_dn
    return [Targets(source, stretched.du_dn + from_stress * shear), Targets(np.zeros(source.shape), shear)]
