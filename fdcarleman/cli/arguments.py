"""Reading the command's words."""

from __future__ import annotations

import argparse
import os
from collections.abc import Sequence

from fdcarleman.cli.flags import COMMANDS, build_parser
from fdcarleman.errors import InputError
from fdcarleman.runtime.command_line import refuse_misspelling, split_words


def parse(argv: Sequence[str]) -> tuple[argparse.Namespace, list[str]]:
    """Our arguments, and the words for PETSc."""
    parser = build_parser()
    ours, petsc = split_words(argv, COMMANDS)
    for word in [*ours[: ours.index("--") if "--" in ours else None], *petsc]:
        refuse_misspelling(word, parser)
    try:
        arguments = parser.parse_args(ours)
    except InputError:
        # In `reconstruct -log_view MESH DATA`, the mesh only looked like the option's value.
        ours, petsc = split_words(argv, COMMANDS, files_are_values=False)
        arguments = parser.parse_args(ours)
    for option, value in zip(petsc, [*petsc[1:], ""], strict=False):
        if option.startswith("-options_file") and not os.path.isfile(value):
            raise InputError(f"{option} needs a file of PETSc options, and there is no file {value!r}")
    return arguments, petsc
