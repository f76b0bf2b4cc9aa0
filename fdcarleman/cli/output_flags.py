"""The flags that choose what is written of a result."""

from __future__ import annotations

import argparse
from typing import Any


def add_output_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output", "Times are on the readings' clock, and places on the scaled mesh.")
    choose, add = group.add_mutually_exclusive_group().add_argument, group.add_argument
    choose("--frames", type=int, metavar="COUNT", help="write flow.pvd at this many even times")
    choose("--times", type=float, nargs="+", action="extend", metavar="T", help="write flow.pvd at these times")
    places: dict[str, Any] = {"type": float, "nargs": "+", "action": "append", "default": [], "metavar": "X"}
    add("--point", **places, help="X Y [Z]: write the velocity and pressure there, in time; repeat it for several")
    add("--line", **places, help="X0 Y0 [Z0] X1 Y1 [Z1]: the same along a line, at the times of flow.pvd")
    add("--movie", action="store_true", help="write flow.gif, of the speed and the vorticity")


def output_options(arguments: argparse.Namespace, mesh: Any, record: tuple[float, float]) -> dict[str, Any]:
    """The keywords of `write_output`, checked against the mesh and the first and last times of the readings."""
    from fdcarleman.output.request import Request  # not at the top: parsing the flags must not start Firedrake

    times = arguments.times if arguments.frames is None else arguments.frames
    options = {"times": times, "points": arguments.point, "lines": arguments.line, "movie": arguments.movie}
    Request.checked(mesh, record, **options)
    return options
