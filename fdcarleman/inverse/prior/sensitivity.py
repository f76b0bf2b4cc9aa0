"""The viscosity and the shear's gain as further columns of the velocity step, with no new factorisation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fdcarleman.inference.parameters import SHEAR_GAIN, VISCOSITY, Parameter
from fdcarleman.inverse.carleman.algorithm import CarlemanPicard, Iterate
from fdcarleman.inverse.carleman.discrete.velocity import Targets
from fdcarleman.inverse.prior.step import EnrichedStep, enriched
from fdcarleman.observe.time_space import in_time


def parameter_columns(
    algorithm: CarlemanPicard, step: EnrichedStep, iterate: Iterate, parameters: Sequence[Parameter], from_stress: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The products for `Preference.of`, and the velocity's change for a unit relative change of each parameter.

    J is quadratic in the parameters once the flow is fitted afresh. `step` has the iterate's prior.
    """
    by_name = parameter_targets(algorithm, step, iterate, from_stress)
    columns = [by_name[parameter.name] for parameter in parameters]
    responses = [step.minimise_roughly(targets) for targets in columns]
    products = step.products([iterate.targets, *columns], [enriched(iterate.minimiser), *responses])
    # A gain's column favours a smaller flow, whose residual is smaller too, so it is no measure of the flow's error.
    changes = [-found.velocity * (p.name == VISCOSITY) for p, found in zip(parameters, responses, strict=True)]
    return products, np.stack(changes, axis=-1)


def parameter_targets(
    algorithm: CarlemanPicard, step: EnrichedStep, iterate: Iterate, from_stress: bool
) -> dict[str, Targets]:
    """What the targets lose for a unit change of each.

    With a viscosity of 1 + δ, a mode decays 1 + δ times as fast, with that many times the pressure, and the
    finite-element part has δΔW = δ(SW + s) more in its residual.
    """
    found, time = enriched(iterate.minimiser), algorithm.time
    W, source = found.finite_element_part, step.remaining(iterate.targets, found).source
    source += in_time(time.basis.S @ time.vectors, algorithm.spaces.broken_values(W))
    stretched = step.modes.stretched_targets(found.amplitudes)
    source += stretched.source
    shear = step.functional.shear.trace.read(W) + step.modes.targets(found.amplitudes).du_dn
    return {
        VISCOSITY: Targets(source, stretched.du_dn + from_stress * shear, probes=stretched.probes),
        SHEAR_GAIN: Targets(np.zeros(source.shape), shear),
    }
