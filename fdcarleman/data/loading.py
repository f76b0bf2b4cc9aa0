"""From a file, and what the user says of it, to the arguments of BoundaryData or Probes."""

from __future__ import annotations

import logging
import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdcarleman.data import plane, storage, timeline
from fdcarleman.data.labels.names import FieldNames, Vocabulary, how_to_name
from fdcarleman.data.labels.quantities import PROBE_TABLE, READINGS, STATABLE, WALL_ONLY, WALL_TABLE
from fdcarleman.data.labels.units import required
from fdcarleman.data.openfoam.wall_stress import clear_false_stress
from fdcarleman.data.pascals import SIGNS, to_kinematic
from fdcarleman.data.schema import Fields, per_sensor, positive_number, single_number
from fdcarleman.data.source import Source, naming
from fdcarleman.errors import InputError


@dataclass(frozen=True)
class Loading:
    """These are the arguments of `load`, checked."""

    viscosity: float | None = None
    density: float | None = None
    sensors: str | os.PathLike[str] | None = None
    fields: FieldNames | None = None
    units: Mapping[str, str] | None = None
    stress_on: str | None = None
    time_step: float | None = None
    instant: float | None = None
    noise: Mapping[str, ArrayLike] | None = None
    lag: ArrayLike | None = None
    #: Whether they are said of several files, each of which takes only what it has a use for.
    shared: bool = False

    def __post_init__(self) -> None:
        for name in ("viscosity", "density", "time_step", "instant"):
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, (single_number if name == "instant" else positive_number)(name, given))
        for name in ("fields", "units"):
            object.__setattr__(self, name, _by_quantity(name, getattr(self, name)))
        if not isinstance(self.sensors, str | os.PathLike | None):
            kind = type(self.sensors).__name__
            raise InputError(f"sensors must be the path of a table of positions, not a {kind}")
        if self.stress_on not in (None, *SIGNS):
            raise InputError(f"stress_on must be 'wall' or 'fluid', but is {self.stress_on!r}")

    def vocabulary(self, inside: bool) -> Vocabulary:
        table = PROBE_TABLE if inside else WALL_TABLE
        return Vocabulary(table, self.fields, self.units, self.time_step, inside, self.shared, self.instant)

    def load(self, kind: Any, path: str | os.PathLike[str], inside: bool) -> Any:
        with naming(path):
            return kind(**self.arguments(self.source(Path(path), inside), Path(path), inside))

    def source(self, path: Path, inside: bool) -> Source:
        """Read a file under the names of readings `inside` the fluid or of those on the wall."""
        source = storage.read(path, None if self.sensors is None else Path(self.sensors), self.vocabulary(inside))
        is_changed = self.shared and source.is_saved and (self.fields or self.units)
        return Loading().source(path, inside) if is_changed else source

    def _of_use(self, source: Source, inside: bool) -> Loading:
        """Keep those of the shared arguments that apply to one file. One that `save` wrote needs none."""
        times = source.fields.get("times")
        noise = {name: sizes for name, sizes in (self.noise or {}).items() if name in source.reading_names}
        if source.is_saved:
            return Loading(self.viscosity, noise=noise, lag=self.lag)
        are_numbers = times is not None and "times" not in source.units and (times == np.rint(times)).all()
        return replace(
            self,
            fields={name: given for name, given in (self.fields or {}).items() if not given or name in source.fields},
            units={name: unit for name, unit in self.vocabulary(False).stated.items() if name in source.fields},
            stress_on=self.stress_on if "tau" in source.fields and not source.openfoam else None,
            time_step=self.time_step if are_numbers else None,
            instant=self.instant if times is None and inside else None,
            noise=noise,
            shared=False,
        )

    def arguments(self, source: Source, path: Path, inside: bool) -> Fields:
        """Return the arguments of Probes if the readings are `inside` the fluid, and otherwise of BoundaryData."""
        if self.shared:
            return self._of_use(source, inside).arguments(source, path, inside)
        is_saved = source.is_saved
        if inside:
            self._require_probes(source)
        else:
            self._require_wall(source)
        if absent := [quantity for quantity in self.vocabulary(inside).stated if quantity not in source.fields]:
            raise InputError(f"a unit is given for {absent[0]}, but the file holds no {absent[0]}")
        if self.time_step:
            _number_steps(source, self.time_step)
        is_steady = "times" not in source.fields
        source.fields.setdefault("times", np.zeros(1))
        self._take_noise_and_lag(source, is_steady)
        if not is_saved:  # what we saved holds only what it was given
            source.clear_placeholders()
            if inside:
                source.drop_unread()
            if "times" not in source.units and not self.time_step:
                timeline.refuse_dates(source.fields["times"])
            source.notes += timeline.gap_notes(source.fields["times"])
        if source.openfoam and not inside:
            clear_false_stress(source)
        fields = self._kinematic(source)
        place = [fields.pop(name, None) for name in ("plane_axis", "plane_position")]
        if any(value is not None for value in place):
            fields["plane"] = tuple(single_number("plane_axis and plane_position", value) for value in place)
        if source.may_be_flat and fields["points"].shape[1] == 3 and (axes := plane.flat_axes(fields)):
            fields = plane.without_axis(fields, axes[0])
        if is_steady:
            fields |= {name: fields[name][0] for name in READINGS if name in fields} | {"times": None}
        warnings = tuple(f"{path}: {note}" for note in source.warnings)
        mpi = sys.modules.get("mpi4py.MPI")  # reading a file must not start MPI
        for warning in warnings if mpi is None or not mpi.Is_initialized() or mpi.COMM_WORLD.rank == 0 else ():
            logging.getLogger("fdcarleman").warning("%s", warning)
        return fields | {"warnings": warnings}

    def _take_noise_and_lag(self, source: Source, is_steady: bool) -> None:
        """Take them in the file's units. A list of either follows the file's rows, and the sensors then do too."""
        source.take_noise(None)
        stated = [self.lag, *(self.noise.values() if isinstance(self.noise, Mapping) else ())]
        is_listed = any(isinstance(sizes, Sequence | np.ndarray) for sizes in stated)
        if source.order is not None and (is_steady or is_listed):
            source.fields = plane.of_sensors(source.fields, source.order)
        source.take_noise(self.noise)
        if self.lag is not None:
            lag = per_sensor("lag", self.lag, len(source.fields["points"]))
            is_named = "times" in source.terms
            source.fields["lag"] = (
                source.in_si("times", lag) if is_named else self.vocabulary(False).in_si("times", lag)
            )
        elif "lag" in source.fields:
            source.fields["lag"] = np.nan_to_num(source.fields["lag"], posinf=np.inf)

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
                fields["noise"] |= {q: y * earlier / self.viscosity for q, y in fields["noise"].items() if q == "du_dn"}
        return fields

    def _require_wall(self, source: Source) -> None:
        if "probes_version" in source.fields:
            raise InputError("it holds probes inside the fluid, which Probes.load reads")
        if self.instant is not None:
            raise InputError("instant= (--instant) is only for probes inside the fluid")
        source.refuse_look_alikes(self.vocabulary(inside=False).fields)
        if not source.fields.keys() & {"du_dn", "tau", "p"}:
            raise InputError(
                f"there is neither shear (du_dn, tau or wallShearStress) nor pressure (p){source.others}"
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
            raise InputError(f"there is neither velocity (u) nor pressure (p){source.others}")
        if "u" in fields and np.isnan(fields["u"]).all(axis=(0, 1)).any():  # a component that was not read may be large
            source.may_be_flat = False
        if self.instant is not None:
            if "times" in fields or self.time_step:
                raise InputError("instant= (--instant) is only for one table without a time, and without a time step")
            fields["times"], source.units["times"] = np.array([self.instant]), "s"


def _by_quantity(argument: str, given: Mapping | None) -> dict[str, Any]:
    """Check the names or the units that the user states."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{argument} must be a dict with quantities as its keys, not a {type(given).__name__}")
    named = {"times" if key in ("t", "time") else key: value for key, value in (given or {}).items()}
    for key, value in named.items():
        if key not in STATABLE:
            raise InputError(f"{argument} has the key {key!r}, which is not one of {', '.join(STATABLE)}")
        is_vector = WALL_TABLE[key].vector
        are_components = is_vector and isinstance(value, Sequence) and len(value) in (2, 3)
        if argument == "units":
            required(str(value), WALL_TABLE[key].units, key)
        elif value is not None and not all(
            one and isinstance(one, str) for one in (value if are_components else [value])
        ):
            components = ", the names of its components," * is_vector
            raise InputError(f"fields[{key!r}] must be a name{components} or None, but is {value!r}")
    return named


def _number_steps(source: Source, time_step: float) -> None:
    """Turn the numbers of steps into times."""
    if (numbers := source.fields.get("times")) is None:
        raise InputError(f"it has no steps for {timeline.HOW_TO_STEP}: name their column with {how_to_name('times')}")
    if "times" in source.units or (numbers != np.rint(numbers)).any():
        raise InputError(f"it has times of its own, and {timeline.HOW_TO_STEP} is only for steps that are numbered")
    source.fields["times"] = numbers * time_step
    if len(numbers) > 1 and (stride := np.diff(numbers).min()) > 1:
        source.notes.append(f"the steps are numbered {stride:g} apart, so they are {stride * time_step:g} s apart")
