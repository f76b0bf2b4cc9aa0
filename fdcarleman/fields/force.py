"""A known force, from a file."""

from __future__ import annotations

from pathlib import Path

import firedrake as fd
import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.fields.expressions import vector_expression
from fdcarleman.fields.hdf5 import load_functions, reading
from fdcarleman.fields.sampled import checked_samples, read_columns, read_npz, sampled_function


def load_force(path: Path, mesh: fd.MeshGeometry) -> fd.Function:
    with reading("the force", path):
        if path.suffix.lower() == ".npz":
            given = read_npz(path, ("points", "force"))
        elif path.suffix.lower() in (".csv", ".tsv", ".txt"):
            table, axes = read_columns(path), "xyz"[: mesh.geometric_dimension]
            names = [*axes, *(f"force_{axis}" for axis in axes)]
            if not set(names) <= set(table):
                raise InputError(f"it needs the columns {', '.join(names)}, but has {', '.join(table):.120}")
            points, force = np.hsplit(np.column_stack([table[name] for name in names]), 2)
            given = {"points": points, "force": force}
        else:
            (function,) = load_functions(path, mesh.comm, ("body_force", "force", "f"))
            return vector_expression("it", function, mesh)
        samples = checked_samples(given, mesh, vectors=("force",))
        return sampled_function(mesh, samples["points"], samples["force"], "force")
