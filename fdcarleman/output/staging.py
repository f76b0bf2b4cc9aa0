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

FORMAT = "fdcarleman-summary"
SUMMARY, FAILED = "summary.json", "failed"
FIGURES = ("fields", "deviations", "comparison", "history", "forecast", "forecast_readings")
SERIES = ("initial", "flow", "forecast")
TOP_LEVEL = (SUMMARY, "result.h5", *(f"{name}.png" for name in FIGURES), *(f"{name}.pvd" for name in SERIES))
PIECE = re.compile(rf"({'|'.join(SERIES)})/\1(_\d+)+\.p?vtu")


def earlier_summary(folder: Path) -> dict[str, Any]:
    """The summary that we wrote in this folder, or an empty one."""
    with suppress(OSError, ValueError):
        summary = json.loads((folder / SUMMARY).read_bytes()) if (folder / SUMMARY).is_file() else None
        if isinstance(summary, dict) and summary.get("format") == FORMAT:
            return summary
    return {}


def _our_files(folder: Path) -> list[str]:
    """An edited summary cannot name a file that we would not write."""
    listed = earlier_summary(folder).get("files")
    names = {name for name in listed if isinstance(name, str)} if isinstance(listed, list) else set()
    return sorted(name for name in names if (name in TOP_LEVEL or PIECE.fullmatch(name)) and (folder / name).is_file())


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
    with _writing(folder):
        existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
        if not existing.is_dir():
            raise InputError(f"cannot write in {folder}: {existing} is not a folder")
        tempfile.TemporaryFile(dir=existing).close()


def check_folder(folder: Path) -> None:
    """Refuse, before the long work, a folder that would refuse the output."""
    check_writable(folder)
    with _writing(folder):
        _require_free(folder, [*TOP_LEVEL, *(f"{name}/{name}_0.vtu" for name in SERIES)])


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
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
    with _writing(folder):
        existed = folder.exists()
        folder.mkdir(parents=True, exist_ok=True)
        work = Path(tempfile.mkdtemp(prefix=".fdcarleman-", dir=folder))
        moves: list[tuple[Path, Path]] = []
        try:
            (work / "new").mkdir()
            yield work / "new"
            moves = _moves(folder, work)
            _move_all(moves)
        finally:
            # Earlier files that could not be put back must survive.
            if not (files_in(work / "old") and files_in(work / "new")):
                shutil.rmtree(work, ignore_errors=True)
            emptied = {path.parent for move in moves for path in move} - {folder}
            for parent in sorted(emptied if existed else emptied | {folder}, reverse=True):
                with suppress(OSError):
                    parent.rmdir()


def _moves(folder: Path, work: Path) -> list[tuple[Path, Path]]:
    """The summary leaves last and arrives first, so even a killed run leaves no file of ours unlisted."""
    new = sorted(files_in(work / "new"), key=lambda name: name != SUMMARY)
    _require_free(folder, new)
    failed = _our_files(folder / FAILED) if not (folder / FAILED).is_symlink() else []
    old = [f"{FAILED}/{name}" for name in failed] + _our_files(folder)
    old.sort(key=lambda name: name.endswith(SUMMARY))
    leaving = [(folder / name, work / "old" / name) for name in old]
    return leaving + [(work / "new" / name, folder / name) for name in new]


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    done = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            os.replace(source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            os.replace(target, source)
        raise
