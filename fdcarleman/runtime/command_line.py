"""A program's own flags have two dashes, and PETSc's options have one. This does not start PETSc."""

from __future__ import annotations

import argparse
import difflib
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from fdcarleman.errors import InputError


class Parser(argparse.ArgumentParser):
    """This parser takes no abbreviations, and raises its errors as InputError."""

    def __init__(self, **options: Any) -> None:
        note = "Words with one dash go to PETSc, such as -fdc_velocity_ksp_view, -log_view or -options_file FILE."
        super().__init__(allow_abbrev=False, epilog=note, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")

    def read(self, ours: list[str], petsc: list[str]) -> argparse.Namespace:
        """Parse our words, in any order. Refuse an unknown flag, and a PETSc option that is nearly one of our flags."""
        flags = {flag.lstrip("-"): flag for flag in self._option_string_actions}
        for word in [*(word for word in ours if word.startswith("--")), *filter(_is_petsc_option, petsc)]:
            flag, is_ours = word.partition("=")[0], word.startswith("--")
            close = difflib.get_close_matches(flag.lstrip("-").replace("_", "-"), flags, 1, 0.6 if is_ours else 0.85)
            if flag not in flags.values() and (close or is_ours):
                advice = f"did you mean {flags[close[0]]}?" if close else "see --help (PETSc's options have one dash)"
                raise InputError(f"there is no flag {flag}; {advice}")
        return self.parse_intermixed_args(ours)


def path(word: str) -> Path:
    """Refuse an empty word, as from an unset variable, which `Path` would take for the current folder."""
    if not word:
        raise ValueError(word)
    return Path(word)


def split_words(argv: Sequence[str], is_ours: Callable[[str], bool] = lambda _: False) -> tuple[list[str], list[str]]:
    """Return our words and PETSc's. A word after one of its options is that option's value, unless it `is_ours`."""
    ours, petsc = list[str](), list[str]()
    for before, word in zip(["", *argv], argv, strict=False):
        is_number = re.match(r"-\.?\d|-inf(inity)?$", word)
        is_plain = not word.startswith("-") and (before == "-options_file" or not is_ours(word))
        if _is_petsc_option(word) or (_is_petsc_option(before) and (is_number or is_plain)):
            petsc.append(word)
        else:
            ours.append(f" {word}" if is_number else word)  # argparse would take -1e3 for a flag
    return ours, petsc


def _is_petsc_option(word: str) -> bool:
    return bool(re.match("-[A-Za-z]", word)) and not re.fullmatch(r"-h|-N(=.*|\d+)?|-inf(inity)?", word)
