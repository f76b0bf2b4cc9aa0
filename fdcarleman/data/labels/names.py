"""Which quantity a column or an array holds, by its label and by what the user says of it."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from fdcarleman.data.labels import units
from fdcarleman.data.labels.quantities import AXES, Quantity, column_name
from fdcarleman.data.schema import listed
from fdcarleman.errors import InputError

FieldNames = Mapping[str, str | Sequence[str] | None]

_UNIT_IN_BRACKETS = re.compile(r"(.+?)\s*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))\W*")
_UNIT_SEPARATOR = re.compile(r"[\s_/,]+(?:in[\s_]+)?")
_NUMBERED = re.compile(r"(.+)[:_ \[(]([012])[\])]?")
_LIKE_TIME = re.compile(r"time|zeit|temps|tiempo|date|clock|stamp|elapsed|sec", re.IGNORECASE)


class Rank(IntEnum):
    """Of two labels for one column, the lower rank is taken."""

    NAMED_EXACTLY = 0
    NAMED = 1
    OURS = 2
    OURS_WITH_SUFFIX = 3
    ALIAS = 4
    AMBIENT = 5
    CAPITAL_T = 6
    LETTER = 7


# Units that are also words: p_bar may be a mean, and p_atm is more often the air's pressure than a reading.
_ALSO_WORDS = {"bar": Rank.ALIAS, "atm": Rank.AMBIENT}


class Match(NamedTuple):
    rank: Rank
    quantity: str
    column: str
    unit: str = ""


class Column(NamedTuple):
    position: int
    label: str
    quantity: str
    rank: Rank
    unit: units.Unit | None


def letters(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def split_unit(label: str) -> tuple[str, str]:
    """Split a label into a name and the unit in brackets after it. The index in P(1) is part of the name."""
    label = re.sub(r"\(([^()]+)\)\s*\[\1\]$", r"[\1]", label[:100].strip("\ufeff "))  # DynamicStudio's x (mm)[mm]
    match = _UNIT_IN_BRACKETS.fullmatch(label)
    return (match[1], unit) if match and not (unit := match[2] or match[3] or "").isdigit() else (label, "")


def with_unit(label: str, unit: str | None) -> str:
    """Add to a label the unit that its file gives elsewhere, unless it has one."""
    return f"{label} [{unit}]" if unit and not split_unit(label)[1] else label


class Vocabulary:
    """These are the labels that one kind of file may have, with what the user says of its names, units and times."""

    def __init__(
        self,
        quantities: Mapping[str, Quantity],
        fields: FieldNames | None = None,
        stated: Mapping | None = None,
        time_step: float | None = None,
        inside: bool = False,
        optional: bool = False,
        instant: float | None = None,
    ) -> None:
        self.quantities, self.fields, self.stated = quantities, dict(fields or {}), dict(stated or {})
        self.time_step, self.instant = time_step, instant
        #: Whether the readings are of probes inside the fluid, which need not read every component.
        self.inside = inside
        #: Whether a name in `fields` may be another file's, so that the usual names serve in its absence.
        self.optional = optional
        self._spellings: dict[str, Match] = {}
        self._exact: dict[str, Match] = {}
        for key, quantity in quantities.items():
            if key not in self.fields or (optional and self.fields[key]):
                for rank, names in ((Rank.ALIAS, quantity.aliases), (Rank.OURS, quantity.names)):
                    for name, unit in map(split_unit, names):
                        self._learn(name, Match(rank, key, key, unit))
                for axis, letter in zip(AXES, quantity.letters, strict=False):
                    self._spellings[letter] = Match(Rank.LETTER, key, column_name(key, axis))
                    for name in quantity.aliases:  # as in "Velocity u"
                        self._spellings[name + letter] = Match(Rank.ALIAS, key, column_name(key, axis))
        for key, given in self.fields.items():
            if isinstance(given, str):
                self._learn(split_unit(given)[0], Match(Rank.NAMED, key, key))
                if not quantities[key].vector:
                    self._exact[given] = Match(Rank.NAMED_EXACTLY, key, key)
            elif given:
                for axis, name in zip(AXES, given, strict=False):
                    self._exact[name] = Match(Rank.NAMED_EXACTLY, key, column_name(key, axis))

    def _learn(self, name: str, match: Match) -> None:
        if not self.quantities[match.quantity].vector:
            self._spellings[letters(name)] = match
            return
        for axis in AXES:
            for spelling in (letters(name) + axis, axis + letters(name)):
                self._spellings[spelling] = match._replace(column=column_name(match.quantity, axis))

    def match(self, label: str, counted_from_zero: bool = True) -> Match | None:
        """Say what one label means, whatever stands beside it."""
        name, unit = split_unit(label)
        if label in self._exact:  # the brackets may be part of the name, as in Shear[i]
            return self._exact[label]._replace(unit=unit if len(unit) > 1 or unit in "smh" else "")
        if re.search(r"\|.+\|", name) and name not in self._exact:  # a magnitude, as in Velocity |V|
            return None
        found = self._exact.get(name) or self.by_name(name, counted_from_zero)
        found = found or self.by_name(
            re.sub(r" [\[(]1[\])]$", "", name), counted_from_zero
        )  # the unit of a pure number
        if found:
            return found._replace(unit=unit if units.plain(unit) else found.unit)
        for gap in _UNIT_SEPARATOR.finditer(name) if not unit else ():  # as in Time_s and x/mm
            found, suffix = self.by_name(name[: gap.start()], counted_from_zero), name[gap.end() :]
            allowed = self.quantities[found.quantity].units if found else ()
            for spelling in (suffix, suffix.replace("_", "/")):
                if found and units.find(spelling, allowed):
                    # p_Pa gives way to p. But Time_s is as likely the time as t is.
                    gives_way = found.rank == Rank.OURS and found.quantity != "times"
                    rank = Rank.OURS_WITH_SUFFIX if gives_way else found.rank
                    if found.rank > Rank.NAMED:
                        rank = _ALSO_WORDS.get(spelling.lower(), rank)
                    return found._replace(rank=rank, unit=spelling)
        return None

    def by_name(self, name: str, counted_from_zero: bool) -> Match | None:
        found = self._spellings.get(letters(name))
        if not found and counted_from_zero and (numbered := _NUMBERED.fullmatch(name)):
            found = self._spellings.get(letters(numbered[1]) + AXES[int(numbered[2])])
        return found._replace(rank=Rank.CAPITAL_T) if found and name == "T" and found.rank == Rank.OURS else found

    def in_si(self, quantity: str, values: np.ndarray) -> np.ndarray:
        """Convert values that have no label, and so no unit but the one that the user states."""
        stated = self.stated.get(quantity)
        return units.required(stated, self.quantities[quantity].units, quantity).convert(values) if stated else values

    def select(
        self, labels: Sequence[str], unit_row: Sequence[str] = (), title_units: Mapping[str, str] | None = None
    ) -> dict[str, Column]:
        """Choose the columns to use. `title_units` serve, by quantity, those that have no unit of their own."""
        row = dict(enumerate(unit_row))
        numbered = [_NUMBERED.fullmatch(split_unit(label)[0]) for label in labels]
        from_zero = {found[1] for found in numbered if found and found[2] == "0"}  # u_1, u_2 could be x, y or y, z
        matches = {
            position: found
            for position, (label, number) in enumerate(zip(labels, numbered, strict=True))
            if (found := self.match(label, bool(number and number[1] in from_zero)))
        }
        matches = {
            at: found
            for at, found in matches.items()
            if found.rank != Rank.CAPITAL_T or self._is_time(at, labels, matches, row.get(at, ""))
        }
        chosen = self._without_rivals(matches, labels, row)
        for key, given in self.fields.items():
            if given and not self.optional and all(found.quantity != key for found in chosen.values()):
                kind = "vector" if self.quantities[key].vector else "scalar"
                raise InputError(f"there is no {kind} {given!a} to take as {key}; there are {listed(list(labels))}")
        for at, found in chosen.items():
            if not found.unit and not units.plain(row.get(at, "")):
                row[at] = (title_units or {}).get(found.quantity, "")
        return {
            found.column: Column(
                at, labels[at], found.quantity, found.rank, self._unit(found, labels[at], row.get(at, ""))
            )
            for at, found in chosen.items()
        }

    def _without_rivals(
        self, matches: dict[int, Match], labels: Sequence[str], row: dict[int, str]
    ) -> dict[int, Match]:
        """Keep the best label for each column, and refuse a tie. Of two times, the finer may be a fraction."""
        texts = {at: units.plain(found.unit or row.get(at, "")) for at, found in matches.items()}
        known = {at: units.find(texts[at], self.quantities[found.quantity].units) for at, found in matches.items()}
        clocks = [at for at, found in matches.items() if found.column == "times" and found.rank > Rank.NAMED]
        factors = {(known[at] or units.Unit("s")).factor: at for at in clocks}
        if len(clocks) == len(factors) == 2 and known[at := factors[min(factors)]]:
            matches[at] = matches[at]._replace(quantity="fraction", column="fraction")

        def standing(at: int) -> tuple:
            """Put a length before a grid index, whatever their names, and a known unit before pixels."""
            found = matches[at]
            is_bare = found.quantity == "points" and not known[at]
            return found.rank > Rank.NAMED, is_bare, found.rank, bool(texts[at] and not known[at])

        best: dict[str, int] = {}
        for at in sorted(matches, key=standing):
            found = matches[at]
            if (
                (other := best.setdefault(found.column, at)) != at
                and standing(other) == standing(at)
                and found.column != "step"
            ):
                raise InputError(
                    f"{self.shown(found.column)} appears twice, as {listed([labels[other], labels[at]])}: "
                    f"remove one, or name the right one with {how_to_name(found.quantity)}"
                )
        return {at: matches[at] for at in sorted(best.values())}

    def shown(self, column: str) -> str:
        return "the time" if column == "times" else f"the column {column}"

    def _is_time(self, position: int, labels: Sequence[str], matches: dict[int, Match], row_unit: str) -> bool:
        """Take T for the time if it has such a unit or no rival, since it is as often a temperature."""
        if (unit := units.plain(split_unit(labels[position])[1]) or units.plain(row_unit)) != "":
            return units.find(unit, ("s",)) is not None
        unknown = [
            label for at, label in enumerate(labels) if label and (at not in matches or matches[at].quantity == "date")
        ]
        in_capitals = all(split_unit(labels[at])[0][:1].isupper() for at in matches)
        return not unknown or (in_capitals and not any(map(_LIKE_TIME.search, unknown)))

    def _unit(self, found: Match, label: str, row_unit: str) -> units.Unit | None:
        allowed = self.quantities[found.quantity].units
        texts = [self.stated[found.quantity]] if found.quantity in self.stated else [found.unit, row_unit]
        if found.quantity == "times":  # the form of a clock is no unit
            texts = [text for text in texts if not re.search(r"(?i)h:m|m:s|^(TS|UTC|GMT)$", text)]
        read = {units.required(text, allowed, ascii(label[:40])) for text in texts if allowed and units.plain(text)}
        if len(read) > 1:
            raise InputError(
                f"{label[:40]!a} is in {found.unit!a} by its name, but in {row_unit!a} by the row of units"
            )
        return read.pop() if read else None


def component_label(array_name: str, index: int) -> str:
    """Label a component of a vector as ParaView does."""
    name, unit = split_unit(array_name)
    return f"{name}:{index}" + (f" [{unit}]" if unit else "")


def how_to_name(quantity: str, name: str = "NAME") -> str:
    return f"fields={{{quantity!r}: {name or None!r}}} (--fields {quantity}={name})"


def how_to_state(quantity: str, unit: str) -> str:
    return f"units={{{quantity!r}: {unit!r}}} (--units {quantity}={unit})"
