"""What the demos share: their command line, the sizes of their solves, and the printing of their errors."""

from __future__ import annotations

import os
import sys
from argparse import Namespace, RawDescriptionHelpFormatter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fdcarleman import ConvergenceError, InputError, cli

MESHES = Path(__file__).resolve().parents[1] / "meshes"
Settings = dict[str, Any]
QUICK: Settings = {"residual": "projected", "degree": 3, "modes": 120, "time_vectors": 9}


@contextmanager
def demo(
    description: str, *, mesh: bool = True, method: bool = False, quick: Settings | None = None
) -> Iterator[Namespace]:
    """Read the flags and start Firedrake, which a demo must import inside this block and not before it.

    PETSc then sees its own options only. The flags come back with `settings`, the keywords for `reconstruct`.
    With --quick these are `QUICK`, amended by `quick`.
    """
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # before NumPy or Firedrake reads it
    try:
        args, petsc_options = _parse(description, mesh, method, QUICK | (quick or {}))
        cli._start_firedrake(petsc_options)
        from firedrake import COMM_WORLD

        from fdcarleman.output.staging import check_folder
        from fdcarleman.runtime.ranks import on_first_rank

        on_first_rank(COMM_WORLD, lambda: check_folder(args.out))
        with cli._console_log():
            yield args
    except (InputError, ConvergenceError) as error:
        cli._report(error)
        sys.exit(cli.BAD_INPUT if isinstance(error, InputError) else cli.NO_CONVERGENCE)


def _parse(description: str, mesh: bool, method: bool, quick: Settings) -> tuple[Namespace, list[str]]:
    from fdcarleman.cli import arguments, flags

    name = Path(sys.argv[0]).stem
    parser = flags.Parser(prog=f"{name}.py", description=description, formatter_class=RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("--out", type=flags.path, default=Path("out", name), metavar="DIR", help="default: %(default)s")
    add("--quick", action="store_true", help="a reduced size: sooner, and less accurate")
    if mesh:
        add("--mesh", type=flags.path, metavar="FILE", help="reconstruct on this mesh")
    if method:
        add("--method", choices=("force-prior", "paper"), default="force-prior", help="default: %(default)s")
    ours, petsc_options = arguments._split(sys.argv[1:], files_are_values=True)
    for word in [*ours, *petsc_options]:
        arguments._refuse_misspelling(word, parser)
    args = parser.parse_args(ours)

    args.settings = quick if args.quick else {}
    if method and args.method == "paper":
        args.settings.update(method="paper", modes=None)
    return args, petsc_options


def forward_size(args: Namespace, forward_mesh: Any, mesh: Any) -> dict[str, int]:
    """Keywords for `simulate`. Without a finer mesh of its own, it takes a higher degree than its default."""
    from fdcarleman.forward.resolution import chosen_degree

    if args.quick:
        return {"steps": 200}
    if forward_mesh is not mesh:
        return {}
    return {"degree": chosen_degree(mesh, None) + (2 if mesh.geometric_dimension == 2 else 1)}


def report(args: Namespace, summary: dict[str, Any]) -> None:
    """Print the errors, and name the PETSc options that nothing has read."""
    from firedrake import COMM_WORLD

    from fdcarleman.cli.reconstruct import unused_options
    from fdcarleman.runtime.log import log
    from fdcarleman.runtime.options import report_unused

    reported = {message.rpartition(" -")[2] for message in summary["warnings"]}
    report_unused(COMM_WORLD, set(unused_options()) - reported)
    errors = ", ".join(f"{name} {error:.1f}%" for name, error in summary["errors"].items())
    log(COMM_WORLD, f"relative L2 errors: {errors}\nthe output is in {args.out}")
