"""How well the windows fit, and when and where the flow was lost."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fdcarleman.flow.implicit import ORDER
from fdcarleman.inference.check import MISFIT_ALLOWED
from fdcarleman.inverse.experiment import Experiment
from fdcarleman.inverse.record.window import Window
from fdcarleman.observe.observation import Observation
from fdcarleman.observe.screening import MOST_NAMED
from fdcarleman.runtime.arrays import share


@dataclass
class UnfittedSpan:
    begin: float
    end: float
    #: For each observation, the squared misfit of each channel.
    misfits: dict[int, np.ndarray] = field(default_factory=dict)


class RecordFit:
    def __init__(self, experiment: Experiment, observations: Sequence[Observation]) -> None:
        self._experiment, self._observations = experiment, observations
        self._spans: list[UnfittedSpan] = []
        self._squares, self._windows = np.zeros(2), 0

    def add(self, window: Window) -> None:
        self._squares, self._windows = self._squares + window.squares(), self._windows + 1
        # Few readings scatter widely about what they are expected to leave.
        if window.excess <= MISFIT_ALLOWED * (1 + np.sqrt(2 / max(window.count, 1))) ** 2:
            return
        begin, end = window.times[[ORDER - 1, -1]]
        if not self._spans or self._spans[-1].end < begin:
            self._spans.append(UnfittedSpan(begin, end))
        span = self._spans[-1]
        span.end = end
        for k, squares in window.misfits().items():
            span.misfits[k] = span.misfits.get(k, 0) + squares

    def report(self) -> dict[str, Any]:
        lost = [[self.clock(span.begin), self.clock(span.end)] for span in self._spans]
        return {"windows": self._windows, "misfit": float(np.sqrt(share(*self._squares))), "lost": lost}

    def warnings(self) -> list[str]:
        named = [
            f"from t = {self.clock(span.begin):.6g} to {self.clock(span.end):.6g}, worst in {self._worst(span)}"
            for span in self._spans
        ]
        if len(named) > MOST_NAMED:
            named[MOST_NAMED:] = [f"and {len(named) - MOST_NAMED} more times"]
        return [
            f"the flow is lost, so do not trust it then: it does not fit the readings {'; '.join(named)}. Check the "
            "sensors there, that no wall condition or force changes, and that the mesh resolves the flow"
        ] * bool(named)

    def clock(self, t: float) -> float:
        """On the user's."""
        return float(self._experiment.problem.data.times[0] + self._experiment.scales.time * t)

    def _worst(self, span: UnfittedSpan) -> str:
        k = max(span.misfits, key=lambda k: span.misfits[k].max())
        observation, channel, scales = self._observations[k], span.misfits[k].argmax(), self._experiment.scales
        if (sensors := getattr(observation, "sensors", None)) is None:  # a user's own kind need not have places
            return f"channel {channel} of {observation.name}"
        point = scales.centre + scales.length * sensors.points[observation.places[channel]]  # type: ignore[attr-defined]
        return f"{observation.name} at ({', '.join(f'{x:.4g}' for x in point)})"
