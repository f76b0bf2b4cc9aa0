"""A flag for each setting of the inverse solver."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from fdcarleman.problem.settings import TABLE, checked, described

FLAGS = {name: row.values.flag for name, row in TABLE.items() if row.values.flag is not None}


def add_setting_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("settings", "None is needed: the solver chooses, and reports its choices.")
    for name, keywords in FLAGS.items():
        flags = ("-N", "--N") if name == "N" else ("--" + name.replace("_", "-"),)
        group.add_argument(*flags, dest=name, help=described(name), **keywords)


def given_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    given = {name: getattr(arguments, name) for name in FLAGS}
    if isinstance(given["working_mesh"], Path):
        from fdcarleman.mesh.load import load_mesh  # not at the top: parsing the flags must not start Firedrake

        given["working_mesh"] = load_mesh(given["working_mesh"], scale=getattr(arguments, "mesh_scale", 1.0))
    return checked(given)
