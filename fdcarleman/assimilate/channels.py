"""The errors of each channel's gain, place and offset, from window to window.

They last, so they must not be learnt afresh in each window, where they would average away. The first window has them
in its likelihood. Afterwards they are part of the state, and drift slowly.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fdcarleman.assimilate.analysis import Gaussian, Term
from fdcarleman.assimilate.likelihood import DRIFT, OwnErrors


class ChannelErrors(NamedTuple):
    """They are `own` + `shared` · ξ, where ξ are a window's carried amplitudes. Arrays start with (channels, kinds)."""

    own: OwnErrors
    shared: np.ndarray


def carried_on(
    last: ChannelErrors | None, term: Term | None, posterior: Gaussian, rows: slice, leading: np.ndarray
) -> ChannelErrors:
    """Return them after a window, for the next one, which carries the `leading` columns of this posterior's root.

    `rows` are those of the amplitudes that the `last` errors share. There is no term if the channels read nothing.
    """
    if last:
        mean, covariance = last.own.mean + last.shared @ posterior.mean[rows], last.own.covariance
        root, drift = last.shared @ posterior.root[rows], last.own.drift
    else:
        assert term is not None
        covariance = term.likelihood.calibration_covariance
        mean, root, drift = np.zeros(covariance.shape[:2]), np.zeros(1), DRIFT**2 * covariance
    if term:
        likelihood = term.likelihood
        shapes = likelihood.whitener @ likelihood.calibration
        gain = covariance @ shapes.swapaxes(1, 2)
        left, slopes = (
            likelihood.whitened(moments).reshape(*shapes.shape[:2], -1)
            for moments in (term.residual(posterior.mean), term.jacobian)
        )
        mean, root = mean + (gain @ left)[..., 0], root - gain @ slopes @ posterior.root
        covariance = covariance - gain @ gain.swapaxes(1, 2)
    shared = root @ leading
    rest = root @ root.swapaxes(1, 2) - shared @ shared.swapaxes(1, 2)
    return ChannelErrors(OwnErrors(mean, covariance + rest + drift, drift), shared)
