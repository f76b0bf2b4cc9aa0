"""A demo's flags, messages and exit status, which follow those of the command."""

from __future__ import annotations

import sys
from argparse import Namespace, RawDescriptionHelpFormatter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, redirect_stdout
from io import StringIO
from pathlib import Path
from typing import Any

import firedrake as fd
from firedrake.petsc import PETSc

from fdcarleman.output.caution import last_line
from fdcarleman.output.staging import check_folder
from fdcarleman.runtime.command_line import Parser, path, refuse_misspelling, split_words
from fdcarleman.runtime.console import console_log, report_error
from fdcarleman.runtime.failure import together
from fdcarleman.runtime.log import log, log_errors
from fdcarleman.runtime.options import report_unused, unused_options
from fdcarleman.runtime.ranks import on_first_rank

QUICK: dict[str, Any] = {"residual": "projected", "degree": 3, "modes": 120, "time_vectors": 9}


@contextmanager
def command_line(
    description: str | None, *, mesh: bool = True, method: bool = False, quick: Mapping[str, Any] | None = None
) -> Iterator[Namespace]:
    """Read a script's flags, and run a block that prints its progress, and its errors as one line.

    The flags --out, --quick and --help are always there. A word with one dash is PETSc's.

    Args:
        description: What --help prints above the flags.
        mesh: Whether there is a flag --mesh.
        method: Whether there is a flag --method.
        quick: Changes to the small settings of `reconstruct` that --quick takes.

    Yields:
        The flags `out`, `quick`, and `mesh` (a path or None) and `method` where asked for; and `settings`, the
        keywords for `reconstruct` that they amount to.

    Raises:
        SystemExit: With status 0 after --help, 2 for a bad flag or an InputError in the block, 3 for a
            ConvergenceError, and 130 when interrupted.
    """
    comm = fd.COMM_WORLD
    try:
        with together(comm), redirect_stdout(StringIO()) if comm.rank else nullcontext():
            args = _read_flags(_parser(description, mesh, method))
        args.settings = QUICK | dict(quick or {}) if args.quick else {}
        if method and args.method == "paper":
            args.settings.update(method="paper", modes=None)
        on_first_rank(comm, lambda: check_folder(args.out))
        with together(comm), console_log():
            yield args
    except (Exception, KeyboardInterrupt) as error:
        sys.exit(report_error(error))


def report(summary: Mapping[str, Any], folder: str | Path) -> None:
    """Log a run's errors and whether it is in doubt, and warn of the PETSc options that nothing has read.

    Args:
        summary: What `write_output` returned. It has errors only if that was given a truth.
        folder: Where the output went.
    """
    comm = fd.COMM_WORLD
    report_unused(comm, unused_options(), already=summary["warnings"])
    log_errors(comm, summary["errors"])
    log(comm, last_line(f"the output is in {folder}", summary))


def _parser(description: str | None, mesh: bool, method: bool) -> Parser:
    name = Path(sys.argv[0]).stem
    parser = Parser(prog=f"{name}.py", description=description, formatter_class=RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("--out", type=path, default=Path("out", name), metavar="DIR", help="default: %(default)s")
    add("--quick", action="store_true", help="a reduced size: sooner, and less accurate")
    if mesh:
        add("--mesh", type=path, metavar="FILE", help="reconstruct on this mesh")
    if method:
        add("--method", choices=("force-prior", "paper"), default="force-prior", help="default: %(default)s")
    return parser


def _read_flags(parser: Parser) -> Namespace:
    ours, petsc_options = split_words(sys.argv[1:])
    # PETSc took the whole command line when Firedrake was imported, and would call our flags unused options.
    database = PETSc.Options()
    for word in ours:
        if word.startswith("-") and word.strip("-"):
            database.delValue(word)
    if "-options_left" not in petsc_options:
        database["options_left"] = 0  # `report` names them, once
    for word in [*ours, *petsc_options]:
        refuse_misspelling(word, parser)
    return parser.parse_args(ours)
