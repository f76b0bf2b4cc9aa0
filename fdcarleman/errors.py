"""The errors and warnings that the package raises on purpose."""

from __future__ import annotations

from typing import Any


class InputError(ValueError):
    """A mesh, a data set or a setting cannot be used. The message names the cause."""


class ReconstructionWarning(UserWarning):
    """A result may be wrong, or a setting had no effect. The message is also in the result's `warnings`."""


class Interrupted(KeyboardInterrupt):
    """A run was interrupted. `best` is the result as far as it had come."""

    def __init__(self, best: Any) -> None:
        super().__init__()
        self.best = best


class ConvergenceError(RuntimeError):
    """An iteration, a linear solve or a forward solve failed.

    Args:
        message: The cause, and what to try.
        history: The records of the steps taken.
        best: The result at the step that came closest to convergence.

    Attributes:
        history: One record for each step, as in a result. It is empty if the failure was not the iteration's.
        best: A `Reconstruction`, or None where there is none.
    """

    def __init__(self, message: str, history: list[dict[str, Any]] | None = None, best: Any = None) -> None:
        super().__init__(message)
        self.history = history or []
        self.best = best
