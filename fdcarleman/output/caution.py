"""The mark of a doubtful result, for the last line of a run and for its figures."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from matplotlib.figure import Figure

from fdcarleman.runtime.options import UNUSED_OPTION


def caution(converged: bool, warnings: Iterable[str]) -> str:
    """A few words; none for a sound result. An unused PETSc option casts no doubt on it."""
    count = sum(not warning.startswith(UNUSED_OPTION) for warning in warnings)
    if not converged:
        return "DOUBTFUL: not converged"
    return f"DOUBTFUL: see {'the warning' if count == 1 else f'the {count} warnings'}" if count else ""


def last_line(text: str, summary: Mapping[str, Any]) -> str:
    words = caution(summary["converged"], summary["warnings"])
    return f"{words}; {text}" if words else text


def mark(figure: Figure, words: str) -> None:
    """In a strip of its own, so that it hides nothing."""
    if words:
        place: dict[str, Any] = {} if figure.get_layout_engine() else {"y": 0.05 / figure.get_figheight()}
        figure.supxlabel(words, color="white", fontweight="bold", bbox={"color": "firebrick", "pad": 3}, **place)
