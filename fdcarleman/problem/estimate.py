"""What the paper's method or the smoother finds, in viscous units."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fdcarleman.flow.conditions import Conditions
from fdcarleman.flow.frames import Frames
from fdcarleman.problem.check import Fit
from fdcarleman.problem.experiment import Experiment

# These are the given numbers that the readings may correct by a factor.
VISCOSITY, SHEAR_GAIN, INFLOW = "viscosity", "shear_gain", "inflow"

# The warnings of a result that stops short of its readings start with these words, and may end with these.
CUT_SHORT, INTERRUPTED = "the result ends at", "the run was interrupted"


@dataclass(frozen=True)
class Spread:
    """These are a flow's standard deviations, at the times of `fields`. Older saved results lack the later parts."""

    fields: Frames
    #: Those of `WallIntegrals` on `all_tags`.
    integrals: np.ndarray | None = None
    #: Those of the wall shear stress at some points, of shape (times, points, d).
    wall_points: np.ndarray | None = None
    stresses: np.ndarray | None = None
    #: The leading columns of a square root of the pressure's covariance, and then the deviation that they leave.
    pressure_root: Frames | None = None


@dataclass
class Estimate:
    """The pressure lacks the gauge and the gravity that were taken off the readings, and so does the force."""

    experiment: Experiment
    frames: Frames
    force: np.ndarray
    history: list[dict[str, Any]]
    #: The settings that were used, in types that JSON holds, and what the choices rested on.
    settings: dict[str, Any]
    #: None unless it converged.
    fit: Fit | None = None
    #: Why it did not converge. It is None too if only `max_iterations` stopped a contraction.
    failure: str | None = None
    warnings: list[str] = field(default_factory=list)
    factors: dict[str, float] = field(default_factory=lambda: dict.fromkeys((VISCOSITY, SHEAR_GAIN, INFLOW), 1.0))
    #: For each factor that was not held.
    factor_deviations: dict[str, float] = field(default_factory=dict)
    #: The wall conditions, if it has corrected the given ones.
    conditions: Conditions | None = None
    #: Those of the user's own unknowns.
    amplitudes: dict[str, list[float]] = field(default_factory=dict)
    deviations: Spread | None = None
    #: The result's `fit["record"]`, if the record has several windows.
    record: dict[str, Any] | None = None
    is_interrupted: bool = False
    #: The patterns that the equations allow the pressure, with a row for each sensor.
    tap_patterns: np.ndarray | None = None
    #: What the smoother needs to go on from the last frame.
    handover: dict[str, Any] | None = None
