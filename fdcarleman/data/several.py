"""Several files of readings: their tables of sensors, and their one clock."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fdcarleman.data.loading import Loading
from fdcarleman.data.schema import listed
from fdcarleman.data.tables import clock, long_form, rows
from fdcarleman.errors import InputError


def loading_of_each(loading: Loading, paths: list[Path], tables: list[Path]) -> list[Loading]:
    """`tables` has the sensors' positions for all the loggers among the files, or for each in turn."""
    loading = replace(loading, shared=len(paths) > 1)
    loggers = [at for at, path in enumerate(paths) if tables and (not loading.shared or _is_logger(path, loading))]
    if tables and (not loggers or len(tables) not in (1, len(loggers))):
        raise InputError(
            f"{len(loggers)} of the files are loggers' tables, which have no positions: give --sensors once for all "
            "of those, or once for each"
        )
    own = {at: replace(loading, sensors=tables[turn % len(tables)]) for turn, at in enumerate(loggers)}
    return [own.get(at, loading) for at in range(len(paths))]


def _is_logger(path: Path, loading: Loading) -> bool:
    is_table = path.is_file() and path.suffix.lower() in rows.SUFFIXES
    return is_table and not long_form.has_positions(path, loading.vocabulary(inside=True))


def delays(first_stamps: Sequence[str]) -> np.ndarray:
    """The seconds from the earliest of these clock times to each. A file that has none, has no delay."""
    found, stamped = np.zeros(len(first_stamps)), np.flatnonzero(list(map(bool, first_stamps)))
    if len(stamped) > 1:
        stamps = [first_stamps[at] for at in stamped.tolist()]
        try:
            found[stamped] = clock.seconds(stamps, stamped)
        except InputError as error:
            raise InputError(
                f"the files start at {listed(stamps)}, which cannot be put on one clock: write each as "
                "2026-03-04 10:00:00.5"
            ) from error
    return found
