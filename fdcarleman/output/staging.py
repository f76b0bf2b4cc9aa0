"""One run's files in a folder are replaced by the next run's, all or nothing.

A run's files are those that its summary lists, and no other file is ever moved or removed. The new files are written
in HIDDEN/new. The earlier ones then move to HIDDEN/old, and the new ones take their place. The summary arrives last:
until it has, a failure undoes the moves, and after a kill the next run does.
"""

from __future__ import annotations

import fcntl
import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fdcarleman.errors import InputError
from fdcarleman.files import flush, writing
from fdcarleman.runtime.interrupt import deferred_interrupt

FORMAT = "fdcarleman-summary"
SUMMARY = "summary.json"
HIDDEN = ".fdcarleman-output"
# The subfolders for a failed run and an interrupted one, beside an earlier one that did better.
FAILED, UNFINISHED = "failed", "unfinished"
# The command saves its result so far under this name, to be resumed from.
CHECKPOINT = "checkpoint.h5"
# Each of these is a .pvd file, with its pieces in a subfolder.
SERIES = ("initial", "flow", "forecast", "wall_averages")
# Every file that a run may write. A summary that has been edited cannot make us remove any other.
OUR_FILE = re.compile(
    r"summary\.json|result\.h5|flow\.gif"
    r"|(flux_and_force|pressure_differences|along_wall|wall_averages|at_points|along_lines)\.(csv|png)"
    r"|(fields|snapshots|deviations|comparison|errors_in_time|meshes|history|readings|forecast|forecast_readings)\.png"
    rf"|(?P<series>{'|'.join(SERIES)})(\.pvd|/(?P=series)(_\d+)+\.p?vtu)"
)


def summary_in(folder: Path) -> dict[str, Any]:
    """Read the summary that we wrote in this folder. It is empty if there is none."""
    with suppress(OSError, ValueError):
        summary = json.loads((folder / SUMMARY).read_bytes())
        if isinstance(summary, dict) and summary.get("format") == FORMAT:
            return summary
    return {}


def files_in(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def check_writable(folder: Path) -> None:
    """Refuse a folder in which no file can be made, without leaving anything behind."""
    with writing(f"in {folder}"):
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists() or path.is_symlink())
        tempfile.TemporaryFile(dir=nearest).close()


def check_folder(folder: Path) -> None:
    """Refuse, before the long work, a folder that would refuse the output. Mend what a killed run left there."""
    check_writable(folder)
    if folder.exists():
        with _claimed(folder):
            _refuse_foreign_files(folder)


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield an empty folder, whose files replace the earlier run's if the block succeeds."""
    check_folder(folder)
    new, old = folder / HIDDEN / "new", folder / HIDDEN / "old"
    with _claimed(folder):
        try:
            new.mkdir(parents=True)
            yield new
            for name in (arriving := sorted(files_in(new), key=lambda name: name == SUMMARY)):
                flush(new / name)
            _refuse_foreign_files(folder)
            with deferred_interrupt(MPI.COMM_SELF) as was_interrupted:
                old.mkdir()
                beside = (f"{side}/{name}" for side in (FAILED, UNFINISHED) for name in _listed(folder / side))
                _move([*_listed(folder), *beside], folder, old)
                _move(arriving, new, folder)
        finally:
            _settle(folder)
    if was_interrupted():
        raise KeyboardInterrupt


@contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    """Wait for any run that is writing in the folder. A hidden folder that remains is then a dead run's."""
    with writing(f"in {folder}"):
        folder.mkdir(parents=True, exist_ok=True)
        handle = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(handle, fcntl.LOCK_EX)
            _settle(folder)
            yield
        finally:
            os.close(handle)


def _settle(folder: Path) -> None:
    """Undo a swap that is unfinished, and remove the hidden folder. This may itself be cut short and run again."""
    new, old = folder / HIDDEN / "new", folder / HIDDEN / "old"
    if old.exists():
        if (new / SUMMARY).exists():
            _move(_listed(new), folder, new)
            _move(files_in(old), old, folder)
        for side in (old, new):
            for subfolder in sorted(side.glob("**/"), reverse=True):
                with suppress(OSError):
                    (folder / subfolder.relative_to(side)).rmdir()  # if the moves have emptied it
        shutil.rmtree(old)
    shutil.rmtree(folder / HIDDEN, ignore_errors=True)


def _listed(folder: Path) -> list[str]:
    return [name for name in summary_in(folder).get("files", ()) if OUR_FILE.fullmatch(name)]


def _refuse_foreign_files(folder: Path) -> None:
    """A file of the user's under one of our names is in the way, as is one named like our subfolders."""
    series, listed = [folder / name for name in SERIES], set(_listed(folder))
    for path in [*folder.iterdir(), *(path for each in series for path in each.glob("*"))]:
        name = path.relative_to(folder).as_posix()
        is_foreign = OUR_FILE.fullmatch(name) and not (name in listed and path.is_file())
        if is_foreign or (path in series and not path.is_dir()):
            raise InputError(f"{path} is not listed in an earlier run's {SUMMARY}; move it, or choose another folder")


def _move(names: list[str], source: Path, target: Path) -> None:
    """Move those of these files that are in `source` and not in `target`, so that nothing is ever overwritten."""
    for name in names:
        if (source / name).is_file() and not os.path.lexists(target / name):
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            os.replace(source / name, target / name)
