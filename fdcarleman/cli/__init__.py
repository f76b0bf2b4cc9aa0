"""The command `fdcarleman`. Firedrake is imported only once the arguments are known to be sound."""

from __future__ import annotations

import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout
from importlib import import_module
from io import StringIO

from fdcarleman.errors import ConvergenceError, InputError, ReconstructionWarning

__all__ = ["main"]

BAD_INPUT, NO_CONVERGENCE, INTERRUPTED = 2, 3, 130
# Where launchers put a process's rank. Asking MPI would make --help slow.
RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # before NumPy or Firedrake reads it
    from fdcarleman.cli.arguments import parse

    first = all(os.environ.get(name, "0") == "0" for name in RANK_VARIABLES)
    try:
        with nullcontext() if first else redirect_stdout(StringIO()):
            arguments, petsc_options = parse(sys.argv[1:] if argv is None else argv)
        _start_firedrake(petsc_options)
        with _console_log():
            import_module(f".{arguments.command}", __name__).run(arguments)
    except (InputError, ConvergenceError) as error:
        _report(error)
        return BAD_INPUT if isinstance(error, InputError) else NO_CONVERGENCE
    except KeyboardInterrupt:
        return INTERRUPTED
    return 0


def _start_firedrake(petsc_options: list[str]) -> None:
    """PETSc reads sys.argv when Firedrake is imported, and must see its own options only."""
    if "firedrake" in sys.modules:
        if petsc_options:
            raise InputError("PETSc has already started in this process, so it cannot take options from the command")
        return
    given = sys.argv
    sys.argv = [given[0], "-options_left", "0", *petsc_options]  # we report the unused ones ourselves
    try:
        import_module("firedrake")
    except ImportError as error:
        raise InputError(f"Firedrake cannot be imported ({error}); activate its environment first") from error
    except RuntimeError as error:  # the base of PETSc.Error
        if not petsc_options:
            raise
        raise InputError(f"PETSc could not start with the options {' '.join(petsc_options)}") from error
    finally:
        sys.argv = given


@contextmanager
def _console_log() -> Iterator[None]:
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


def _report(error: Exception) -> None:
    comm = None
    if any(name in os.environ for name in RANK_VARIABLES) or "mpi4py.MPI" in sys.modules:
        comm = import_module("mpi4py.MPI").COMM_WORLD
    if comm is None or comm.rank == 0:
        print("fdcarleman: error:", *str(error).split(), file=sys.stderr, flush=True)
    if comm is not None:
        comm.barrier()  # mpiexec ends every rank when one fails, which could lose the message
