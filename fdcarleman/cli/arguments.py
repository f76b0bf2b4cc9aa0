"""Telling our flags from PETSc's options, which have a single dash."""

from __future__ import annotations

import argparse
import difflib
import os
import re
from collections.abc import Sequence

from fdcarleman.cli.flags import COMMANDS, Parser, build_parser
from fdcarleman.errors import InputError

OUR_SHORT_FLAG = re.compile(r"-h|-N(=.*|\d+)?")
PETSC_OPTION = re.compile(r"-[A-Za-z].*")
NEGATIVE_NUMBER = re.compile(r"-(\.?\d.*|inf|infinity)", re.IGNORECASE)


def parse(argv: Sequence[str]) -> tuple[argparse.Namespace, list[str]]:
    """Our arguments, and the words for PETSc."""
    parser = build_parser()
    ours, petsc = _split(argv, files_are_values=True)
    for word in [*ours[: ours.index("--") if "--" in ours else None], *petsc]:
        _refuse_misspelling(word, parser)
    try:
        arguments = parser.parse_args(ours)
    except InputError:
        # In `reconstruct -log_view MESH DATA`, the mesh only looked like the option's value.
        ours, petsc = _split(argv, files_are_values=False)
        arguments = parser.parse_args(ours)
    for option, value in zip(petsc, [*petsc[1:], ""], strict=False):
        if option.startswith("-options_file") and not os.path.isfile(value):
            raise InputError(f"{option} needs a file of PETSc options, and there is no file {value!r}")
    return arguments, petsc


def _split(argv: Sequence[str], *, files_are_values: bool) -> tuple[list[str], list[str]]:
    ours: list[str] = []
    petsc: list[str] = []
    option = ""  # the PETSc option that may still take a value
    for index, word in enumerate(argv):
        if word == "--":
            return ours + list(argv[index:]), petsc
        is_number = NEGATIVE_NUMBER.fullmatch(word)
        is_ours = (word in COMMANDS and not ours) or (
            not files_are_values and os.path.exists(word) and not option.startswith("-options_file")
        )
        if option and (is_number or not (word.startswith("-") or is_ours)):
            petsc.append(word)
            option = ""
        elif PETSC_OPTION.fullmatch(word) and not is_number and not OUR_SHORT_FLAG.fullmatch(word):
            petsc.append(option := word)
        else:
            ours.append(f" {word}" if is_number else word)  # argparse would take -1e3 for a flag
            option = ""
    return ours, petsc


def _refuse_misspelling(word: str, parser: Parser) -> None:
    flag = word.partition("=")[0]
    single = bool(PETSC_OPTION.fullmatch(word)) and not NEGATIVE_NUMBER.fullmatch(word)
    if flag in parser.flags or OUR_SHORT_FLAG.fullmatch(word) or not (single or word.startswith("--")):
        return
    known = {name.lstrip("-").lower(): name for name in sorted(parser.flags, reverse=True)}
    close = difflib.get_close_matches(flag.lstrip("-").lower().replace("_", "-"), known, 1, 0.85 if single else 0.6)
    if close:
        raise InputError(f"there is no flag {flag}; did you mean {known[close[0]]}?")
    if not single:
        raise InputError(f"there is no flag {flag}; see --help (PETSc's options have one dash)")
