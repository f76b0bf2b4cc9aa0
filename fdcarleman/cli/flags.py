"""Each command has a parser of its own. Importing this does not start Firedrake."""

from __future__ import annotations

import argparse
import math
from pathlib import Path
from typing import Any

from fdcarleman.data.labels.quantities import QUANTITIES
from fdcarleman.problem.settings import TABLE, described
from fdcarleman.runtime.command_line import Parser, path

CASES = ("test1", "test2", "test3")
# The keywords of `add_argument` for each setting of the solver that has a flag.
SETTING_FLAGS = {name: row.values.flag for name, row in TABLE.items() if row.values.flag is not None}


def add_commands(parser: Parser) -> dict[str, Parser]:
    group = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, add_flags, text in (
        ("reconstruct", _reconstruct, "recover the flow from readings on the wall, or inside the fluid"),
        ("simulate", _simulate, "make readings, and the truth behind them, on any mesh"),
        ("design", _design, "choose the places of a rig's sensors, from the flow that is expected"),
        ("demo", _demo, "simulate one of the paper's tests on one mesh, and recover it on another"),
    ):
        add_flags(command := group.add_parser(name, help=text, description=text))
        command.set_defaults(command=name)
    return dict(group.choices)


def tag(word: str) -> int | str:
    """A part of the wall is given by its number or its name."""
    return int(word) if word.strip().isdecimal() else word


def speed(word: str) -> float | Path:
    try:
        return float(word)
    except ValueError:
        return path(word)


def place(word: str) -> int | str | list[float]:
    """A place is a point, as X,Y or X,Y,Z, or else a tag."""
    return [float(part) for part in word.split(",")] if "," in word else tag(word)


def seconds(word: str) -> float:
    if not float(word) >= 0:
        raise ValueError(word)
    return float(word)


def count_or_table(word: str) -> int | Path:
    return int(word) if word.strip().lstrip("-").isdecimal() else path(word)


def listed_values(given: list[Any] | None) -> list[Any]:
    """A flag that may be repeated is None if it was never given."""
    return given or []


def assignment(word: str) -> tuple[str, str]:
    quantity, equals, value = word.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{word!r} needs a quantity, an equals sign and a value")
    return quantity.strip(), value.strip()


def _reconstruct(parser: Parser) -> None:
    add = parser.add_argument
    _mesh_flags(parser)
    kinds = ".npz, a table, a series, or OpenFOAM's folder; by default the stored fields of the case that is MESH"
    add("data", type=path, nargs="*", metavar="DATA", help=f"each set of readings: {kinds}")
    inside = "readings inside the fluid, where DATA would leave that in doubt; repeat it for several"
    add("--probes", type=path, action="append", default=[], metavar="FILE", help=inside)
    add("--out", type=path, metavar="DIR", required=True, help="folder for the figures, VTK, checkpoint and summary")
    add("--viscosity", type=float, metavar="X", help="kinematic; takes the place of the data's own")
    add("--density", type=float, metavar="X", help="for readings in pascals")
    sensors = "a table of positions, if DATA has a column for each channel; or a count, for a case's stored fields"
    add("--sensors", type=count_or_table, action="append", metavar="FILE", help=sensors)
    pairs: dict[str, Any] = {"type": assignment, "nargs": "+", "action": "extend", "default": []}
    add("--fields", **pairs, metavar="QUANTITY=NAME", help="the data's names, such as tau=WSS or points=X,Y")
    add("--units", **pairs, metavar="QUANTITY=UNIT", help="the data's units, such as p=kPa or points=mm")
    add("--stress-on", choices=("wall", "fluid"), help="the shear stress's sign: on the wall it points along the flow")
    add("--time-step", type=float, metavar="X", help="for data whose steps have numbers but no times")
    add("--instant", type=float, metavar="T", help="the time of a table of probes that has none")
    noise = "the deviation of a reading in the data's units, such as p=0.2; or one a sensor, as p=0.2,0.3"
    add("--noise", **pairs, metavar="QUANTITY=X", help=noise)
    add("--lag", metavar="X", help="the sensors' time constant, in the data's unit of time; or one a sensor, as X,X")
    add("--force", type=path, metavar="FILE", help="the known force: a checkpoint, samples in .npz or .csv, or none")
    add("--truth", type=path, metavar="FILE", help="the true flow: a checkpoint, samples, or an OpenFOAM case")
    add("--initial-guess", type=path, metavar="FILE", help="a saved result to start from")
    add("--resume", action="store_true", help="go on from the run in DIR, after an interruption or with later readings")
    rests = "read the files as they grow, and keep followed.csv up to date; until they have rested so long, or for ever"
    add("--follow", type=seconds, nargs="?", const=math.inf, metavar="SECONDS", help=rests)
    _wall_flags(parser, "unknown")
    edges = "walls of unknown velocity, as at the edges of a camera's view; with no tag, all that have no other flag"
    add("--unknown-wall", type=tag, nargs="*", action="extend", metavar="TAG", help=edges)
    _solution_flags(parser)


