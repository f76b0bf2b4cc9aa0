"""A demo's flags, messages, pictures and exit status follow those of the command."""

from __future__ import annotations

import sys
from argparse import Namespace, RawDescriptionHelpFormatter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.errors import InputError
from fdcarleman.inverse.result import Reconstruction, checked_result
from fdcarleman.output.movie import write_movie, write_snapshots
from fdcarleman.output.staging import check_folder
from fdcarleman.output.summary import doubt, log_outcome
from fdcarleman.runtime.command_line import Parser, path, split_words
from fdcarleman.runtime.console import console, report_error
from fdcarleman.runtime.entry import entry_point
from fdcarleman.runtime.options import report_unused, unused_options
from fdcarleman.runtime.ranks import on_first_rank

# The settings of `reconstruct` that --quick takes.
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
    try:
        with console():
            args = _read_flags(description, mesh, method)
            args.settings = QUICK | dict(quick or {}) if args.quick else {}
            if method and args.method == "paper":
                args.settings.update(method="paper", modes=None)
            on_first_rank(fd.COMM_WORLD, lambda: check_folder(args.out))
            yield args
    except (Exception, KeyboardInterrupt) as error:
        sys.exit(report_error(error))


def report(summary: Mapping[str, Any], folder: str | Path) -> None:
    """Log a run's errors and whether it is in doubt, and warn of the PETSc options that nothing has read.

    Args:
        summary: What `write_output` returned. It has errors only if that was given a truth.
        folder: Where the output went.
    """
    report_unused(fd.COMM_WORLD, unused_options(), already=summary["warnings"])
    log_outcome(fd.COMM_WORLD, summary, f"the output is in {folder}")


@entry_point
def draw_vorticity(result: Reconstruction, folder: str | Path, *, frames: int = 40, end: float | None = None) -> None:
    """Draw the speed and the vorticity at four times in vorticity.png, and as the animation vorticity.gif.

    Args:
        result: A reconstruction in 2D.
        folder: Where the files go.
        frames: The number of the animation's frames.
        end: The last time to show; by default the window's.

    Raises:
        InputError: The result is not in 2D, `end` is outside its window, or the files cannot be written.
    """
    if checked_result(result).mesh.geometric_dimension != 2:
        raise InputError("the vorticity is drawn for plane flows only")
    span = result.window[0], result.window[1] if end is None else end
    words = doubt(result.converged, result.warnings)
    write_snapshots(Path(folder, "vorticity.png"), result, np.linspace(*span, 4), words)
    write_movie(Path(folder, "vorticity.gif"), result, np.linspace(*span, frames), words)


def _read_flags(description: str | None, mesh: bool, method: bool) -> Namespace:
    name = Path(sys.argv[0]).stem
    parser = Parser(prog=f"{name}.py", description=description, formatter_class=RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("--out", type=path, default=Path("out", name), metavar="DIR", help="default: %(default)s")
    add("--quick", action="store_true", help="a reduced size: sooner, and less accurate")
    if mesh:
        add("--mesh", type=path, metavar="FILE", help="reconstruct on this mesh")
    if method:
        add("--method", choices=("force-prior", "paper"), default="force-prior", help="default: %(default)s")

    ours, petsc_options = split_words(sys.argv[1:])
    # PETSc took the whole command line when Firedrake was imported, and would call our flags unused options.
    database = PETSc.Options()
    for word in ours:
        if word.startswith("-") and word.strip("-"):
            database.delValue(word)
    if "-options_left" not in petsc_options:
        database["options_left"] = 0  # `report` names them, once
    return parser.read(ours, petsc_options)
