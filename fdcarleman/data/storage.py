"""The choice of a reader or a writer."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from fdcarleman.data import npz, steps
from fdcarleman.data.labels.names import Vocabulary
from fdcarleman.data.openfoam import folder as openfoam
from fdcarleman.data.schema import Fields
from fdcarleman.data.source import Source, naming
from fdcarleman.data.tables import binary, logger, long_form, rows
from fdcarleman.data.tables.sensors import read_sensors
from fdcarleman.errors import InputError
from fdcarleman.files import atomic_write


def _read_matlab(path: Path, vocabulary: Vocabulary) -> Source:
    """Read a .mat file as an .npz file if it has an array of points, and otherwise as a table."""
    arrays = binary.matlab_arrays(path)
    if str(vocabulary.fields.get("points", "points")) in arrays:
        return npz.source_of(arrays, vocabulary)
    return long_form.read(path, vocabulary)


READERS: dict[str, Callable[[Path, Vocabulary], Source]] = {
    ".npz": npz.read,
    **dict.fromkeys(rows.SUFFIXES, long_form.read),
    ".mat": _read_matlab,
    **dict.fromkeys((".pvd", ".series"), steps.read_list),
}
WRITERS = {".npz": npz.write, ".csv": long_form.write}


def write(path: Path, fields: Fields) -> None:
    """Save the attributes of BoundaryData or Probes, and a version."""
    if (writer := WRITERS.get(path.suffix.lower())) is None:
        raise InputError(f"cannot write {path}: the name of a data file must end in {' or '.join(WRITERS)}")
    stored = {name: value for name, value in fields.items() if value is not None and name not in ("labels", "warnings")}
    stored |= {f"{name}_noise": sizes for name, sizes in stored.pop("noise").items()}
    if stored.pop("exact_viscosity"):
        stored["exact_viscosity"] = 1
    if "plane" in stored:
        stored["plane_axis"], stored["plane_position"] = stored.pop("plane")
    with atomic_write(path) as temporary:
        writer(temporary, stored)


@contextmanager
def opening(path: Path, is_file: bool = True) -> Iterator[None]:
    """Refuse what is not a file with contents, and turn the system's errors into ours."""
    try:
        if is_file and not path.is_file():
            raise InputError("it is not a regular file" if path.exists() else "no such file")
        if is_file and not path.stat().st_size:
            raise InputError("the file is empty")
        yield
    except OSError as error:
        what = "it" if error.filename in (None, str(path), path) else error.filename
        raise InputError(f"{what} cannot be read: {error.strerror or error}") from error


def read(path: Path, sensors: Path | None, vocabulary: Vocabulary) -> Source:
    """Read a file, a folder or what a pattern matches. `sensors` is the table of positions for a logger's file."""
    with opening(path, is_file=False):
        matches, reader = _matches(path), READERS.get(path.suffix.lower())
    with opening(path, is_file=not matches):
        if not matches and reader is None:
            raise InputError(
                f"the name of a data file must end in one of {', '.join(READERS)}. For OpenFOAM give a folder such "
                "as postProcessing/taps, and for a file a step their folder, or their .pvd or .series file"
            )
        if sensors is None:
            return reader(path, vocabulary) if reader and not matches else _from_many(matches, vocabulary)
        if matches or path.suffix.lower() not in rows.SUFFIXES:
            raise InputError("a table of sensors goes only with one logger's table: this has its own positions")
        with naming(f"the table of sensors {sensors}"), opening(sensors):
            table = read_sensors(sensors, vocabulary)
        return logger.read(path, table, vocabulary)


def _matches(path: Path) -> list[Path]:
    """List a folder, or what a pattern stands for. In postProcessing the start of a name is a pattern too."""
    if path.exists():
        return [path] * (path.is_dir() and path.suffix.lower() not in READERS)
    if re.search(r"[*?]", path.name):
        return sorted(path.parent.glob(re.sub(r"\*+", "*", path.name)))
    return sorted(path.parent.glob(f"{path.name}*")) if path.parent.name == "postProcessing" else []


def _from_many(paths: list[Path], vocabulary: Vocabulary) -> Source:
    folders, files = [path for path in paths if path.is_dir()], paths
    if paths == folders[:1] and not openfoam.is_foam_folder(paths[0]):
        files = sorted(paths[0].iterdir())
    if series := steps.numbered(files, are_whole=bool(vocabulary.time_step)):
        return steps.read_numbered(series, vocabulary)
    if not folders:
        raise InputError("a table or a surface for each step needs a number at the end of its name")
    return openfoam.read(folders, vocabulary)
