"""A flow as fields that multiply functions of time."""

from __future__ import annotations

from dataclasses import dataclass

import firedrake as fd
import numpy as np

from fdcarleman.basis import TimeBasis
from fdcarleman.checks import real_number, time_tolerance
from fdcarleman.errors import InputError


@dataclass(frozen=True)
class Expansion:
    """The flow as Σ_k coefficient_k(x) · (time function)_k((t − start) / unit)."""

    #: Coefficients of shape (time vectors, d), on the columns of `time_vectors`.
    velocity: fd.Function
    #: Coefficients of shape (N + 1,), on the Ψ_n themselves. `gauge` is added to their sum.
    pressure: fd.Function
    gauge: float
    basis: TimeBasis
    time_vectors: np.ndarray
    start: float
    unit: float
    #: The last time for which there are fields. Past the basis's own window, the flow is steady unless a rest follows.
    end: float

    @property
    def degree(self) -> int:
        return int(self.velocity.ufl_element().degree())

    def functions(self, t: float) -> np.ndarray:
        """The Ψ_n at a time on the user's clock."""
        return self.basis(np.clip((self.checked(t) - self.start) / self.unit, 0, self.basis.T))

    def checked(self, t: float) -> float:
        t = real_number("t", t)
        slack = time_tolerance(self.start, self.end)
        if not self.start - slack <= t <= self.end + slack:
            raise InputError(
                f"t = {t:.12g} is outside the reconstruction, from {self.start:.12g} to {self.end:.12g}; "
                "forecast continues the flow"
            )
        return t
