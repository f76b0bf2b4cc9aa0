"""Reading the command's words."""

from __future__ import annotations

import argparse
import os
from collections.abc import Sequence

from fdcarleman.cli.flags import COMMANDS, build_parser
from fdcarleman.errors import InputError
from fdcarleman.mesh.formats.foam_fields import case_folder
from fdcarleman.runtime.command_line import Parser, path, refuse_misspelling, split_words


def parse(argv: Sequence[str]) -> tuple[argparse.Namespace, list[str]]:
    """Our arguments, and the words for PETSc."""
    parser = build_parser()
    ours, petsc = split_words(argv, COMMANDS)
    for word in [*ours[: ours.index("--") if "--" in ours else None], *petsc]:
        refuse_misspelling(word, parser)
    try:
        arguments = _parsed(parser, ours)
    except InputError:
        # In `reconstruct -log_view MESH DATA`, the mesh only looked like the option's value.
        ours, petsc = split_words(argv, COMMANDS, files_are_values=False)
        arguments = _parsed(parser, ours)
    for option, value in zip(petsc, [*petsc[1:], ""], strict=False):
        if option.startswith("-options_file") and not os.path.isfile(value):
            raise InputError(f"{option} needs a file of PETSc options, and there is no file {value!r}")
    return arguments, petsc


def _parsed(parser: Parser, words: list[str]) -> argparse.Namespace:
    """argparse takes no DATA that stands after a flag, so that is left over."""
    arguments, others = parser.parse_known_args(words)
    if arguments.command != "reconstruct" or any(word.startswith("-") and word != "--" or not word for word in others):
        return parser.parse_args(words)
    arguments.data = [*arguments.data, *(path(word) for word in others if word != "--")]
    if not (arguments.data or arguments.probes or case_folder(arguments.mesh)):
        parser.commands[0].error("the following arguments are required: DATA, unless MESH is an OpenFOAM case")
    return arguments
