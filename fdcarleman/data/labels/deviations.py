"""Columns that hold the standard deviation of a reading, such as p_std, sigma_u or a bare "uncertainty"."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from fdcarleman.data.labels import units
from fdcarleman.data.labels.names import Column, Rank, Vocabulary, split_unit
from fdcarleman.data.labels.quantities import READINGS

_WORD = re.compile(
    r"(?i)(?:(?:standard|std?)\W?_?(?:deviation|dev|error|err|uncertainty)|std|sigma|σ|uncertainty|spread|noise|±"
    r"|(?<![a-z])(?:deviation|sd|sem|unc)(?![a-z]))"
)


def deviation_columns(
    labels: Sequence[str], unit_row: Sequence[str], columns: Mapping[str, Column], vocabulary: Vocabulary
) -> dict[str, Column]:
    """Find the unused columns that can be the deviation of just one quantity. One without a unit has its reading's."""
    readings = [column for column in columns.values() if column.quantity in READINGS]
    used, found = {column.position for column in columns.values()}, {}
    for at, label in enumerate(labels):
        name, text = split_unit(label)
        if at in used or not _WORD.search(name):
            continue
        rest, text = _WORD.sub("", name).strip(" _-.:()"), units.plain(text or "".join(unit_row[at : at + 1]))
        named = vocabulary.match(rest) or vocabulary.match(f"{rest} x")
        named = named if named and named.quantity in READINGS else None
        if not named:  # whatever stands beside the word can only be a unit, as in std_Pa
            text = text or rest
        elif named.unit:
            text = named.unit
        owners = {}
        for own in readings if named or rest in ("", text) else ():
            unit = units.find(text, (own.unit.si,)) if text and own.unit else own.unit
            if (not named or named.quantity == own.quantity) and (unit or not text):
                owners[own.quantity] = unit
        for quantity, unit in owners.items() if len(owners) == 1 else ():
            found[f"{quantity}_noise {at}"] = Column(at, label, f"{quantity}_noise", Rank.ALIAS, unit)
    return found
