"""What every reader of readings returns: arrays in SI, and what the file said of them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fdcarleman.data import plane
from fdcarleman.data.labels.names import Column, Rank, Vocabulary, how_to_name, how_to_state, letters, split_unit
from fdcarleman.data.labels.quantities import AXES, DEVIATIONS, READINGS, WALL_ONLY, WALL_TABLE, column_name, columns_of
from fdcarleman.data.labels.terms import Term
from fdcarleman.data.labels.units import PLACEHOLDER, Unit, required
from fdcarleman.data.schema import Fields, checked_noise, listed
from fdcarleman.errors import InputError

# Labels that may hold a quantity under a name that we do not know, and how many of them it takes.
_LOOK_ALIKE = {
    "tau": (re.compile(r"shear|stress|tau|τ|wss|du\W?_?d[a-z]", re.IGNORECASE), 1),
    "p": (re.compile(r"press|^tap|^p(?![a-z])", re.IGNORECASE), 1),
    "u": (re.compile(r"veloc|^[uv](?![a-z])", re.IGNORECASE), 2),
}
# Labels that may change what the readings mean, with what to do if they do.
_SUSPECTS = {
    r"flag|status|valid|mask|quality|error|fault|overr|overl|outlier|reject|nan\b|\bok\b": (
        "a flag: remove the readings that it marks as bad"
    ),
    r"time|zeit|temps|tiempo|date|clock|stamp|elapsed|sec|hour|minute|tick|frame|count|record|scan|^[mnuµ]s\b": (
        f"a clock or a counter: if the times should follow it, name it with {how_to_name('times')}"
    ),
}
_COMPONENT = re.compile(r"[:_ -][012uvwxyzXYZ]$|^[xyzXYZ][_ -]")


@contextmanager
def naming(path: object) -> Iterator[None]:
    """Say which file a refusal is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


