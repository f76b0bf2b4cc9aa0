"""The command `fdcarleman` starts NumPy, MPI and Firedrake in that order, each only once it is needed."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from io import TextIOWrapper

from fdcarleman.errors import InputError
from fdcarleman.runtime.limits import own_room

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    words = sys.argv[1:] if argv is None else argv
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    os.environ.setdefault("MPI4PY_RC_THREAD_LEVEL", "funneled")  # what PETSc would ask for if it started MPI
    if isinstance(sys.stdout, TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # a path need not be UTF-8
    if own_room() < 7e8:  # OpenBLAS may hang in the attempt to load
        print("fdcarleman: error: the limit on memory leaves less than Firedrake's 700 MB; raise it", file=sys.stderr)
        return 2

    from fdcarleman.cli.arguments import parse

    with suppress(InputError):  # --help and --version end here; a refusal waits for MPI, to be printed once
        parse(words)

    from fdcarleman.runtime.console import console, report_error
    from fdcarleman.runtime.progress import progress_bar

    try:
        with console():
            arguments, petsc_options = parse(words)
        with console(), progress_bar():
            _start_firedrake(petsc_options)
            import_module(f".{arguments.command}", __name__).run(arguments)
    except (Exception, KeyboardInterrupt) as error:
        return report_error(error)
    return 0


def _start_firedrake(petsc_options: list[str]) -> None:
    """PETSc reads sys.argv when Firedrake is imported, and must see its own options only."""
    if "firedrake" in sys.modules and petsc_options:
        raise InputError("PETSc has already started in this process, so it cannot take options from the command")
    given = sys.argv
    sys.argv = [given[0], "-options_left", "0", *petsc_options]  # we report the unused ones ourselves
    try:
        import_module("firedrake")
    except (ImportError, RuntimeError) as error:  # the second is the base of PETSc.Error
        raise InputError(f"Firedrake cannot start ({error}); check its environment and PETSc's options") from error
    finally:
        sys.argv = given
