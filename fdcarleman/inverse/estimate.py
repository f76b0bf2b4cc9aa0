"""What a stage of the solver finds, in viscous units."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fdcarleman.flow.conditions import Conditions
from fdcarleman.inference.check import Fit
from fdcarleman.inference.parameters import Parameter, Preference
from fdcarleman.inference.posterior import Posterior
from fdcarleman.inverse.experiment import Experiment
from fdcarleman.inverse.spread import Spread
from fdcarleman.observe.readings import CLOCK_ROUNDING, Readings
from fdcarleman.observe.steadiness import is_steady_after
from fdcarleman.observe.time_space import TimeSpace


@dataclass
class Rest:
    """The flow from the end of the first window on."""

    times: np.ndarray
    #: At each, the velocity's components and then the pressure, of shape (nodes, d + 1).
    fields: list[np.ndarray]
    #: Of the inflows that were not given, of shape (times, inlets).
    speeds: np.ndarray
    spreads: list[Spread]
    #: The result's `fit["record"]`.
    report: dict[str, Any]
    warnings: list[str]
    is_interrupted: bool
    #: The level of the pressure that the first window lacks, if the taps begin after it.
    earlier_level: float = 0.0


@dataclass
class Estimate:
    """Fields are this rank's values at the nodes of `settings["degree"]`, in the units of the `experiment`."""

    experiment: Experiment
    time: TimeSpace
    #: Coefficients of shape (nodes, time vectors, d).
    velocity: np.ndarray
    #: Coefficients of shape (nodes, N + 1).
    pressure: np.ndarray
    force: np.ndarray
    history: list[dict[str, Any]]
    #: The settings that were used, in types that JSON holds, and what the choices rested on.
    settings: dict[str, Any]
    #: The factors that it has on the given viscosity, shear and inflow. One that is absent is 1.
    factors: dict[str, float]
    #: The share of the readings by which its model may be off.
    model_error: float
    #: None unless it converged.
    fit: Fit | None = None
    #: Why there is no fixed point. None if there is one, or if only `max_iterations` stopped a contraction.
    failure: str | None = None
    warnings: list[str] = field(default_factory=list)
    #: What the data say of the factors; None where they were not asked.
    preference: Preference | None = None
    #: Factors beyond their tolerances, which the data fit well.
    likelier: dict[Parameter, float] = field(default_factory=dict)
    #: Whether the readings fit far better with the shear's sign changed.
    reversed_shear: bool = False
    #: Whether it had no way to find the steady flow that an unknown force drives.
    lacks_steady_flow: bool = False
    #: The wall conditions, if it has corrected the given ones.
    conditions: Conditions | None = None
    #: The amplitudes of the user's own unknowns.
    amplitudes: dict[str, list[float]] = field(default_factory=dict)
    #: Makes those of some instants of the first window, each after its time. The first is the initial state's.
    posterior: Callable[[], Iterator[tuple[float, Posterior]]] | None = None
    rest: Rest | None = None

    @property
    def end(self) -> float:
        """The last time that was fitted."""
        return float(self.rest.times[-1]) if self.rest else self.time.basis.T

    @property
    def last_time(self) -> float:
        """The last that has fields, on the user's clock: the record's end, if the flow stays as it is until then."""
        experiment, scales, times = self.experiment, self.experiment.scales, self.experiment.problem.data.times
        used = int(np.searchsorted((times - times[0]) / scales.time, self.end * (1 + CLOCK_ROUNDING), side="right"))
        if used < len(times) and not self.rest:
            record = Readings.of(experiment.problem.data, scales, horizon=np.inf)
            used = len(times) if is_steady_after(used, record, experiment.readings, experiment.screening) else used
        return float(times[used - 1])

    @property
    def initial_velocity(self) -> np.ndarray:
        return np.einsum("k,nkd->nd", self.time.start, self.velocity)
