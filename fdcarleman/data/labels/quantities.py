"""The quantities that files hold, with their names and units."""

from __future__ import annotations

from typing import NamedTuple

from fdcarleman.data.labels.units import KINEMATIC, PASCAL

AXES = "xyz"


class Quantity(NamedTuple):
    names: tuple[str, ...]  # ours; a unit in brackets is one that the name implies
    units: tuple[str, ...] = ()  # the SI units of which its own may be a multiple
    aliases: tuple[str, ...] = ()  # other programs' names, taken only where ours is absent
    vector: bool = False
    text: bool = False
    letters: str = ""  # a name for each component, as in u, v, w


POINTS = Quantity(("",), ("m",), ("points", "position", "pos", "coordinate", "coordinates"), vector=True)
DIRECTIONS = Quantity(("direction",), (), ("dir",), vector=True)
READINGS = {
    "du_dn": Quantity(("du_dn",), ("1/s",), vector=True),
    "tau": Quantity(("tau", "τ"), (PASCAL, KINEMATIC), ("wallShearStress", "wall shear", "wss"), vector=True),
    "p": Quantity(("p", "p_pa [Pa]"), (KINEMATIC, PASCAL), ("pressure", "static pressure")),
    "dp_dn": Quantity(("dp_dn", "dp_dn_pa [Pa/m]"), ("m/s2", "Pa/m")),
    "u": Quantity(("u",), ("m/s",), ("velocity",), vector=True),
}
# The standard deviation of each reading, which a file may give for each sensor or for each row.
DEVIATIONS = {f"{name}_noise": name for name in READINGS}
LAG = Quantity(("lag",), ("s",), ("time constant",))
# What simulated sensors on the wall may read.
QUANTITIES = ("du_dn", "p", "dp_dn")
WALL_ONLY = ("du_dn", "tau", "dp_dn")
_TIMES = ("timestamp", "datetime", "elapsed time", "flow time", "TimeValue", "seconds [s]", "sec [s]", "secs [s]")
_FRACTIONS = {"ms": "ms msec milliseconds", "us": "usec microseconds", "ns": "ns nsec nsecs nanosec nanoseconds"}
CLOCK = {
    "times": Quantity(
        ("t", "time"), ("s",), (*_TIMES, *(f"{n} [{u}]" for u in _FRACTIONS for n in _FRACTIONS[u].split()))
    ),
    "fraction": Quantity((), ("s",)),  # the finer of two columns of times
    "step": Quantity(("time step",), (), ("frame", "frame number")),
    "date": Quantity(("date",), text=True),
    "zone": Quantity(("Tecplot zone",)),
    "zone_time": Quantity(("Tecplot time",)),
}
FLUID = {
    "viscosity": Quantity(("viscosity",), ("m2/s", "Pa s"), ("kinematic viscosity", "dynamic viscosity [Pa s]")),
    "density": Quantity(("density",), ("kg/m3",)),
}
# What only `save` writes, each as one number.
SAVED = {
    name: Quantity((name,))
    for name in ("stress_viscosity", "exact_viscosity", "plane_axis", "plane_position")
    + ("format_version", "probes_version")
}
CONSTANTS = FLUID | SAVED
WALL_TABLE = (
    CLOCK
    | {"points": POINTS, "directions": DIRECTIONS, "sensor_index": Quantity(("sensor_index",)), "lag": LAG}
    | READINGS
    | CONSTANTS
)
# PIV's programs mark each vector. The first two marks are positive for a true one, and the others zero.
MARKS = (
    {
        "valid": Quantity(("valid",), (), ("is valid", "chc", "enabled"), text=True),
        "vector_type": Quantity(("vector type", "type vector"), text=True),
    }
    | {
        name: Quantity((name,), (), (f"is {name}",), text=True)
        for name in ("flags", "flag", "mask", "masked", "status", "invalid", "outlier", "rejected", "spurious")
    }
    | {"is_nan": Quantity(("is nan",), text=True)}
)
PROBE_TABLE = WALL_TABLE | MARKS | {"u": READINGS["u"]._replace(aliases=("velocity", "vel", "v"), letters="uvw")}
# Those for which the user may give a name or a unit.
STATABLE = ("times", "points", *READINGS, *FLUID)


def column_name(quantity: str, axis: str) -> str:
    return {"points": axis, "directions": f"direction_{axis}"}.get(quantity, f"{quantity}_{axis}")


def columns_of(quantity: str, axes: str) -> list[str]:
    """Name the columns that hold a quantity, of which a vector has one for each axis."""
    return [column_name(quantity, axis) for axis in axes] if WALL_TABLE[quantity].vector else [quantity]
