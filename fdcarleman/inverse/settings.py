"""What a user may set. None leaves a value to the solver, which reports its choice."""

from __future__ import annotations

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from ..basis import LARGEST_ORDER
from ..checks import real_number, whole_number
from ..errors import InputError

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

    method: str = "force-prior"
    residual: str = "auto"
    degree: int | None = None
    N: int | None = None
    time_vectors: int | None = None
    modes: int | None = None
    epsilon: float | None = None
    prior_order: float | None = None
    prior_rate: float | None = None
    data_weight: float | None = None
    force_weight: float | None = None
    carleman_form: str | None = None
    carleman_lambda: float | None = None
    carleman_beta: float | None = None
    carleman_centre: Sequence[float] | None = None
    max_iterations: int | None = None
    tolerance: float | None = None

    @classmethod
    def checked(cls, given: dict[str, Any]) -> Settings:
        known = [field.name for field in fields(cls)]
        for name in given.keys() - known:
            close = difflib.get_close_matches(name, known, 1)
            raise InputError(f"there is no setting {name!r}" + (f"; did you mean {close[0]!r}?" if close else ""))
        settings = cls(**{name: _checked(name, value) for name, value in given.items() if value is not None})
        for name in FORCE_PRIOR_ONLY:
            if settings.method == "paper" and getattr(settings, name) is not None:
                raise InputError(f"{name} belongs to the force-prior method, and has no meaning in the paper's")
        return settings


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
