"""Numbers that were given, and that the data may correct by a factor: when they do, and what is left uncertain."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Protocol, TypeVar

import numpy as np

from fdcarleman.inference.check import GROSS_MISFIT, MISFIT_ALLOWED, Fit
from fdcarleman.inference.evidence import deviance
from fdcarleman.observe.tolerances import FAINT_SHARE

# A number is moved, or a further step taken, only if that removes this share of the squared misfit. The model's own
# errors are correlated, so far less would pass a test that took them for noise.
CLEAR_GAIN = 0.05
# The flow does not amplify an error of its inflow as it does one of the viscosity, so a false move does less harm.
CLEAR_INFLOW_GAIN = CLEAR_GAIN / 25
# A change below this share of a flow or of a number is small: the linear model holds over it.
SMALL_STEP = 0.1
# A change of either above this share is past the linear model's reach.
LONGEST_STEP = 0.35
# No loop that corrects something and fits again goes round more often. A factor of ten takes this many such steps.
MOST_REFITS = 7

VISCOSITY = "viscosity"
SHEAR_GAIN = "shear_gain"
INFLOW = "inflow"


@dataclass(frozen=True)
class Parameter:
    name: str
    #: The share by which it may be corrected.
    tolerance: float
    #: The share by which it is commonly off. Of two numbers that the data cannot tell apart, the looser one leads.
    spread: float
    #: The share of the squared misfit that moving it must remove.
    clear_gain: float = CLEAR_GAIN
    #: The name of a parameter that its error would pass for. Whenever that one is moved, this one is fitted too.
    mimics: str | None = None

    def allows(self, factor: float) -> bool:
        """Whether the given and the corrected value differ by no more than the tolerance, as a share of either."""
        return 1 - min(factor, 1 / factor) <= self.tolerance


@dataclass(frozen=True)
class Preference:
    """What one Gauss-Newton step in the parameters would do, with the flow fitted afresh."""

    parameters: Sequence[Parameter]
    #: The factors on the given values: now, and after the step. A parameter that the data do not call for returns to 1.
    current: np.ndarray
    wanted: np.ndarray
    #: The share of the squared misfit that the step would leave.
    remaining: float
    #: A square root of the covariance of the parameters' relative errors.
    root: np.ndarray

    @classmethod
    def of(
        cls,
        parameters: Sequence[Parameter],
        current: np.ndarray,
        products: np.ndarray,
        count: int,
        least_variance: float = 0.0,
    ) -> Preference:
        """For `count` data whose squared misfit after relative changes δ is (1, −δ) · products · (1, −δ).

        Each set of parameters is tried as the one that was given wrongly. A member must earn its place.
        """
        misfit, slopes, curvatures = products[0, 0], products[0, 1:], products[1:, 1:]
        spreads, back = np.array([p.spread for p in parameters]), -np.log(current)
        gains = np.array([p.clear_gain for p in parameters])
        if not misfit > 0:
            return cls(parameters, current, current, 1.0, np.zeros((len(current), 0)))

        def left(change: np.ndarray) -> float:
            return float(misfit - 2 * slopes @ change + change @ curvatures @ change)

        def variance(change: np.ndarray) -> float:
            return max(left(change) / count, least_variance)

        def with_prior(change: np.ndarray) -> np.ndarray:
            """Curvatures with a prior in which one spread costs a clear gain, to hold what the data barely show."""
            return curvatures + np.diag(gains * count * variance(change) / spreads**2)

        def changes(moved: np.ndarray, of: np.ndarray = curvatures) -> np.ndarray:
            change = back.copy()
            change[moved] += np.linalg.lstsq(of[np.ix_(moved, moved)], (slopes - curvatures @ back)[moved])[0]
            return change

        def cautious(moved: np.ndarray) -> np.ndarray:
            return changes(moved, with_prior(changes(moved)))

        def cost(moved: np.ndarray) -> float:
            change = cautious(moved)
            price = np.sum(gains * moved * (1 + np.abs(change - back) / spreads))
            return float(deviance(left(change), count, least_variance) / count + price)

        choices = product((False, True), repeat=len(parameters))
        moved = min((np.array(chosen, dtype=bool) for chosen in choices), key=cost)
        names = [p.name for p, is_moved in zip(parameters, moved, strict=True) if is_moved]
        # One that only comes along has its spread as a prior, or noise would move it far where the data barely show it.
        along = ~moved & np.array([p.mimics in names for p in parameters], dtype=bool)
        moved |= along
        change = changes(moved, curvatures + np.diag(along * variance(changes(moved)) / spreads**2))
        wanted = np.where(moved, current * np.exp(change.clip(-LONGEST_STEP, LONGEST_STEP)), 1.0)

        # A moved parameter is known to within the least change that would be clear. A held one is known to within its
        # scatter and the change that was not made, and takes the moved ones along.
        root = np.zeros((len(back), len(back)))
        for k, parameter in enumerate(parameters):
            joint = moved | (np.arange(len(back)) == k)
            column = np.linalg.pinv(with_prior(change) * np.outer(joint, joint), hermitian=True)[k]
            spread = np.sqrt(variance(change) * max(column[k], 0) * (gains[k] * count if moved[k] else 1))
            unmade = 0.0 if moved[k] else cautious(joint)[k]
            if column[k] > 0:
                root[:, k] = column / column[k] * min(np.hypot(unmade, spread), parameter.tolerance)
        return cls(parameters, current, wanted, left(change) / misfit, root)

    @property
    def settled(self) -> bool:
        return bool(np.all(np.abs(np.log(self.wanted / self.current)) < FAINT_SHARE))

    @property
    def beyond(self) -> dict[Parameter, float]:
        """The wanted factors that are beyond their tolerances."""
        return {
            p: float(factor) for p, factor in zip(self.parameters, self.wanted, strict=True) if not p.allows(factor)
        }

    def by_name(self, values: np.ndarray) -> dict[str, float]:
        return {parameter.name: float(value) for parameter, value in zip(self.parameters, values, strict=True)}


def listed(factors: Mapping[str, float]) -> str:
    return ", ".join(f"{name.replace('_', ' ')} × {factor:.4g}" for name, factor in factors.items())


def with_gain(model_error: float, factors: Mapping[str, float]) -> float:
    """The model's error, and that of sharing a gain between the shear and the pressure."""
    return float(np.hypot(model_error, np.log(factors.get(SHEAR_GAIN, 1.0))))


class Fitted(Protocol):
    @property
    def fit(self) -> Fit | None: ...

    @property
    def preference(self) -> Preference | None: ...


T = TypeVar("T", bound=Fitted)


def corrected(held: T, refit: Callable[[T, Mapping[str, float]], T | None]) -> tuple[T, dict[Parameter, float]]:
    """Gauss-Newton steps in the parameters. `refit` fits the flow again at other factors, or fails with None.

    Returns:
        The fit to keep, and the likelier factors if they are beyond a tolerance. That fit is `held` unless the steps
        settle within the tolerances, on a fit that passes the check.
    """
    current: T | None = held
    for _ in range(MOST_REFITS + 1):
        if current is None or (fit := current.fit) is None or (preference := current.preference) is None:
            break
        beyond = preference.beyond
        if preference.settled:
            return (held, {}) if fit.contradictions else (held if beyond else current, beyond)
        if fit.excess * preference.remaining > GROSS_MISFIT and preference.remaining > 1 / MISFIT_ALLOWED:
            break  # they would neither make a fit nor come much nearer to one
        if any(not parameter.tolerance for parameter in beyond):
            return held, beyond
        current = refit(current, preference.by_name(preference.wanted))
    return held, {}
