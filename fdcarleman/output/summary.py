"""summary.json records what was run and how it went, and the last lines of the log repeat its verdict."""

from __future__ import annotations

import json
import math
import platform
from collections.abc import Iterable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from fdcarleman.forecasting import Forecast
from fdcarleman.inverse.result import Reconstruction
from fdcarleman.output.staging import FORMAT, SUMMARY, files_in
from fdcarleman.problem.estimate import INTERRUPTED
from fdcarleman.runtime.log import log
from fdcarleman.runtime.options import UNUSED_OPTION


def describe(result: Reconstruction, forecast: Forecast | None) -> dict[str, Any]:
    mesh, names = result.mesh, ("converged", "warnings", "fit", "viscosity", "window", "settings", "history")
    summary = {name: getattr(result, name) for name in names} | {"ranks": mesh.comm.size}
    summary["unfinished"] = any(text.endswith(INTERRUPTED) for text in result.warnings)
    summary["mesh"] = {"dimension": mesh.geometric_dimension, "cells": mesh.comm.allreduce(mesh.cell_set.size)}
    if forecast is not None:
        end, summary["warnings"] = forecast.kept_times[-1], result.warnings + forecast.warnings
        summary["forecast"] = {"agrees": forecast.agrees, "final_time": end, "readings": forecast.readings}
    return summary


def write_summary(stage: Path, entries: dict[str, Any]) -> None:
    """The summary lists the files beside it, so it must be written last."""
    versions = {"python": platform.python_version(), "petsc": ".".join(map(str, PETSc.Sys.getVersion()))}
    for name in ("fdcarleman", "firedrake", "numpy", "scipy"):
        versions[name] = next((found.version for found in metadata.distributions(name=name)), "not installed")
    summary = {"format": FORMAT, "format_version": 1}
    summary |= dict.fromkeys(("converged", "failure", "warnings", "errors", "forecast")) | entries
    summary |= {"versions": versions, "files": [*files_in(stage), SUMMARY]}
    text = json.dumps(plain(summary, strict=True), indent=2, allow_nan=False, ensure_ascii=False)
    (stage / SUMMARY).write_text(text + "\n", encoding="utf-8", errors="replace")


def plain(value: Any, *, strict: bool) -> Any:
    """Put built-in types in place of NumPy's. Strict JSON has no NaN or infinity, so they become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item, strict=strict) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, strict=strict) for item in value]
    return None if isinstance(value, float) and strict and not math.isfinite(value) else value


def doubt(converged: bool, warnings: Iterable[str]) -> str:
    """Return the words that mark a doubtful result, or none for a sound one. An unused PETSc option casts no doubt."""
    count = sum(not warning.startswith(UNUSED_OPTION) for warning in warnings)
    if not converged:
        return "DOUBTFUL: not converged"
    return f"DOUBTFUL: see {'the warning' if count == 1 else f'the {count} warnings'}" if count else ""


def log_outcome(comm: MPI.Comm, summary: Mapping[str, Any], last_line: str) -> None:
    """Log the errors against the truth, if there was one, and a last line that is marked if the result is doubtful."""
    if known := [f"{name} {error:.1f}%" for name, error in (summary["errors"] or {}).items() if error is not None]:
        log(comm, f"relative L2 errors: {', '.join(known)}")
    if later := [error for error in summary.get("errors_in_time", {}).get("velocity", ()) if error is not None]:
        log(comm, f"at {len(later)} stored times the velocity's error is from {min(later):.1f}% to {max(later):.1f}%")
    log(comm, "; ".join(filter(None, [doubt(summary["converged"], summary["warnings"]), last_line])))
