"""summary.json: what was run, with what, and how it went."""

from __future__ import annotations

import json
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

from firedrake.petsc import PETSc

from fdcarleman.forecasting import Forecast
from fdcarleman.inverse.result import Reconstruction
from fdcarleman.output.plain import plain
from fdcarleman.output.staging import FORMAT, SUMMARY, files_in

SUMMARY_VERSION = 1


def describe(result: Reconstruction, forecast: Forecast | None) -> dict[str, Any]:
    mesh = result.mesh
    summary = {
        "converged": result.converged,
        "warnings": result.warnings + (forecast.warnings if forecast else []),
        "fit": result.fit,
        "viscosity": result.viscosity,
        "window": result.window,
        "mesh": {"dimension": mesh.geometric_dimension, "cells": mesh.comm.allreduce(mesh.cell_set.size)},
        "ranks": mesh.comm.size,
        "settings": result.settings,
        "history": result.history,
    }
    if forecast is not None:
        end = forecast.kept_times[-1]
        summary["forecast"] = {"agrees": forecast.agrees, "final_time": end, "readings": forecast.readings}
    return summary


def write_summary(stage: Path, entries: dict[str, Any]) -> None:
    """Write it last: it lists the files beside it."""
    summary = {"format": FORMAT, "format_version": SUMMARY_VERSION}
    summary |= dict.fromkeys(("converged", "failure", "warnings", "errors", "forecast")) | entries
    summary |= {"versions": _versions(), "files": [*files_in(stage), SUMMARY]}
    text = json.dumps(plain(summary, strict=True), indent=2, allow_nan=False, ensure_ascii=False)
    (stage / SUMMARY).write_text(text + "\n", encoding="utf-8", errors="replace")


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version(), "petsc": ".".join(map(str, PETSc.Sys.getVersion()))}
    for name in ("fdcarleman", "firedrake", "numpy", "scipy"):
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "not installed"
    return versions
