"""The package comes with meshes, and with flows from OpenFOAM that scripts/thin_flows.py has thinned."""

from __future__ import annotations

from pathlib import Path

import firedrake as fd
import numpy as np
from scipy.interpolate import CubicSpline

from fdcarleman.data import BoundaryData
from fdcarleman.errors import InputError
from fdcarleman.flow.resolution import chosen_degree
from fdcarleman.mesh.check import check_mesh
from fdcarleman.mesh.packaged import packaged_mesh

#: The folder of the FDA nozzle's laboratory readings.
NOZZLE = Path(__file__).parent / "fda_nozzle"


def mesh(name: str) -> fd.MeshGeometry:
    """Load one of the meshes that come with the package.

    Args:
        name: That of a file in the project's meshes/ folder, without its suffix, such as "square" or "disk".

    Returns:
        The mesh, spread over all the ranks.

    Raises:
        InputError: No mesh has that name. The message lists those that there are.
    """
    return packaged_mesh(name)


def forward_degree(mesh: fd.MeshGeometry) -> int:
    """Choose a degree for `simulate` on the reconstruction's own mesh, so that the two do not share their errors.

    Args:
        mesh: The mesh of both the simulation and the reconstruction.

    Returns:
        Two more than the forward solver's default, or one more in 3D.

    Raises:
        InputError: The mesh cannot be used, or is too large for a forward solve.
    """
    check_mesh(mesh)
    return chosen_degree(mesh, None) + (2 if mesh.geometric_dimension == 2 else 1)


def flow(name: str) -> tuple[BoundaryData, dict[str, np.ndarray]]:
    """Load one of the simulated flows that come with the package. None has a force.

    Args:
        name: "cavity10", "cavity100" or "cavity1000": the box (0, 0.1)², whose lid ran at 1 m/s and that Reynolds
            number, and has just stopped. "box3d10": the same in (0, 0.1)³. Or "cylinder20" or "cylinder100": the
            developed flow in `mesh("channel")`, whose parabolic inflow peaks at 0.015 m/s times that Reynolds number.
            Or a long record: "pulse", the DFG benchmark 2D-3 in that channel; "stenosis100", a pulsing flow in
            `mesh("stenosis")`; or "wake100", a uniform stream past the cylinder of `mesh("free_stream")`.
            Or "bend150": one beat in the 3D tube of demos/bend.py.

    Returns:
        The readings, without noise, and the true initial state as `write_output` takes it. A long record's also has
        the velocity `u` at some `times`, and at each reading the `inflow`'s peak, the `wall_force` on the body, and
        the velocity `probe_u` at `probe_points`; or, for the tube, the `flow_rate`.

    Raises:
        InputError: No flow has that name.
    """
    folder = Path(__file__).parent / "flows"
    names = sorted(path.stem for path in folder.glob("*.npz"))
    if not isinstance(name, str) or name not in names:
        raise InputError(f"there is no example flow {name!r}; the names are {', '.join(names)}")
    with np.load(folder / f"{name}.npz") as file:
        times = file["times"]
        du_dn, p = (CubicSpline(times[file["kept"]], file[key])(times) for key in ("du_dn", "p"))
        truth = {key: file[key].astype(float) for key in ("weights", "u0", "p0")}
        truth["points"] = file["cells"].astype(float)
        if "true_times" in file:
            series = ("u", "inflow", "wall_force", "probe_points", "probe_u", "flow_rate")
            truth |= {key: file[key].astype(float) for key in series if key in file}
            truth["times"] = file["true_times"]
        return BoundaryData(times, file["points"], du_dn, p, viscosity=float(file["viscosity"])), truth
