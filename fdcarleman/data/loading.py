"""From a file, and what the user says of it, to the arguments of BoundaryData or Probes."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fdcarleman.data import plane, storage, timeline
from fdcarleman.data.labels.names import FieldNames, Vocabulary, how_to_name
from fdcarleman.data.labels.quantities import READINGS, WALL_ONLY
from fdcarleman.data.labels.statements import vocabulary_of
from fdcarleman.data.pascals import SIGNS, to_kinematic
from fdcarleman.data.schema import Fields, check_versions, listed, positive_number, single_number
from fdcarleman.data.solvers import openfoam
from fdcarleman.data.source import Source
from fdcarleman.errors import InputError


@contextmanager
def naming(path: object) -> Iterator[None]:
    """Say which file a refusal is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


@dataclass(frozen=True)
class Loading:
    """The arguments of `load`."""

    viscosity: float | None = None
    density: float | None = None
    sensors: str | os.PathLike[str] | None = None
    fields: FieldNames | None = None
    units: Mapping[str, str] | None = None
    stress_on: str | None = None
    time_step: float | None = None
    instant: float | None = None
    #: Whether they are said of several files, each of which takes only what it has a use for.
    shared: bool = False

    def __post_init__(self) -> None:
        for name in ("viscosity", "density", "time_step", "instant"):
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, (single_number if name == "instant" else positive_number)(name, given))
        self.vocabulary(inside=False)
        if not isinstance(self.sensors, str | os.PathLike | None):
            kind = type(self.sensors).__name__
            raise InputError(f"sensors must be the path of a table of positions, not a {kind}")
        if self.stress_on not in (None, *SIGNS):
            raise InputError(f"stress_on must be 'wall' or 'fluid', but is {self.stress_on!r}")

    def vocabulary(self, inside: bool) -> Vocabulary:
        return vocabulary_of(self.fields, self.units, self.time_step, inside, self.shared)

    def source(self, path: Path, inside: bool) -> Source:
        """What the file holds, under the names of readings `inside` the fluid or of those on the wall."""
        source = storage.read(path, None if self.sensors is None else Path(self.sensors), self.vocabulary(inside))
        is_changed = self.shared and source.is_saved and (self.fields or self.units)
        return Loading().source(path, inside) if is_changed else source

    def _of_use(self, source: Source) -> Loading:
        """A file that `save` wrote needs nothing said of it."""
        if source.is_saved:
            return Loading(self.viscosity)
        times = source.fields.get("times")
        are_numbers = times is not None and "times" not in source.units and (times == np.rint(times)).all()
        return replace(
            self,
            fields={name: given for name, given in (self.fields or {}).items() if not given or name in source.fields},
            units={name: unit for name, unit in self.vocabulary(False).stated.items() if name in source.fields},
            stress_on=self.stress_on if "tau" in source.fields and not source.openfoam else None,
            time_step=self.time_step if are_numbers else None,
            instant=self.instant if times is None else None,
            shared=False,
        )

    def arguments(self, source: Source, path: Path, inside: bool) -> Fields:
        """Those of Probes, or else of BoundaryData."""
        if self.shared:
            return self._of_use(source).arguments(source, path, inside)
        check_versions(source.fields)
        is_saved = source.is_saved
        if inside:
            self._require_probes(source)
        else:
            self._require_wall(source)
        source.fields = {name: value for name, value in source.fields.items() if not name.endswith("_version")}
        if absent := [quantity for quantity in self.vocabulary(inside).stated if quantity not in source.fields]:
            raise InputError(f"a unit is given for {absent[0]}, but the file holds no {absent[0]}")
        if self.time_step:
            timeline.apply_step(source, self.time_step)
        if not is_saved:  # what we saved holds only what it was given
            source.clear_placeholders()
            if inside:
                source.drop_unread()
            if "times" not in source.units and not self.time_step:
                timeline.refuse_dates(source.fields["times"])
            source.notes += timeline.gap_notes(source.fields["times"])
        if source.openfoam and not inside:
            openfoam.clear_false_stress(source)
        fields = self._kinematic(source)
        place = [fields.pop(name, None) for name in ("plane_axis", "plane_position")]
        if any(value is not None for value in place):
            fields["plane"] = tuple(single_number("plane_axis and plane_position", value) for value in place)
        if source.may_be_flat and fields["points"].shape[1] == 3 and (axes := plane.flat_axes(fields)):
            fields = plane.without_axis(fields, axes[0])
        source.log_notes(path)
        return fields

    def _kinematic(self, source: Source) -> Fields:
        if self.viscosity:
            source.units.pop("viscosity", None)
            source.fields.pop("exact_viscosity", None)
        source.fields |= {name: given for name in ("viscosity", "density") if (given := getattr(self, name))}
        fields = to_kinematic(source, self.stress_on)
        if source.viscosity_refusal and "viscosity" not in fields:
            source.notes.append(f"no viscosity is taken, since {source.viscosity_refusal}")
        if self.viscosity and fields.keys() >= {"du_dn", "stress_viscosity"}:
            earlier = positive_number("stress_viscosity", fields["stress_viscosity"])
            if earlier != self.viscosity:
                fields |= {"du_dn": fields["du_dn"] * earlier / self.viscosity, "stress_viscosity": self.viscosity}
        return fields

    def _require_wall(self, source: Source) -> None:
        if "probes_version" in source.fields:
            raise InputError("it holds probes inside the fluid, which Probes.load reads")
        if self.instant is not None:
            raise InputError("instant= (--instant) is only for probes inside the fluid")
        source.refuse_look_alikes(self.vocabulary(inside=False).fields)
        if not source.fields.keys() & {"du_dn", "tau", "p"}:
            raise InputError(
                f"there is neither shear (du_dn, tau or wallShearStress) nor pressure (p){_others(source)}"
                + "; a velocity inside the fluid is for Probes.load (--probes)" * ("u" in source.fields)
            )

    def _require_probes(self, source: Source) -> None:
        fields = source.fields
        if "format_version" in fields:
            raise InputError("it holds readings on the wall, which BoundaryData.load reads")
        if of_wall := source.of_wall:
            raise InputError(
                f"it holds {of_wall[0]}, which only a wall has: BoundaryData.load reads that, and "
                f"{how_to_name(of_wall[0], '')} leaves it out"
            )
        for name in (*WALL_ONLY, "stress_viscosity"):  # OpenFOAM's stress is zero in the cells
            fields.pop(name, None)
        source.refuse_look_alikes([*self.vocabulary(inside=True).fields, "tau"])
        if not fields.keys() & READINGS.keys():
            raise InputError(f"there is neither velocity (u) nor pressure (p){_others(source)}")
        if "u" in fields and np.isnan(fields["u"]).all(axis=(0, 1)).any():  # a component that was not read may be large
            source.may_be_flat = False
        if self.instant is not None:
            if "times" in fields or self.time_step:
                raise InputError("instant= (--instant) is only for one table without a time, and without a time step")
            fields["times"], source.units["times"] = np.array([self.instant]), "s"
        elif "times" not in fields:
            raise InputError(
                f"it has no time: give that of its one instant by instant= (--instant), or name the column with "
                f"{how_to_name('times')}"
            )


def _others(source: Source) -> str:
    return f"; it has {listed(source.ignored)}, which fields= (--fields) can name" * bool(source.ignored)
