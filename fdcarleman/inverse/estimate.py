"""What a stage of the solver finds, in viscous units."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fdcarleman.inverse.viscosity import Preference
from fdcarleman.observe.time_space import TimeSpace


@dataclass
class Estimate:
    """Fields are this rank's values at the nodes of `settings["degree"]`."""

    time: TimeSpace
    #: Coefficients of shape (nodes, time vectors, d).
    velocity: np.ndarray
    #: Coefficients of shape (nodes, N + 1).
    pressure: np.ndarray
    force: np.ndarray
    history: list[dict[str, Any]]
    #: Every setting as it was used, in types that JSON holds, and what the choices rested on.
    settings: dict[str, Any]
    converged: bool
    #: Why there is no fixed point. None if there is one, or if only `max_iterations` stopped a contraction.
    failure: str | None = None
    fit: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    #: The viscosity that it has, over that of its units.
    viscosity: float = 1.0
    #: What the data say of that viscosity; None where it was not asked.
    preference: Preference | None = None
    #: One beyond the tolerance, in the same units, that the data fit well.
    likelier_viscosity: float | None = None
    #: Whether the readings fit far better with the shear's sign changed.
    reversed_shear: bool = False
    #: Makes the standard deviations of the initial velocity and pressure.
    deviations: Callable[[], tuple[np.ndarray, np.ndarray]] | None = None
