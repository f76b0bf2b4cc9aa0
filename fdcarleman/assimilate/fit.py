"""How well each window fits: its reduced χ² under the errors that a sound rig and mesh are expected to have."""

from __future__ import annotations

from copy import copy
from typing import Any

import numpy as np
from scipy.special import chdtrc

from fdcarleman.assimilate.model import Model
from fdcarleman.assimilate.outlets import is_pumped
from fdcarleman.assimilate.signs import is_reversed
from fdcarleman.assimilate.window import Window
from fdcarleman.observe.model_error import CALIBRATED_GAIN, WORST_RIG, Calibration
from fdcarleman.observe.screening import MOST_NAMED
from fdcarleman.problem.check import MISFIT_ALLOWED, Fit, Misfit
from fdcarleman.problem.estimate import CUT_SHORT, INTERRUPTED
from fdcarleman.runtime.arrays import share
from fdcarleman.runtime.log import position

# In the check, the channels' errors are sized afresh so many times.
RESIZINGS = 3
# The test of the gains may warn of this share of the rigs whose gains scatter as much as is allowed.
FALSE_ALARMS = 0.05


def misfits(window: Window) -> tuple[dict[str, Misfit], dict[str, np.ndarray], dict[str, list[str]]]:
    """Return each observation's misfit, the squares of its channels, and the errors of calibration that fall short.

    The analysis lets the model error grow until it fits. Here that error is no larger than expected.
    """
    found, by_channel, unexplained = {}, {}, {}
    amplitudes = window.posterior.mean * ~window.controls.where(lambda block: block.is_error)
    for term in window.terms:
        likelihood, name = copy(term.likelihood), term.likelihood.moments.observation.name
        likelihood.weigh(np.r_[likelihood.expected[:-3], np.zeros(3)], coherent=False)
        signal = np.sum(likelihood.whitened(likelihood.moments.data[..., None]) ** 2)
        likelihood.weigh(np.r_[likelihood.expected[:-3], term.likelihood.sizes[-3:]], coherent=False)
        # Where the readings cannot tell the two apart, the model error has taken up a part of the channels' own.
        for _ in range(RESIZINGS * (name not in window.known.own)):
            left = likelihood.whitened(term.residual(window.posterior.mean))
            sizes = likelihood.likelier(*likelihood.score(left, left, 0 * left))
            likelihood.weigh(np.r_[likelihood.expected[:-3], sizes[-3:]], coherent=False)
        residual, count = likelihood.whitened(term.residual(amplitudes)), likelihood.count
        of_noise = np.sum(likelihood.whitener**2) * count / likelihood.moments.data.size
        found[name] = Misfit(float(np.sum(residual**2)), float(of_noise), count, float(signal))
        by_channel[name] = np.sum(residual.reshape(len(term.data), -1) ** 2, axis=1)
        seen, expected = (values[-3:] for values in likelihood.score(residual, residual, 0 * residual))
        # An error shows only if the worst rig's would change the misfit by more than one datum.
        is_short = (seen > MISFIT_ALLOWED * expected) & (np.square(WORST_RIG) * expected > 1) & likelihood.is_worst
        unexplained[name] = [kind for kind, short in zip(Calibration._fields, is_short, strict=True) if short]
    return found, by_channel, unexplained


def first_fit(window: Window) -> Fit:
    model = window.model
    parts, by_channel, unexplained = misfits(window)
    spread = model.equations.sizes(window.tangents[0].times(window.posterior.root))
    return Fit(
        {one.name: one.noise_level for one in model.observations},
        parts,
        float(share(np.linalg.norm(spread), window.size)) if model.experiment.readings.speeds[1].any() else 0.0,
        {name: sizes.calibration for name, sizes in window.known.errors.items()},
        unexplained,
        is_reversed(window.terms, window.controls),
        _worst(model, by_channel, count=3) if by_channel else "",
        is_pumped=is_pumped(window),
        has_scattered_taps="gain" not in window.stated and _has_scattered_taps(window),
    )


def _has_scattered_taps(window: Window) -> bool:
    """Tell by a χ² test whether the taps' gains scatter more than those of calibrated transducers."""
    if (errors := window.known.errors.get("p")) is None:
        return False
    freedom = window.model.experiment.readings.counts["p"] - 1
    return bool(chdtrc(freedom, freedom * (errors.calibration.gain / CALIBRATED_GAIN) ** 2) < FALSE_ALARMS)


class RecordFit:
    """The windows after the first are added, and those that do not fit are noted."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._later: list[Misfit] = []
        self._lost: list[list[Any]] = []

    def add(self, window: Window) -> None:
        parts, by_channel, _ = misfits(window)
        self._later.append(whole := Misfit.of(parts.values()))
        # Few readings scatter widely about what they are expected to leave.
        if whole.squares > MISFIT_ALLOWED * (np.sqrt(whole.expected) + np.sqrt(2)) ** 2:
            begin, end = self._model.experiment.clock(window.times[[window.first, -1]]).tolist()
            if not self._lost or self._lost[-1][1] < begin:
                self._lost.append([begin, end, {}])
            self._lost[-1][1], squares = end, self._lost[-1][2]
            squares |= {name: squares.get(name, 0) + values for name, values in by_channel.items()}

    def report(self) -> dict[str, Any] | None:
        """Return the result's `fit["record"]`, if there are later windows."""
        lost = [[begin, end] for begin, end, _ in self._lost]
        return (
            {"windows": len(self._later), "misfit": Misfit.of(self._later).share, "lost": lost} if self._later else None
        )

    def warnings(self, end: float, is_interrupted: bool) -> list[str]:
        named = [
            f"from t = {a:.6g} to {b:.6g}, worst in {_worst(self._model, squares)}" for a, b, squares in self._lost
        ]
        if len(named) > MOST_NAMED:
            named[MOST_NAMED:] = [f"and {len(named) - MOST_NAMED} more times"]
        found = [
            f"the flow is lost, so do not trust it then: it does not fit the readings {'; '.join(named)}. Check the "
            "sensors there, that no wall condition or force changes, and that the mesh resolves the flow"
        ] * bool(named)
        if end < self._model.experiment.readings.times[-1]:
            lost = "the flow is lost and cannot be run on (check the readings then, or use a finer mesh)"
            cause = INTERRUPTED if is_interrupted else lost
            found.append(f"{CUT_SHORT} t = {self._model.experiment.clock(end):.6g}, where {cause}")
        return found


def _worst(model: Model, squares: dict[str, np.ndarray], count: int = 1) -> str:
    """Name so many channels with the largest squares, of the observation that has the very largest."""
    name, scales = max(squares, key=lambda name: squares[name].max()), model.experiment.scales
    channels, observation = (
        np.argsort(-squares[name])[:count],
        next(one for one in model.observations if one.name == name),
    )
    if observation.position(0) is None:
        return f"channel {' and '.join(map(str, channels))} of {name}"
    places = (
        position(scales.centre + scales.length * np.asarray(observation.position(channel))) for channel in channels
    )
    return f"{name} at {' and '.join(dict.fromkeys(places))}"
