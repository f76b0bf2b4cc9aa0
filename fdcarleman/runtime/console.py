"""What a program prints: its progress, and the error that ends it. This does not start PETSc."""

from __future__ import annotations

import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from fdcarleman.errors import ReconstructionWarning
from fdcarleman.runtime.status import UNEXPECTED, error_text, exit_status

# Where launchers put a process's rank. Asking MPI would make --help slow.
RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")


def report_error(error: BaseException) -> int:
    """Print, once, an error that all ranks have raised, and return the exit status."""
    world = launched_world()
    if exit_status(error) == UNEXPECTED and (world is None or world.size == 1):
        raise error
    if (world is None or world.rank == 0) and not isinstance(error, KeyboardInterrupt):
        print(error_text(error), file=sys.stderr, flush=True)
    if world is not None:
        world.barrier()  # mpiexec ends every rank when one fails, which could lose the message
    return exit_status(error)


def launched_world() -> Any:
    """MPI's COMM_WORLD, or None if no launcher started this process and nothing has needed MPI yet."""
    if "mpi4py.MPI" not in sys.modules:
        if not any(name in os.environ for name in RANK_VARIABLES):
            return None
        import_module("mpi4py").rc.thread_level = "funneled"  # what PETSc would have asked for
    return import_module("mpi4py.MPI").COMM_WORLD


@contextmanager
def console_log() -> Iterator[None]:
    """Progress on stdout and warnings on stderr, each once."""
    progress, problems = logging.StreamHandler(sys.stdout), logging.StreamHandler(sys.stderr)
    progress.addFilter(lambda record: record.levelno < logging.WARNING)
    problems.setLevel(logging.WARNING)
    problems.setFormatter(logging.Formatter("fdcarleman: warning: %(message)s"))
    logger = logging.getLogger("fdcarleman")
    before = logger.level, logger.handlers, logger.propagate
    logger.setLevel(logging.INFO)
    logger.handlers, logger.propagate = [progress, problems], False
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ReconstructionWarning)
            yield
    finally:
        level, logger.handlers, logger.propagate = before
        logger.setLevel(level)
