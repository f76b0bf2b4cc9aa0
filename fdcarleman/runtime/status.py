"""The message and the exit status that a failure ends a run with."""

from __future__ import annotations

import traceback

from fdcarleman.errors import ConvergenceError, InputError

STATUSES: dict[type[BaseException], int] = {InputError: 2, ConvergenceError: 3, KeyboardInterrupt: 130}
UNEXPECTED = 1


def exit_status(error: BaseException) -> int:
    return next((status for kind, status in STATUSES.items() if isinstance(error, kind)), UNEXPECTED)


def error_text(error: BaseException, where: str = "") -> str:
    """One line for a failure that we foresee, and the traceback for any other."""
    if exit_status(error) == UNEXPECTED:
        return "".join(traceback.format_exception(error)).rstrip() + where
    cause = "interrupted" if isinstance(error, KeyboardInterrupt) else " ".join(str(error).split())
    return f"fdcarleman: error: {cause}{where}"
