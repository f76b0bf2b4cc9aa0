"""A known force, from a file."""

from __future__ import annotations

from pathlib import Path

import firedrake as fd

from fdcarleman.data.samples import FORCE, SAMPLE_SUFFIXES, read_samples
from fdcarleman.fields.hdf5 import load_functions, reading
from fdcarleman.fields.sampled import checked_samples, sampled_function
from fdcarleman.mesh.functions import vector_expression


def load_force(path: Path, mesh: fd.MeshGeometry) -> fd.Function:
    with reading("the force", path):
        if path.suffix.lower() not in SAMPLE_SUFFIXES:
            (function,) = load_functions(path, mesh.comm, ("body_force", "force", "f"))
            return vector_expression("it", function, mesh)
        samples = checked_samples(read_samples(path, FORCE, mesh.geometric_dimension), mesh, vectors=("force",))
        return sampled_function(mesh, samples["points"], samples["force"], "force")