def _simulate(parser: Parser) -> None:
    add = parser.add_argument
    _mesh_flags(parser)
    add("--out", type=path, metavar="PATH", help="an .npz or .csv file, or a folder (default: MESH_readings.npz here)")
    _flow_flags(parser)
    add("--sensors", type=int, metavar="COUNT", help="default: 120 in 2D, 600 in 3D")
    places = "points inside the fluid to read too, as X,Y or X,Y,Z; or one table of them"
    add("--probes", nargs="+", action="extend", default=[], metavar="X,Y", help=places)
    add("--quantities", nargs="+", choices=QUANTITIES, default=QUANTITIES, help="what the sensors read (default: all)")
    add("--times", type=int, default=2001, metavar="COUNT", help="number of reading times (default: 2001)")
    add("--steps", type=int, metavar="COUNT", help="number of time steps")
    _noise_flags(parser, 0.0)


def _design(parser: Parser) -> None:
    add = parser.add_argument
    _mesh_flags(parser)
    add("--count", type=int, required=True, help="the number of sensors, with any that are taken")
    add("--out", type=path, metavar="DIR", required=True, help="folder for positions.csv, uncertainty.csv, layout.png")
    add("--quantities", nargs="+", choices=QUANTITIES, default=["p"], help="what each sensor reads (default: p)")
    noise = "the deviation of a reading, such as p=0.2 or tau=0.01 (default: 1%% of the signal)"
    add("--noise", type=assignment, nargs="+", action="extend", default=[], metavar="QUANTITY=X", help=noise)
    add("--density", type=float, metavar="X", help="for a noise in pascals")
    add("--times", type=int, default=201, metavar="COUNT", help="number of reading times (default: 201)")
    add("--steady", action="store_true", help="plan for one reading of a steady flow")
    add("--known-inflow", action="store_true", help="the inflows' speeds will be known, and not only expected")
    target = parser.add_mutually_exclusive_group().add_argument
    target("--flow-rate", type=tag, metavar="TAG", help="plan for the flow rate there, and not for the velocity")
    target("--wall-force", type=tag, metavar="TAG", help="plan for the force there")
    places = "a table of the possible places, or a count to spread over the wall (default: 120 in 2D, 600 in 3D)"
    add("--candidates", type=count_or_table, metavar="FILE", help=places)
    add("--taken", type=path, metavar="FILE", help="a table of the places that have a sensor already")
    add("--forbidden", type=tag, nargs="+", action="extend", default=[], metavar="TAG", help="walls to leave bare")
    add("--spacing", type=float, default=0.0, metavar="X", help="the least distance between sensors")
    _flow_flags(parser)


