"""The flags --inflow, --inflow-speed, --outflow, --slip and --axis give the wall conditions."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

import firedrake as fd

from fdcarleman.checks import real_number
from fdcarleman.errors import InputError
from fdcarleman.fields.speeds import read_speeds
from fdcarleman.flow import Inflow
from fdcarleman.mesh.patches import Role, patches_of
from fdcarleman.runtime.ranks import on_every_rank


def given_walls(arguments: Namespace, mesh: fd.MeshGeometry, default_speed: float | None = None) -> dict[str, Any]:
    """Return the wall conditions as the keywords of a problem."""
    inlets = arguments.inflow or []
    speeds = arguments.inflow_speed or [default_speed] * len(inlets)
    if len(speeds) != len(inlets):
        raise InputError(f"give --inflow-speed once for each of the {len(inlets)} --inflow, in order, or not at all")
    inflows = {tag: Inflow(speed=_speed(speed, mesh)) for tag, speed in zip(inlets, speeds, strict=True)}
    if inflows and not (arguments.outflow or any(patch.role is Role.OUTFLOW for patch in patches_of(mesh))):
        raise InputError("--inflow needs --outflow, for the fluid to leave by")
    return {"wall_velocity": inflows, "outflow": arguments.outflow, "slip": arguments.slip, "axis": arguments.axis}


def _speed(given: float | Path | None, mesh: fd.MeshGeometry) -> Any:
    if isinstance(given, Path):
        try:
            return on_every_rank(mesh.comm, lambda: read_speeds(given))
        except InputError as error:
            raise InputError(f"--inflow-speed needs a number or a table, and cannot use {given}: {error}") from error
    return None if given is None else real_number("--inflow-speed", given)
