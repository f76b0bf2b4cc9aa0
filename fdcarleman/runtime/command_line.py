"""Telling a program's own flags from PETSc's options, which have a single dash. This does not start PETSc."""

from __future__ import annotations

import argparse
import difflib
import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NoReturn

from fdcarleman.errors import InputError

PETSC_NOTE = "Words with one dash go to PETSc, such as -fdc_velocity_ksp_view, -log_view or -options_file FILE."
OUR_SHORT_FLAG = re.compile(r"-h|-N(=.*|\d+)?")
PETSC_OPTION = re.compile(r"-[A-Za-z].*")
NEGATIVE_NUMBER = re.compile(r"-(\.?\d.*|inf|infinity)", re.IGNORECASE)


class Parser(argparse.ArgumentParser):
    """Takes no abbreviations, and raises its errors."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, epilog=PETSC_NOTE, **options)
        self.commands: list[Parser] = []

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")

    @property
    def flags(self) -> set[str]:
        return {
            flag for parser in (self, *self.commands) for action in parser._actions for flag in action.option_strings
        }


def path(word: str) -> Path:
    if not word:
        raise ValueError(word)
    return Path(word)


def split_words(
    argv: Sequence[str], commands: Collection[str] = (), *, files_are_values: bool = True
) -> tuple[list[str], list[str]]:
    """Our words and PETSc's. A word after one of its options is that option's value, unless it is the command."""
    ours: list[str] = []
    petsc: list[str] = []
    option = ""  # the PETSc option that may still take a value
    for index, word in enumerate(argv):
        if word == "--":
            return ours + list(argv[index:]), petsc
        is_number = NEGATIVE_NUMBER.fullmatch(word)
        is_ours = (word in commands and not ours) or (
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


def refuse_misspelling(word: str, parser: Parser) -> None:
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
