"""The flags such as --inflow, --outflow and --slip give the wall conditions."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

import firedrake as fd

from fdcarleman.checks import real_number
from fdcarleman.errors import InputError
from fdcarleman.fields.speeds import read_speeds
from fdcarleman.flow import Inflow
from fdcarleman.flow.courses import UNKNOWN
from fdcarleman.mesh.patches import Role, patches_of
from fdcarleman.mesh.tags import WHOLE_WALL
from fdcarleman.runtime.ranks import on_every_rank


def given_walls(arguments: Namespace, mesh: fd.MeshGeometry, default_speed: float | None = None) -> dict[str, Any]:
    """Return the wall conditions as the keywords of a problem."""
    inlets = arguments.inflow or []
    speeds = arguments.inflow_speed or [default_speed] * len(inlets)
    if len(speeds) != len(inlets):
        raise InputError(f"give --inflow-speed once for each of the {len(inlets)} --inflow, in order, or not at all")
    inflows = {
        tag: Inflow(speed=_course("--inflow-speed", "speed", speed, mesh))
        for tag, speed in zip(inlets, speeds, strict=True)
    }
    outflow, unknown = arguments.outflow, getattr(arguments, "unknown_wall", None)
    if pressures := arguments.outflow_pressure:
        if len(pressures) != len(outflow):
            raise InputError(f"give one --outflow-pressure for each of the {len(outflow)} tags of --outflow, in order")
        outflow = {tag: _course("--outflow-pressure", "p", p, mesh) for tag, p in zip(outflow, pressures, strict=True)}
    walls = {} if unknown is None else dict.fromkeys(unknown or [WHOLE_WALL], UNKNOWN)
    if inflows and not (outflow or walls or any(patch.role is Role.OUTFLOW for patch in patches_of(mesh))):
        raise InputError("--inflow needs --outflow, for the fluid to leave by")
    return {"wall_velocity": walls | inflows, "outflow": outflow, "slip": arguments.slip, "axis": arguments.axis}


def _course(flag: str, column: str, given: float | Path | None, mesh: fd.MeshGeometry) -> Any:
    if str(given) == UNKNOWN:
        return UNKNOWN
    if isinstance(given, Path):
        try:
            return on_every_rank(mesh.comm, lambda: read_speeds(given, column))
        except InputError as error:
            raise InputError(f"{flag} needs a number or a table, and cannot use {given}: {error}") from error
    return None if given is None else real_number(flag, given)
