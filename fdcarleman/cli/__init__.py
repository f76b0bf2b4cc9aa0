"""The command `fdcarleman`. Firedrake is imported only once the arguments are known to be sound."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext, redirect_stdout
from importlib import import_module
from io import StringIO, TextIOWrapper

from fdcarleman.errors import InputError
from fdcarleman.runtime.console import RANK_VARIABLES, console_log, launched_world, report_error
from fdcarleman.runtime.limits import own_room, size_text, within_memory

__all__ = ["main"]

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
        with _on_all_ranks(), console_log():
            import_module(f".{arguments.command}", __name__).run(arguments)
    except (Exception, KeyboardInterrupt) as error:
        return report_error(error)
    return 0


def _require_room() -> None:
    if (room := own_room()) < LEAST_BYTES:
        raise InputError(f"the limit on memory leaves {size_text(room)}, which is too little for Firedrake; raise it")


def _on_all_ranks() -> AbstractContextManager[None]:
    if (world := launched_world()) is None:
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
