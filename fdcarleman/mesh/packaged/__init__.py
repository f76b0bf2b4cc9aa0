"""The meshes that come with the package, for the command's demo and the examples."""

from __future__ import annotations

from pathlib import Path

import firedrake as fd

from fdcarleman.errors import InputError
from fdcarleman.mesh.load import load_mesh

# In a checkout the .msh files here are links into meshes/. A wheel holds the files themselves.
FOLDER = Path(__file__).parent


def packaged_mesh(name: str) -> fd.MeshGeometry:
    names = sorted(path.stem for path in FOLDER.glob("*.msh"))
    if not isinstance(name, str) or name not in names:
        raise InputError(
            f"there is no example mesh {name!r}; the names are {', '.join(names)}, and load_mesh reads a file"
        )
    return load_mesh(FOLDER / f"{name}.msh")
