"""The choice of a reader or a writer."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path

from fdcarleman.data import npz, npz_readings, steps
from fdcarleman.data.labels.names import Vocabulary
from fdcarleman.data.schema import Fields, listed
from fdcarleman.data.solvers import openfoam
from fdcarleman.data.source import Source
from fdcarleman.data.tables import logger, long_form, rows
from fdcarleman.data.tables.sensors import read_sensors
from fdcarleman.errors import InputError
from fdcarleman.files import atomic_write

READERS: dict[str, Callable[[Path, Vocabulary], Source]] = {
    ".npz": npz_readings.read,
    **dict.fromkeys(rows.SUFFIXES, long_form.read),
    ".pvd": steps.read_pvd,
    ".series": steps.read_json,
}
WRITERS = {".npz": npz.write, ".csv": long_form.write}


def write(path: Path, fields: Fields) -> None:
    """The attributes of BoundaryData or Probes, and a version."""
    writer = WRITERS.get(path.suffix.lower())
    if writer is None:
        raise InputError(f"cannot write {path}: the name of a data file must end in {' or '.join(WRITERS)}")
    stored = {name: value for name, value in fields.items() if value is not None and name != "labels"}
    if stored.pop("exact_viscosity"):
        stored["exact_viscosity"] = 1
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


def read(path: Path, sensors: Path | None, vocabulary: Vocabulary) -> Source:
    try:
        if matches := _matches(path):
            if sensors is not None:
                raise InputError("a table of sensors goes only with a logger's table, which is one file")
            return _from_many(matches, vocabulary)
    except OSError as error:
        raise _unreadable(error, path) from error
    with opening(path):
        if (reader := READERS.get(path.suffix.lower())) is None:
            raise InputError(
                f"the name of a data file must end in one of {', '.join(READERS)}. For OpenFOAM give a folder such "
                "as postProcessing/taps, and for a file a step their folder, or their .pvd or .series file"
            )
        if sensors is not None and reader is not long_form.read:
            raise InputError("a table of sensors goes only with a logger's table: this has its own positions")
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


def _matches(path: Path) -> list[Path]:
    """A folder, or what a pattern stands for. Among OpenFOAM's folders the start of their names is a pattern too."""
    if path.exists():
        return [path] * (path.is_dir() and path.suffix.lower() not in READERS)
    if not path.parent.is_dir() or not (re.search(r"[*?]", path.name) or path.parent.name == "postProcessing"):
        return []
    pattern = path.name if re.search(r"[*?]", path.name) else f"{path.name}*"
    return sorted(one for one in path.parent.iterdir() if fnmatchcase(one.name, pattern))


def _from_many(paths: list[Path], vocabulary: Vocabulary) -> Source:
    folders, files = [path for path in paths if path.is_dir()], paths
    if paths == folders[:1] and not openfoam.is_foam_folder(paths[0]):
        files = sorted(paths[0].iterdir())
    if series := steps.numbered(files):
        return steps.read_numbered(series, vocabulary)
    if not folders:
        raise InputError("a table or a surface for each step needs a number at the end of its name")
    return openfoam.read(folders, vocabulary)
