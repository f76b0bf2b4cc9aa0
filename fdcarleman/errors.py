"""The errors and warnings that the package raises on purpose."""

from __future__ import annotations

from typing import Any


class InputError(ValueError):
    """A mesh, a data set or a setting cannot be used. The message names the cause."""


class ReconstructionWarning(UserWarning):
    """A result may be wrong, or a setting had no effect. The message is also in the result's `warnings`."""


class ConvergenceError(RuntimeError):
    """An iteration failed.

    `history` has one record for each step taken. `best` is the result at the step that came
    closest to convergence, or None where there is none.
    """

    def __init__(self, message: str, history: list[dict[str, Any]] | None = None, best: Any = None) -> None:
        super().__init__(message)
        self.history = history or []
        self.best = best
