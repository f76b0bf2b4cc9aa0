"""A flag for each setting of the inverse solver."""

from __future__ import annotations

import argparse
from dataclasses import fields
from typing import Any

from fdcarleman.inverse.settings import CHOICES, RANGES, Settings, checked

SETTING_HELP = {
    "method": "default: force-prior",
    "residual": "default: auto",
    "degree": "of the finite elements",
    "N": "highest order of the time basis",
    "time_vectors": "size of the time subspace",
    "modes": "number of Stokes modes in the prior",
    "epsilon": "weight of the regulariser",
    "prior_order": "smoothness of the prior",
    "prior_rate": "decay rate that sets the prior's scale",
    "data_weight": "weight of the readings",
    "force_weight": "weight that keeps the force small",
    "carleman_form": "formula of the Carleman weight",
    "carleman_lambda": "its strength",
    "carleman_beta": "its exponent",
    "carleman_centre": "its centre, outside the domain, in the mesh's units",
    "max_iterations": "most iterations to take",
    "tolerance": "relative change at which to stop",
}


def add_setting_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("settings", "None is needed: the solver chooses, and reports its choices.")
    for name in (field.name for field in fields(Settings)):
        kind: dict[str, Any] = {"type": float, "metavar": "X", "nargs": "+" if name == "carleman_centre" else None}
        if name in CHOICES:
            kind = {"choices": CHOICES[name]}
        elif name in RANGES:
            kind = {"type": int, "metavar": "K"}
        flags = ("-N", "--N") if name == "N" else ("--" + name.replace("_", "-"),)
        group.add_argument(*flags, dest=name, help=SETTING_HELP.get(name), **kind)


def given_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    return checked({field.name: getattr(arguments, field.name) for field in fields(Settings)})
