"""The choice of a reader or a writer, and the steps that all share."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fdcarleman.data import npz, npz_readings, plane
from fdcarleman.data.labels.names import Vocabulary
from fdcarleman.data.pascals import SIGNS, to_kinematic
from fdcarleman.data.schema import Fields, check_version, listed, single_number
from fdcarleman.data.solvers import openfoam, surfaces
from fdcarleman.data.source import Source
from fdcarleman.data.tables import logger, long_form, rows
from fdcarleman.data.tables.sensors import read_sensors
from fdcarleman.errors import InputError
from fdcarleman.files import atomic_write

READERS = {".npz": npz_readings.read} | dict.fromkeys(rows.SUFFIXES, long_form.read) | {".pvd": surfaces.read}
WRITERS = {".npz": npz.write, ".csv": long_form.write}


def read(path: Path, sensors: Path | None, vocabulary: Vocabulary, given: Fields, stress_on: str | None) -> Fields:
    """The arguments of BoundaryData. `given` holds the constants that take the place of the file's."""
    if stress_on not in (None, *SIGNS):
        raise InputError(f"stress_on must be 'wall' or 'fluid', but is {stress_on!r}")
    source = _source(path, sensors, vocabulary)
    source.refuse_look_alikes(vocabulary.fields)
    _require_readings(source, vocabulary)
    if source.fields.pop("format_version", None) is None:  # what we saved holds only what it was given
        source.clear_placeholders()
    if source.openfoam:
        openfoam.clear_false_stress(source)
    if "viscosity" in given:
        source.units.pop("viscosity", None)
        source.fields.pop("exact_viscosity", None)
    source.fields |= given
    fields = to_kinematic(source, stress_on)
    place = [fields.pop(name, None) for name in ("plane_axis", "plane_position")]
    if any(value is not None for value in place):
        fields["plane"] = tuple(single_number("plane_axis and plane_position", value) for value in place)
    if source.may_be_flat and fields["points"].shape[1] == 3 and (axes := plane.flat_axes(fields)):
        fields = plane.without_axis(fields, axes[0])
    source.log_notes(path)
    return fields


def write(path: Path, fields: Fields) -> None:
    writer = WRITERS.get(path.suffix.lower())
    if writer is None:
        raise InputError(f"cannot write {path}: the name of a data file must end in {' or '.join(WRITERS)}")
    # The oldest version that holds the data, so that an older fdcarleman reads what it can.
    fits_first = fields.keys() >= {"du_dn", "p"} and not fields.keys() & {"stress_viscosity", "directions", "plane"}
    stored: Fields = fields | {"format_version": 1 if fits_first else 2}
    if stored.pop("exact_viscosity"):
        stored |= {"exact_viscosity": 1, "format_version": 3}
    if "plane" in stored:
        stored["plane_axis"], stored["plane_position"] = stored.pop("plane")
    with atomic_write(path) as temporary:
        writer(temporary, stored)


@contextmanager
def opening(path: Path) -> Iterator[None]:
    """Refuse what is not a file with contents, and turn the system's errors into ours."""
    try:
        if not path.is_file():
            raise InputError("it is not a regular file" if path.exists() else "no such file")
        if not path.stat().st_size:
            raise InputError("the file is empty")
        yield
    except OSError as error:
        raise _unreadable(error, path) from error


def _unreadable(error: OSError, path: Path) -> InputError:
    what = "it" if error.filename in (None, str(path), path) else error.filename
    return InputError(f"{what} cannot be read: {error.strerror or error}")


def _source(path: Path, sensors: Path | None, vocabulary: Vocabulary) -> Source:
    reader = READERS.get(path.suffix.lower())
    if sensors is not None and reader is not long_form.read and path.exists():
        raise InputError("a table of sensors goes only with a logger's table: this has its own positions")
    try:
        if reader is None and path.is_dir():
            return openfoam.read(path, vocabulary)
    except OSError as error:
        raise _unreadable(error, path) from error
    with opening(path):
        if reader is None:
            raise InputError(
                f"the name of a data file must end in one of {', '.join(READERS)}. For OpenFOAM give a folder such "
                "as postProcessing/taps, and for VTK surfaces the .pvd file that lists them by time"
            )
        if sensors is None:
            return reader(path, vocabulary)
        try:
            with opening(sensors):
                table = read_sensors(sensors, vocabulary)
        except InputError as error:
            raise InputError(f"the table of sensors {sensors}: {error}") from error
        source = logger.read(path, table, vocabulary)
        if table.ignored:
            source.notes.append(f"ignoring {listed(table.ignored)} in the table of sensors")
        return source


def _require_readings(source: Source, vocabulary: Vocabulary) -> None:
    check_version(source.fields.get("format_version", 1))
    if not source.fields.keys() & {"du_dn", "tau", "p"}:
        others = f"; it has {listed(source.ignored)}, which fields= (--fields) can name" * bool(source.ignored)
        raise InputError(f"there is neither shear (du_dn, tau or wallShearStress) nor pressure (p){others}")
    if absent := [quantity for quantity in vocabulary.stated if quantity not in source.fields]:
        raise InputError(f"a unit is given for {absent[0]}, but the file holds no {absent[0]}")
