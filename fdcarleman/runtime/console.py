"""The command and the demos print their progress, and the error that ends them. This does not start PETSc."""

from __future__ import annotations

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

from fdcarleman.errors import ReconstructionWarning
from fdcarleman.runtime.failure import exit_status, print_error, together
from fdcarleman.runtime.log import logger


@contextmanager
def console() -> Iterator[None]:
    """Run a block on all ranks, with its progress on stdout and its warnings on stderr, each once."""
    progress, problems = logging.StreamHandler(sys.stdout), logging.StreamHandler(sys.stderr)
    progress.addFilter(lambda record: record.levelno < logging.WARNING)
    problems.setLevel(logging.WARNING)
    problems.setFormatter(logging.Formatter("fdcarleman: warning: %(message)s"))
    before = logger.level, logger.handlers, logger.propagate
    logger.setLevel(logging.INFO)
    logger.handlers, logger.propagate = [progress, problems], False
    try:
        with together(MPI.COMM_WORLD), warnings.catch_warnings(action="ignore", category=ReconstructionWarning):
            yield
    finally:
        level, logger.handlers, logger.propagate = before
        logger.setLevel(level)


def report_error(error: BaseException) -> int:
    """Print, once, an error that all ranks have raised, and return the exit status."""
    if MPI.COMM_WORLD.rank == 0 and not isinstance(error, KeyboardInterrupt):
        print_error(error)
    MPI.COMM_WORLD.barrier()  # mpiexec ends every rank when one fails, which could lose the message
    return exit_status(error)
