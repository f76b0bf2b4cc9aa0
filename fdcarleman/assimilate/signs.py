"""The test for a wrong sign, which no control can mend, and which a gain would only hide."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy

import numpy as np

from fdcarleman.assimilate.analysis import Term, likeliest
from fdcarleman.assimilate.controls import Controls
from fdcarleman.observe.model_error import WORST_RIG


def is_reversed(terms: Sequence[Term], controls: Controls) -> bool:
    """Tell whether the fit is bad, and the flow that fits the shear alone runs against the taps."""
    named = {term.likelihood.moments.observation.name: term for term in terms}
    pair = [named[name] for name in ("du_dn", "p") if name in named]
    if len(pair) < 2 or max(np.median(term.likelihood.error_sizes.model) for term in pair) < WORST_RIG.gain:
        return False
    (shear, of_shear), (pressure, of_pressure) = (_as_expected(term, controls) for term in pair)
    fitted = of_pressure @ likeliest(of_shear.T @ of_shear, shear @ of_shear, controls.blocks, {}).mean
    return bool(fitted @ pressure < -np.linalg.norm(fitted) * np.linalg.norm(pressure) / 2)


def _as_expected(term: Term, controls: Controls) -> tuple[np.ndarray, np.ndarray]:
    """Return its data and its Jacobian by the flow's own controls, whitened by the errors that a sound rig has."""
    likelihood = copy(term.likelihood)
    likelihood.weigh(likelihood.expected)
    is_flow = (controls.row("log_viscosity") == 0) & (controls.row("log_gain") == 0)
    return likelihood.whitened(term.data[..., None])[:, 0], likelihood.whitened(term.jacobian) * is_flow
