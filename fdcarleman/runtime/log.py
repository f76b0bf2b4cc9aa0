"""A message appears once, however many ranks there are."""

from __future__ import annotations

import contextlib
import logging
import warnings
from collections.abc import Iterable

from mpi4py import MPI

from fdcarleman.errors import ReconstructionWarning
from fdcarleman.runtime.progress import make_way

logger = logging.getLogger("fdcarleman")
logger.addFilter(make_way)


def log(comm: MPI.Comm, message: str, level: int = logging.INFO) -> None:
    if comm.rank == 0:
        logger.log(level, message)


def percent(share: float, decimals: int = 1) -> str:
    """Write a fraction as a percentage, but not with the hundreds of digits of a run that has blown up."""
    return "over 1000%" if share >= 10 else f"{share:.{decimals}%}"


def position(point: Iterable[float]) -> str:
    return f"({', '.join(f'{x:.6g}' for x in point)})"


def warn(comm: MPI.Comm, message: str) -> None:
    """Issue a ReconstructionWarning, and log it if a log is set up. Without one, it would be printed twice."""
    if logger.hasHandlers():
        log(comm, message, logging.WARNING)
    make_way()
    # The other ranks print nothing, but raise along with the first where warnings are errors.
    with warnings.catch_warnings(record=True) if comm.rank else contextlib.nullcontext():
        warnings.warn(message, ReconstructionWarning, stacklevel=2)