@dataclass
class Source:
    fields: Fields
    units: dict[str, str] = field(default_factory=dict)  # the SI unit of each quantity whose unit is known
    foreign: dict[str, str] = field(default_factory=dict)  # the label of each that does not have our name
    ignored: list[str] = field(default_factory=list)
    openfoam: bool = False  # its stress has OpenFOAM's sign, and is kinematic unless in Pa
    may_be_flat: bool = False  # its writer gives three coordinates to a plane flow too
    notes: list[str] = field(default_factory=list)  # warnings for the user
    viscosity_refusal: str = ""  # why the viscosity that the file has is not taken
    terms: dict[str, Term] = field(default_factory=dict)  # the file's name and unit of each, with the factor from SI
    samples_cells: bool = False  # it is known to be from OpenFOAM's plain probes
    first_stamp: str = ""  # the clock time from which its times are counted
    order: np.ndarray | None = None  # the sensors in the order of their first rows, if the fields have another
    mixed: set[str] = field(default_factory=set)  # the quantities whose columns differ in their units

    @property
    def is_saved(self) -> bool:
        return bool(self.fields.keys() & {"format_version", "probes_version"})

    @property
    def of_wall(self) -> list[str]:
        """These readings can only be a wall's. OpenFOAM writes a stress of zero in the cells, which does not count."""
        return [name for name in WALL_ONLY if name in self.fields and plane.largest(self.fields[name])]

    def take(self, quantity: str, values: np.ndarray, unit_text: str | None) -> None:
        """Keep an array that has no label to give its unit."""
        label = self.foreign.get(quantity, "")
        unit = required(unit_text, WALL_TABLE[quantity].units, label or quantity) if unit_text else None
        self.fields[quantity] = unit.convert(values) if unit else values
        self.units |= {quantity: unit.si} if unit else {}
        self._name(quantity, label, unit)

    def take_times(self, times: np.ndarray, vocabulary: Vocabulary) -> None:
        """Keep times that come from outside the table, such as the numbers in the files' names."""
        self.fields["times"] = vocabulary.in_si("times", times)
        self.units |= {"times": "s"} if "times" in vocabulary.stated else {}

    def in_si(self, quantity: str, values: np.ndarray) -> np.ndarray:
        """Convert values that are in the unit which the file gives to a quantity."""
        if quantity in self.mixed:
            raise InputError(f"the columns of {quantity} differ in their units, so that of its noise is in doubt")
        factor = self.terms.get(quantity, Term(quantity)).factor
        return values if factor == 1 else values / factor

    def take_noise(self, noise: Mapping[str, Any] | None) -> None:
        """Keep a deviation for each sensor, in SI: the one stated in the file's terms, or else the file's own."""
        fields, found = self.fields, self.fields.get("noise", {})
        for name in DEVIATIONS.keys() & fields.keys():
            sizes = root_mean_square(fields.pop(name))
            # Other programs write zero where they have no estimate.
            found[DEVIATIONS[name]] = sizes if self.is_saved else np.where(sizes > 0, sizes, np.nan)
        names = self.reading_names
        for name, sizes in checked_noise(noise, list(names), len(fields["points"])).items():
            found[names[name]] = self.in_si(names[name], sizes)
        fields["noise"] = found

    @property
    def reading_names(self) -> dict[str, str]:
        """This gives the quantity for each name by which the user may know a reading."""
        held = [name for name in READINGS if name in self.fields]
        names = {self.terms[name].name: name for name in held if name in self.terms}
        names |= {f"{name}_pa": name for name in ("p", "dp_dn") if self.units.get(name, "").startswith("Pa")}
        return {name: name for name in held} | names

    def stack(self, columns: Mapping[str, np.ndarray], quantities: list[str]) -> None:
        """Make the fields from an array for each component."""
        vectors = [name for name in quantities if WALL_TABLE[name].vector]
        if missing := [column for name in vectors for column in columns_of(name, "xy") if column not in columns]:
            raise InputError(f"it lacks {', '.join(missing)}, though it has another component" + self.others)
        axes, self.fields["plane"] = dimension_of(columns, vectors)
        for name in quantities:
            parts = [columns[column] for column in columns_of(name, axes)]
            self.fields[name] = np.stack(parts, axis=-1) if name in vectors else parts[0]

    @property
    def others(self) -> str:
        """This ends a refusal with the labels that were not understood."""
        return f"; it has {listed(self.ignored)}, which fields= (--fields) can name" * bool(self.ignored)

    @property
    def warnings(self) -> list[str]:
        """The user is told the notes, and of every label that was ignored."""
        found, rest = list(self.notes), self.ignored
        for pattern, advice in _SUSPECTS.items():
            if suspects := [label for label in rest if re.search(pattern, label, re.IGNORECASE)]:
                found.append(f"ignoring {listed(suspects)}, though that looks like {advice}")
                rest = [label for label in rest if label not in suspects]
        return found + [f"ignoring {listed(rest)}"] * bool(rest)

    def _name(self, quantity: str, label: str, unit: Unit | None) -> None:
        name = _COMPONENT.sub("", split_unit(label)[0]) or quantity
        self.terms[quantity] = Term(name, unit.text, 1 / unit.factor) if unit else Term(name)

    def describe(self, columns: Mapping[str, Column], are_channels: bool = False) -> None:
        """Take the units and names from the columns that the fields were made of."""
        for quantity in dict.fromkeys(column.quantity for column in columns.values()):
            own = [column for column in columns.values() if column.quantity == quantity]
            if unit := common_unit(own):
                self.units[quantity] = unit
            self.mixed |= {quantity} if len({c.unit.factor if c.unit else 1 for c in own}) > 1 else set()
            if label := next((c.label for c in own if c.rank not in (Rank.OURS, Rank.OURS_WITH_SUFFIX)), None):
                self.foreign[quantity] = label
            # Channels, and the letters x, y or u, v, have no name in common.
            is_one_name = own[0].rank != Rank.LETTER and quantity != "points" and not are_channels
            self._name(quantity, self.foreign.get(quantity, "") if is_one_name else "", own[0].unit)
            if ambient := [c.label for c in own if c.rank == Rank.AMBIENT]:
                self.notes.append(f"{listed(ambient)} is read in atmospheres: leave it out if it is the air's pressure")
        self.openfoam |= self.foreign.get("tau", "").startswith("wallShearStress")
        self.may_be_flat |= self.openfoam or letters(self.foreign.get("points", "")).startswith("points")

    def refuse_look_alikes(self, named: Iterable[str]) -> None:
        """Refuse a file in which a quantity may be absent only because its name is unknown."""
        present = {*self.fields, *named}
        for quantity, (pattern, enough) in _LOOK_ALIKE.items():
            alike = list(filter(pattern.search, self.ignored))
            if len(alike) >= enough and not present & ({"tau", "du_dn"} if quantity == "tau" else {quantity}):
                what = "the shear (tau or du_dn)" if quantity == "tau" else quantity
                raise InputError(
                    f"{listed(alike)} may hold {what}, under a name that is not known: name it with "
                    f"{how_to_name(quantity)}, or do without it by {how_to_name(quantity, '')}"
                )

    def clear_placeholders(self) -> None:
        """Make missing what a solver or logger wrote for "no value", and drop the sensors that had only that."""
        count = len(self.fields["points"])
        marked, read = np.zeros(count, dtype=bool), np.zeros(count, dtype=bool)
        for name in READINGS.keys() & self.fields.keys():
            values = self.fields[name].reshape(len(self.fields["times"]), count, -1)
            absent = (np.abs(values) >= PLACEHOLDER) & np.isfinite(values)
            values[absent] = np.nan
            marked |= absent.any(axis=(0, 2))
            read |= ~np.isnan(values).all(axis=(0, 2))
        if not read.any():
            if marked.any():
                raise InputError("every reading is a placeholder such as -1e+300: no probe was found in the mesh")
        elif marked.any():
            self.notes.append(f"values beyond {PLACEHOLDER:g} are taken as missing {self.sensors_at(marked)}")
            self.fields = plane.of_sensors(self.fields, read | ~marked)

    def drop_unread(self) -> None:
        """Drop the points that have no reading, since PIV's masked vectors may lie outside the fluid."""
        readings = [self.fields[name] for name in READINGS if name in self.fields]
        read = ~np.isnan(np.dstack(readings)).all(axis=(0, 2))
        if read.any() and not read.all():
            self.notes.append(f"there is no reading {self.sensors_at(~read)}, and those are left out")
            self.fields = plane.of_sensors(self.fields, read)

    def sensors_at(self, chosen: np.ndarray) -> str:
        first = ", ".join(f"{x:g}" for x in self.fields["points"][chosen.argmax()])
        return f"at {chosen.sum()} of {len(chosen)} sensors, the first at ({first})"


