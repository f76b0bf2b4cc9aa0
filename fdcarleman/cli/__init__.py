"""The command `fdcarleman`. Firedrake is imported only once the arguments are known to be sound."""

from __future__ import annotations

import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, redirect_stdout
from importlib import import_module
from io import StringIO, TextIOWrapper
from typing import Any

from fdcarleman.errors import InputError, ReconstructionWarning
from fdcarleman.runtime.limits import own_room, size_text, within_memory
from fdcarleman.runtime.status import UNEXPECTED, error_text, exit_status

__all__ = ["main"]

# Where launchers put a process's rank. Asking MPI would make --help slow.
RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")
# Firedrake cannot load and run in less, and OpenBLAS may hang in the attempt.
LEAST_BYTES = 7e8


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # before NumPy or Firedrake reads it
    if isinstance(sys.stdout, TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # a path need not be UTF-8
    first = all(os.environ.get(name, "0") == "0" for name in RANK_VARIABLES)
    try:
        with _on_all_ranks(), nullcontext() if first else redirect_stdout(StringIO()):
            _require_room()
            from fdcarleman.cli.arguments import parse

            arguments, petsc_options = parse(sys.argv[1:] if argv is None else argv)
        with _on_all_ranks():
            _start_firedrake(petsc_options)
        with _on_all_ranks(), _console_log():
            import_module(f".{arguments.command}", __name__).run(arguments)
    except (Exception, KeyboardInterrupt) as error:
        return _report(error)
    return 0


def _require_room() -> None:
    if (room := own_room()) < LEAST_BYTES:
        raise InputError(f"the limit on memory leaves {size_text(room)}, which is too little for Firedrake; raise it")


def _report(error: BaseException) -> int:
    """Print, once, an error that all ranks have raised, and return the exit status."""
    world = _world()
    if exit_status(error) == UNEXPECTED and (world is None or world.size == 1):
        raise error
    if (world is None or world.rank == 0) and not isinstance(error, KeyboardInterrupt):
        print(error_text(error), file=sys.stderr, flush=True)
    if world is not None:
        world.barrier()  # mpiexec ends every rank when one fails, which could lose the message
    return exit_status(error)


def _world() -> Any:
    """MPI's COMM_WORLD, or None if no launcher started this process and nothing has needed MPI yet."""
    if "mpi4py.MPI" not in sys.modules:
        if not any(name in os.environ for name in RANK_VARIABLES):
            return None
        import_module("mpi4py").rc.thread_level = "funneled"  # what PETSc would have asked for
    return import_module("mpi4py.MPI").COMM_WORLD


def _on_all_ranks() -> AbstractContextManager[None]:
    if (world := _world()) is None:
        return within_memory()
    return import_module("fdcarleman.runtime.failure").together(world)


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
        advice = "activate its environment first" if own_room() > LEAST_BYTES else "the limit on memory may be too low"
        raise InputError(f"Firedrake cannot be imported ({error}); {advice}") from error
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
