"""The command's words are split into its own arguments and PETSc's options."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Callable, Sequence
from importlib import metadata

from fdcarleman.cli.flags import add_commands
from fdcarleman.errors import InputError
from fdcarleman.mesh.formats.foam_fields import case_folder
from fdcarleman.runtime.command_line import Parser, split_words


def parse(argv: Sequence[str]) -> tuple[Namespace, list[str]]:
    """Return our arguments, and the words for PETSc."""
    try:
        return _parse(argv, lambda _: False)
    except InputError:  # in `reconstruct -log_view MESH DATA`, the mesh only looked like the option's value
        return _parse(argv, os.path.exists)


def _parse(argv: Sequence[str], is_ours: Callable[[str], bool]) -> tuple[Namespace, list[str]]:
    parser = Parser(prog="fdcarleman", description="Recover a flow from readings on the wall.")
    version = next((found.version for found in metadata.distributions(name="fdcarleman")), "(not installed)")
    parser.add_argument("--version", action="version", version=f"fdcarleman {version}")
    commands = add_commands(parser)
    ours, petsc = split_words(argv, lambda word: word in commands or is_ours(word))
    if not ours or ours[0] not in commands:
        parser.parse_args(ours[:1])  # which prints the help or the version, or refuses the word
    arguments = commands[ours[0]].read(ours[1:], petsc)
    if ours[0] == "reconstruct" and not (arguments.data or arguments.probes or case_folder(arguments.mesh)):
        commands[ours[0]].error("the following arguments are required: DATA, unless MESH is an OpenFOAM case")
    for option, value in zip(petsc, [*petsc[1:], ""], strict=False):
        if option == "-options_file" and not os.path.isfile(value):
            raise InputError(f"{option} needs a file of PETSc options, and there is no file {value!r}")
    return arguments, petsc
