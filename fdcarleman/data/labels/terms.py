"""The terms in which a user gave the readings, so that they can be shown in those."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from fdcarleman.errors import InputError


class Term(NamedTuple):
    name: str
    unit: str = ""  # empty if none was stated
    factor: float = 1.0  # from our value to the user's


@dataclass(frozen=True)
class Labels:
    terms: Mapping[str, Term] = field(default_factory=dict)
    #: A name for each of the points, or none at all.
    sensors: tuple[str, ...] = ()

    def of(self, quantity: str) -> Term:
        return self.terms.get(quantity, Term(quantity))


def checked_labels(labels: Any, sensor_count: int) -> Labels:
    """Drop the sensors' names from the labels of a copy that has only some of the sensors."""
    if not isinstance(labels, Labels):
        raise InputError(f"labels must be those of other readings, not a {type(labels).__name__}")
    return labels if len(labels.sensors) in (0, sensor_count) else replace(labels, sensors=())