def root_mean_square(deviations: np.ndarray) -> np.ndarray:
    """Combine deviations along the first axis, exactly where they are all the same. NaN marks those not given."""
    given = (deviations >= 0) & (deviations < PLACEHOLDER)
    sizes = np.where(given, deviations, np.nan)
    largest = np.fmax.reduce(sizes)
    shares = np.nansum((sizes / np.where(largest > 0, largest, 1)) ** 2, axis=0)
    return largest * np.sqrt(shares / np.maximum(given.sum(axis=0), 1))


def common_unit(columns: list[Column]) -> str | None:
    """Return the SI unit of one quantity's columns. One without a unit may stand only beside those in SI."""
    stated = [column.unit for column in columns if column.unit]
    if not stated:
        return None
    si = stated[0].si
    if any(unit.si != si for unit in stated) or (len(stated) < len(columns) and set(stated) != {Unit(si)}):
        raise InputError(
            f"the units of {listed([column.label for column in columns])} do not go together: give each its unit, "
            f"or state one for all with {how_to_state(columns[0].quantity, 'UNIT')}"
        )
    return si


def dimension_of(columns: Mapping[str, np.ndarray], vectors: list[str]) -> tuple[str, tuple[int, float] | None]:
    """Return the axes that these vectors' columns need, and the plane if a constant z was given with 2D vectors."""
    third = [column_name(quantity, "z") for quantity in vectors]
    if all(name in columns for name in third):
        return AXES, None
    x, z = (columns.get(axis, np.zeros(1)) for axis in "xz")
    extent = max(np.ptp(x), np.ptp(columns.get("y", x)))
    beyond = [
        name
        for quantity, name in zip(vectors, third, strict=True)
        if name != "z" and name in columns
        if not plane.is_negligible(columns[name], *(columns.get(column_name(quantity, a), 0) for a in "xy"))
    ]
    if beyond or not np.ptp(z) <= plane.FLATNESS * extent:
        missing = ", ".join(name for name in third if name not in columns)
        raise InputError(
            f"the header lacks {missing}, which 3D data need, and {(beyond or ['z'])[0]} shows them to be 3D"
        )
    return AXES[:2], (2, float(z[0])) if "z" in columns else None


def quantities_in(columns: Mapping[str, Column]) -> list[str]:
    """List the readings that have a column. One of du_dn wins over a stress that only has a likely name."""
    ranks = {column.quantity: column.rank for column in columns.values()}
    if "du_dn" in ranks and ranks.get("tau") == Rank.ALIAS:
        del ranks["tau"]
    return [name for name in READINGS if name in ranks]
