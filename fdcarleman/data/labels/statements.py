"""What the user says of a file's names and units, checked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from fdcarleman.data.labels import units
from fdcarleman.data.labels.names import FieldNames, Vocabulary
from fdcarleman.data.labels.quantities import PROBE_TABLE, STATABLE, WALL_TABLE
from fdcarleman.errors import InputError


def vocabulary_of(
    fields: FieldNames | None, stated: Mapping[str, str] | None, time_step: float | None, inside: bool, optional: bool
) -> Vocabulary:
    names, unit_texts = _by_quantity("fields", fields), _by_quantity("units", stated)
    for quantity, given in names.items():
        are_components = isinstance(given, Sequence) and len(given) in (2, 3) and WALL_TABLE[quantity].vector
        if given is not None and not (
            given and (isinstance(given, str) or (are_components and all(isinstance(one, str) for one in given)))
        ):
            components = ", the names of its components," * WALL_TABLE[quantity].vector
            raise InputError(f"fields[{quantity!r}] must be a name{components} or None, but is {given!r}")
    for quantity, text in unit_texts.items():
        units.required(str(text), WALL_TABLE[quantity].units, quantity)
    return Vocabulary(PROBE_TABLE if inside else WALL_TABLE, names, unit_texts, time_step, inside, optional)


def _by_quantity(argument: str, given: Mapping | None) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{argument} must be a dict with quantities as its keys, not a {type(given).__name__}")
    named = {"times" if key in ("t", "time") else key: value for key, value in (given or {}).items()}
    if unknown := [key for key in named if key not in STATABLE]:
        raise InputError(f"{argument} has the key {unknown[0]!r}, which is not one of {', '.join(STATABLE)}")
    return named