def _flow_flags(parser: Parser) -> None:
    add = parser.add_argument
    add("--case", choices=("vortices", *CASES), default="vortices", help="the paper's tests need the square (-1, 1)^2")
    add("--viscosity", type=float, default=1.0, metavar="X", help="kinematic (default: 1)")
    add("--final-time", type=float, metavar="T", help="default: 0.4 L^2 / viscosity, where L is a half-width")
    add("--peak-speed", type=float, metavar="X", help="of the initial flow (default: viscosity / L; 1 in a test)")
    add("--degree", type=int, metavar="K", help="of the simulated velocity")
    _wall_flags(parser, "viscosity / L")


def _demo(parser: Parser) -> None:
    add = parser.add_argument
    add("--out", type=path, default=Path("fdcarleman-demo"), metavar="DIR", help="default: %(default)s")
    add("--case", choices=CASES, default="test2", help="default: %(default)s")
    _noise_flags(parser, 0.1)
    _solution_flags(parser)


def _mesh_flags(parser: Parser) -> None:
    parser.add_argument("mesh", type=path, metavar="MESH", help="a mesh file, a vessel's surface, or an OpenFOAM case")
    parser.add_argument("--mesh-scale", type=float, default=1.0, metavar="X", help="0.001 for a mesh in millimetres")


def _wall_flags(parser: Parser, default_speed: str) -> None:
    add = parser.add_argument
    inlet = "a flat wall with a parabolic inflow, by number or name; repeat it for several"
    add("--inflow", type=tag, action="append", metavar="TAG", help=inlet)
    peak = f"each inflow's peak: a number, or a table of t and speed (default: {default_speed})"
    add("--inflow-speed", type=speed, action="append", metavar="X", help=peak)
    tags: dict[str, Any] = {"type": tag, "nargs": "+", "action": "extend", "default": [], "metavar": "TAG"}
    add("--outflow", **tags, help="open walls")
    outlet = 'each outflow\'s pressure over the density: a number, a table of t and p, or "unknown"'
    add("--outflow-pressure", type=speed, nargs="+", action="extend", metavar="X", help=outlet)
    add("--slip", **tags, help="free-slip walls and planes of symmetry")
    add("--axis", **tags, help="the axis, if the 2D mesh is a meridian plane of an axisymmetric flow")


def _noise_flags(parser: Parser, level: float) -> None:
    parser.add_argument("--noise", type=float, default=level, metavar="X", help="0.1 is 10%% (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=0, help="of the noise (default: 0)")


def _solution_flags(parser: Parser) -> None:
    check = "check the result by a forward solve, and continue it to the time END"
    parser.add_argument("--forecast", type=float, nargs="?", default=False, metavar="END", help=check)

    group = parser.add_argument_group("output", "Times are on the readings' clock, and places on the scaled mesh.")
    choose, add = group.add_mutually_exclusive_group().add_argument, group.add_argument
    choose("--frames", type=int, metavar="COUNT", help="write flow.pvd at this many even times")
    choose("--times", type=float, nargs="+", action="extend", metavar="T", help="write flow.pvd at these times")
    places: dict[str, Any] = {"type": float, "nargs": "+", "action": "append", "default": [], "metavar": "X"}
    add("--point", **places, help="X Y [Z]: write the velocity and pressure there, in time; repeat it for several")
    add("--line", **places, help="X0 Y0 [Z0] X1 Y1 [Z1]: the same along a line, at the times of flow.pvd")
    pair = "write the pressure at A less that at B, each a tag or X,Y[,Z]; repeat it for several"
    add("--pressure-difference", type=place, nargs=2, action="append", metavar=("A", "B"), help=pair)
    add("--movie", action="store_true", help="write flow.gif, of the speed and the vorticity")
    add("--no-deviations", action="store_true", help="skip the standard deviations")

    group = parser.add_argument_group("settings", "None is needed: the solver chooses, and reports its choices.")
    for name, keywords in SETTING_FLAGS.items():
        flag = "-N" if name == "N" else "--" + name.replace("_", "-")
        group.add_argument(flag, dest=name, help=described(name), **keywords)
