"""The table of settings. The checks, the command's flags and the docstring of `reconstruct` all come from it."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from fdcarleman.basis import LARGEST_ORDER, OTHER_BASES, PAPER_ORDER
from fdcarleman.checks import real_number, whole_number
from fdcarleman.errors import InputError


@dataclass(frozen=True)
class Values:
    """This says what a setting may be: in words, as a check that returns the value, and as its flag's keywords."""

    text: str
    check: Callable[[str, Any], Any]
    flag: dict[str, Any] | None


def one_of(*choices: str) -> Values:
    def check(name: str, value: Any) -> str:
        if not isinstance(value, str) or value not in choices:
            raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
        return value

    return Values(" or ".join(f'"{choice}"' for choice in choices), check, {"choices": choices})


def whole(least: int, most: int) -> Values:
    return Values(
        f"{least} to {most}", lambda name, value: whole_number(name, value, least, most), {"type": int, "metavar": "K"}
    )


def _not_negative(name: str, value: Any) -> float:
    if real_number(name, value) < 0:
        raise InputError(f"{name} must not be negative, but is {value!r}")
    return float(value)


def _point(name: str, value: Any) -> tuple[float, ...]:
    try:
        return tuple(real_number(name, x) for x in value)
    except TypeError:
        raise InputError(f"{name} must be a point, not {value!r}") from None


def _function(name: str, value: Any) -> Any:
    if not callable(value) or hasattr(value, "ufl_shape"):
        raise InputError(f"{name} must be a function of the position, such as lambda x: exp(-x[1])")
    try:
        inspect.signature(value).bind("x")
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a function of the position alone, and not of x and t: time is expanded in a basis "
            "before the weight acts. To change how time is treated, see time_basis"
        ) from None
    return value


def _classes(name: str, value: Any) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple) or not all(callable(kind) for kind in value):
        raise InputError(f"{name} must be a list of fdc.Observation or fdc.Control, not {value!r:.80}")
    return tuple(value)


def _share(name: str, value: Any) -> float:
    if not 0 <= real_number(name, value) < 1:
        raise InputError(f"{name} must be a share from 0 to below 1, such as 0.15 for 15%, not {value!r}")
    return float(value)


def _switch(name: str, value: Any) -> bool | str:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if not isinstance(value, str) or value != "auto":
        raise InputError(f"{name} must be 'auto', True or False, not {value!r}")
    return value


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _mesh_or_switch(name: str, value: Any) -> Any:
    if hasattr(value, "ufl_coordinate_element"):  # a mesh; --help must not wait for Firedrake to say so
        return value
    if isinstance(value, bool | np.bool_) or (isinstance(value, str) and value == "auto"):
        return _switch(name, value)
    raise InputError(f"{name} must be 'auto', True, False or a mesh, not {value!r:.80}; load_mesh reads a file")


def switch(word: str) -> bool | str:
    """Return the value of a switch on the command line."""
    words = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)
    return words.get(word.lower(), word.lower())


def switch_or_path(word: str) -> bool | str | Path:
    return value if (value := switch(word)) in (True, False, "auto") else Path(word)


NUMBER_FLAG = {"type": float, "metavar": "X"}
TIME = Values("a time", real_number, {"type": float, "metavar": "T"})
POSITIVE = Values("above 0", lambda name, value: real_number(name, value, above=0), NUMBER_FLAG)
NOT_NEGATIVE = Values("0 or more", _not_negative, NUMBER_FLAG)
SHARE = Values("0 to below 1", _share, NUMBER_FLAG)
SWITCH = Values(
    '"auto", True or False', _switch, {"type": switch, "nargs": "?", "const": True, "metavar": "auto|true|false"}
)
FLAG = Values("True or False", _flag, {"action": "store_const", "const": True})
MESH = Values(
    '"auto", True, False or a mesh', _mesh_or_switch, {"type": switch_or_path, "metavar": "auto|true|false|FILE"}
)
POINT = Values("a point", _point, NUMBER_FLAG | {"nargs": "+"})
FUNCTION = Values("a function", _function, None)
BASES = one_of("legendre-exponential", *OTHER_BASES)
BASIS = Values(
    f"{BASES.text} or a function",
    lambda name, value: value if callable(value) else BASES.check(name, value),
    BASES.flag,
)
CLASSES = Values("a list", _classes, None)


