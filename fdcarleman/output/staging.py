"""Replacing one run's files in a folder by the next run's, all or nothing.

A run's files are those that its summary lists. No other file is ever moved or removed.
"""

from __future__ import annotations

import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from fdcarleman.errors import InputError
from fdcarleman.files import check_name, flush
from fdcarleman.runtime.workspace import abandoned, uninterrupted, workspace

FORMAT = "fdcarleman-summary"
SUMMARY = "summary.json"
# The subfolder for a failed run, beside an earlier good one.
FAILED = "failed"
FIGURES = (
    *("fields", "snapshots", "deviations", "comparison", "errors_in_time"),
    *("meshes", "history", "readings", "forecast", "forecast_readings"),
)
# Each has a CSV file and a figure.
TABLES = ("flux_and_force", "at_points", "along_lines")
SERIES_FOLDERS = ("initial", "flow", "forecast")
TOP_LEVEL = (
    *(SUMMARY, "result.h5", "flow.gif"),
    *(f"{name}.png" for name in (*FIGURES, *TABLES)),
    *(f"{name}.csv" for name in TABLES),
    *(f"{name}.pvd" for name in SERIES_FOLDERS),
)
SERIES_FILE = re.compile(rf"({'|'.join(SERIES_FOLDERS)})/\1(_\d+)+\.p?vtu")
# The most bytes that our hidden folders and our files' names add to a folder's path.
OWN_NAMES = 128


def earlier_summary(folder: Path) -> dict[str, Any]:
    """The summary that we wrote in this folder, or an empty one."""
    with suppress(OSError, ValueError):
        summary = json.loads((folder / SUMMARY).read_bytes()) if (folder / SUMMARY).is_file() else None
        if isinstance(summary, dict) and summary.get("format") == FORMAT:
            return summary
    return {}


def _listed(folder: Path) -> list[str]:
    """An edited summary cannot name a file that we would not write."""
    listed = earlier_summary(folder).get("files")
    names = {name for name in listed if isinstance(name, str)} if isinstance(listed, list) else set()
    return sorted(name for name in names if name in TOP_LEVEL or SERIES_FILE.fullmatch(name))


def _our_files(folder: Path) -> list[str]:
    return [name for name in _listed(folder) if (folder / name).is_file()]


def _require_free(folder: Path, names: list[str]) -> None:
    ours = _our_files(folder)
    for name in names:
        path = folder / name
        if os.path.lexists(path) and name not in ours:
            raise InputError(f"{path} is not listed in an earlier run's {SUMMARY}; move it, or choose another folder")
        if os.path.lexists(path.parent) and not path.parent.is_dir():
            raise InputError(f"cannot write in {path.parent}: it is a file, not a folder")


def check_writable(folder: Path) -> None:
    """Refuse a folder in which no file can be made, without leaving anything behind."""
    check_name(folder, OWN_NAMES)
    with writing(folder):
        existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
        if not existing.is_dir():
            raise InputError(f"cannot write in {folder}: {existing} is not a folder")
        tempfile.TemporaryFile(dir=existing).close()


def check_folder(folder: Path) -> None:
    """Refuse, before the long work, a folder that would refuse the output. Mend what a killed run left there."""
    check_writable(folder)
    with writing(folder):
        _mend(folder)
        if not (folder / FAILED).is_symlink():
            _mend(folder / FAILED)
        _require_free(folder, [*TOP_LEVEL, *(f"{name}/{name}_0.vtu" for name in SERIES_FOLDERS)])


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror or error}") from error


def files_in(stage: Path) -> list[str]:
    return sorted(path.relative_to(stage).as_posix() for path in stage.rglob("*") if path.is_file())


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield an empty folder, whose files replace the earlier run's if the block succeeds."""
    check_folder(folder)
    with writing(folder):
        existed = folder.exists()
        folder.mkdir(parents=True, exist_ok=True)
        try:
            with workspace(folder, keep=_is_half_swapped) as work:
                (work / "new").mkdir()
                yield work / "new"
                for name in files_in(work / "new"):
                    flush(work / "new" / name)
                with uninterrupted():
                    _swap(folder, work)
        finally:
            if not existed:
                with suppress(OSError):
                    folder.rmdir()


def _swap(folder: Path, work: Path) -> None:
    """The folder `old` exists only once the new files are complete, and until the swap has been undone."""
    moves, done = _moves(folder, work), []
    try:
        (work / "old").mkdir()
        for source, target in moves:
            _move(source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            os.replace(target, source)
        shutil.rmtree(work / "old", ignore_errors=True)
        raise
    finally:
        _remove_emptied(folder, [path for move in moves for path in move if not path.is_relative_to(work)])


def _is_half_swapped(work: Path) -> bool:
    return (work / "old").is_dir() and bool(files_in(work / "new"))


def _mend(folder: Path) -> None:
    """Undo a killed run's swap if its summary had not arrived, or else finish it. Then remove its hidden folder."""
    for work in abandoned(folder):
        if _is_half_swapped(work):
            source = work / ("old" if (work / "new" / SUMMARY).exists() else "new")
            _complete(folder, source)
            _complete(folder / FAILED, source / FAILED)
            _remove_emptied(folder, [folder / name for name in files_in(work / "old")])
            shutil.rmtree(work / "old")
        shutil.rmtree(work, ignore_errors=True)


def _complete(folder: Path, source: Path) -> None:
    """Bring in the summary if there is none, and then the absent files that it lists."""

    def bring(name: str) -> None:
        if (source / name).is_file() and not os.path.lexists(folder / name):
            _move(source / name, folder / name)

    bring(SUMMARY)
    for name in _listed(folder):
        bring(name)


def _moves(folder: Path, work: Path) -> list[tuple[Path, Path]]:
    """The summary leaves last and arrives first, so even a killed run leaves no file of ours unlisted."""
    new = sorted(files_in(work / "new"), key=lambda name: name != SUMMARY)
    _require_free(folder, new)
    failed = _our_files(folder / FAILED) if not (folder / FAILED).is_symlink() else []
    old = [f"{FAILED}/{name}" for name in failed] + _our_files(folder)
    old.sort(key=lambda name: name.endswith(SUMMARY))
    leaving = [(folder / name, work / "old" / name) for name in old]
    return leaving + [(work / "new" / name, folder / name) for name in new]


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    os.replace(source, target)


def _remove_emptied(folder: Path, files: list[Path]) -> None:
    for parent in sorted({path.parent for path in files} - {folder}, reverse=True):
        with suppress(OSError):
            parent.rmdir()
