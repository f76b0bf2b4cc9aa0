"""What a user may set, and the checks on it."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from fdcarleman.basis import LARGEST_ORDER
from fdcarleman.checks import real_number, whole_number
from fdcarleman.errors import InputError

CHOICES = {
    "method": ("force-prior", "paper"),
    "residual": ("auto", "interior-penalty", "projected"),
    "carleman_form": ("scaled", "literal"),
}
RANGES = {
    "degree": (2, 12),
    "N": (1, LARGEST_ORDER),
    "time_vectors": (2, LARGEST_ORDER + 1),
    "modes": (1, 2000),
    "max_iterations": (1, 10_000),
}
POSITIVE = ("epsilon", "data_weight", "force_weight", "prior_order", "carleman_beta", "tolerance")
NOT_NEGATIVE = ("prior_rate", "carleman_lambda")
FORCE_PRIOR_ONLY = ("force_weight", "modes", "prior_order", "prior_rate")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """docs/interface.md explains each of these. All but `carleman_centre` are dimensionless."""

    method: str
    residual: str
    degree: int
    N: int
    data_weight: float
    carleman_form: str
    carleman_lambda: float
    carleman_beta: float
    carleman_centre: tuple[float, ...]
    max_iterations: int
    tolerance: float
    # The paper's method has neither of these.
    force_weight: float = 0.0
    modes: int = 0
    # None leaves these to the data.
    time_vectors: int | None = None
    epsilon: float | None = None
    prior_order: float | None = None
    prior_rate: float | None = None


def checked(given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that were given a value, each of its proper type."""
    known = [field.name for field in fields(Settings)]
    if unknown := sorted(given.keys() - known):
        close = difflib.get_close_matches(unknown[0], known, 1)
        raise InputError(f"there is no setting {unknown[0]!r}" + (f"; did you mean {close[0]!r}?" if close else ""))
    values = {name: _checked(name, value) for name, value in given.items() if value is not None}
    if values.get("method") == "paper" and (foreign := [name for name in FORCE_PRIOR_ONLY if name in values]):
        raise InputError(f"{foreign[0]} belongs to the force-prior method, and has no meaning in the paper's")
    return values


def _checked(name: str, value: Any) -> Any:
    if name in CHOICES:
        if not isinstance(value, str) or value not in CHOICES[name]:
            raise InputError(f"{name} must be one of {', '.join(map(repr, CHOICES[name]))}, not {value!r}")
        return value
    if name in RANGES:
        return whole_number(name, value, *RANGES[name])
    if name in POSITIVE:
        return real_number(name, value, above=0)
    if name in NOT_NEGATIVE:
        if real_number(name, value) < 0:
            raise InputError(f"{name} must not be negative, but is {value!r}")
        return float(value)
    try:
        return tuple(real_number(name, x) for x in value)
    except TypeError:
        raise InputError(f"{name} must be a point, not {value!r}") from None