@dataclass(frozen=True)
class Setting:
    values: Values
    meaning: str
    #: The default in words.
    default: str
    #: Whether the paper's method has it too.
    in_paper: bool


def setting(values: Values, default: Any, meaning: str, said: str = "", in_paper: bool = True) -> Any:
    """Return a row of the table. `said` describes a default that the method, the mesh or the data may change."""
    words = said or (f'"{default}"' if isinstance(default, str) else f"{default:g}")
    return field(default=default, metadata={"setting": Setting(values, meaning, words, in_paper)})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All but the times, `place_error` and the weight's positions are dimensionless. docs/method.md has the symbols."""

    method: str = setting(one_of("force-prior", "paper"), "force-prior", "the default method, or the paper's own")
    residual: str = setting(
        one_of("auto", "interior-penalty", "projected"), "auto", "how Carleman-Picard discretises its residual"
    )
    steady: bool = setting(
        FLAG, False, "whether to average the record, and find a steady flow", "False", in_paper=False
    )
    since: float | None = setting(TIME, None, "the first time to use, on the readings' clock", "the first reading")
    until: float | None = setting(TIME, None, "the last time to use, on the readings' clock", "the whole record")
    viscosity_tolerance: float = setting(
        SHARE, 0.15, "the share by which the viscosity may be off, as three deviations; 0 holds it", in_paper=False
    )
    inflow_tolerance: float = setting(
        SHARE, 0.2, "the share by which a given inflow may be off, as three deviations; 0 holds it", in_paper=False
    )
    gain_error: float | None = setting(
        SHARE, None, "the standard deviation of the channels' gains", "from the data", in_paper=False
    )
    place_error: float | None = setting(
        NOT_NEGATIVE, None, "that of the sensors' places, in the mesh's units", "from the data", in_paper=False
    )
    offset_error: float | None = setting(
        SHARE, None, "that of the channels' offsets, as a share of the peak", "from the data", in_paper=False
    )
    newton: bool | str = setting(
        SWITCH, "auto", "whether the smoother runs; False gives its Carleman-Picard start alone", in_paper=False
    )
    working_mesh: Any = setting(MESH, "auto", "a coarse mesh of the same domain, on which to solve")
    degree: int = setting(whole(2, 12), None, "the degree of the finite elements", "from the mesh")
    N: int = setting(
        whole(1, LARGEST_ORDER),
        PAPER_ORDER,
        "the highest degree of the time polynomials; Carleman-Picard needs more than N times",
        "35; more on a window above 0.4 L²/ν, and fewer for few times",
    )
    time_basis: Any = setting(
        BASIS,
        "legendre-exponential",
        "Carleman-Picard's functions of time, or f(n, s) with s from 0 to 1 in the window",
    )
    time_vectors: int | None = setting(
        whole(2, LARGEST_ORDER + 1),
        None,
        "the size of Carleman-Picard's time subspace; N + 1 switches it off",
        "enough for the viscous decays, and any that the data add",
    )
    epsilon: float | None = setting(
        POSITIVE, None, "ε, the weight of Carleman-Picard's H² regulariser", "1e-7; 1e-8 in the paper's method"
    )
    data_weight: float = setting(POSITIVE, 1.0, "γ, the weight of the shear readings in Carleman-Picard")
    force_weight: float = setting(
        POSITIVE, 1e-4, "α, the weight that keeps the force small in Carleman-Picard", in_paper=False
    )
    modes: int = setting(
        whole(1, 2000), 0, "the number of the smoother's Stokes modes", "from the mesh and the data", in_paper=False
    )
    prior_order: float | None = setting(
        POSITIVE, None, "the smoothness of the initial velocity's prior", "from the data", in_paper=False
    )
    prior_rate: float | None = setting(
        NOT_NEGATIVE, None, "κ₀, the decay rate below which that prior is flat", "from the data", in_paper=False
    )
    carleman_form: str = setting(
        one_of("wall", "scaled", "literal"),
        "scaled",
        "the formula of the Carleman weight",
        '"wall", or "scaled" if λ, β or x₀ is given; "literal" in the paper\'s method',
    )
    carleman_lambda: float = setting(
        NOT_NEGATIVE,
        0.0,
        "λ, the strength of that weight",
        '1 for "wall", and 0 for another form; 6 in the paper\'s method',
    )
    carleman_beta: float = setting(POSITIVE, 20.0, "β, the exponent of the paper's weight")
    carleman_centre: tuple[float, ...] = setting(
        POINT, None, "x₀, that weight's centre, in the mesh's coordinates", "9 L below the domain in y"
    )
    carleman_weight: Callable[[Any], Any] | None = setting(
        FUNCTION, None, "a weight of your own, from the mesh's coordinates to a positive UFL scalar", "none"
    )
    tolerance: float = setting(
        POSITIVE, 1e-4, "the relative change relU at which Carleman-Picard stops", "0.01; 0.0001 in the paper's method"
    )
    max_iterations: int = setting(whole(1, 10_000), 200, "the most steps of Carleman-Picard and the first window")
    observations: tuple[Callable[..., Any], ...] | None = setting(
        CLASSES, None, "each `Observation` of your own, for the smoother to fit", "none", in_paper=False
    )
    unknowns: tuple[Callable[..., Any], ...] | None = setting(
        CLASSES, None, "each `Control` of your own, for the smoother to fit", "none", in_paper=False
    )


TABLE: dict[str, Setting] = {row.name: row.metadata["setting"] for row in fields(Settings)}
BUILT_IN_WEIGHT = ("carleman_form", "carleman_lambda", "carleman_beta", "carleman_centre")
# These act on Carleman-Picard alone.
CARLEMAN_SETTINGS = (
    "residual",
    "N",
    "time_basis",
    "time_vectors",
    "epsilon",
    "data_weight",
    "force_weight",
    "tolerance",
    "carleman_weight",
    *BUILT_IN_WEIGHT,
)
# Only the smoother can honour these.
SMOOTHER_SETTINGS = ("gain_error", "place_error", "offset_error", "observations", "unknowns")


def reported(settings: Settings, names: Iterable[str]) -> dict[str, Any]:
    """Return the named settings, in types that JSON holds."""

    def plain(value: Any) -> Any:
        if isinstance(value, tuple):
            return [plain(part) for part in value]
        return getattr(value, "__name__", type(value).__name__) if callable(value) else value

    return {name: plain(getattr(settings, name)) for name in names}


def checked(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that were given a value, each of its proper type."""
    if unknown := sorted(given.keys() - TABLE.keys()):
        close = difflib.get_close_matches(unknown[0], TABLE, 1)
        raise InputError(f"there is no setting {unknown[0]!r}" + (f"; did you mean {close[0]!r}?" if close else ""))
    values = {name: TABLE[name].values.check(name, value) for name, value in given.items() if value is not None}
    # Whatever switches a thing off, or leaves it to the solver, suits the paper's method too.
    foreign = [name for name, value in values.items() if not TABLE[name].in_paper and value and value != "auto"]
    if values.get("method") == "paper" and foreign:
        raise InputError(f"{foreign[0]} belongs to the force-prior method, and has no meaning in the paper's")
    if values.get("newton") is False and (unused := [name for name in SMOOTHER_SETTINGS if values.get(name)]):
        raise InputError(f"{unused[0]} needs the smoother: leave newton at 'auto'")
    if "carleman_weight" in values and (replaced := [name for name in BUILT_IN_WEIGHT if name in values]):
        raise InputError(f"carleman_weight takes the place of {replaced[0]}: give one of them")
    return values


def described(name: str) -> str:
    """Return a setting's meaning, range and default, as one phrase."""
    row = TABLE[name]
    return f"{row.meaning} ({row.values.text}; default {row.default}{'' if row.in_paper else '; force-prior only'})"
