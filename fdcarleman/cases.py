"""Flows to try: the paper's three tests, and vortices that fit any mesh."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from fdcarleman.checks import real_number
from fdcarleman.errors import InputError
from fdcarleman.flow.resolution import chosen_degree
from fdcarleman.flow.saddle import DIRECT, SaddleSystem, TaylorHood
from fdcarleman.mesh.check import check_mesh
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.runtime.arrays import peak
from fdcarleman.runtime.entry import entry_point
from fdcarleman.runtime.options import Options

WINDOW = 0.4  # in units of L²/ν


@dataclass(frozen=True)
class Case:
    """A case holds the arguments that `simulate` needs for one of the paper's tests.

    Attributes:
        velocity: The initial velocity, whose largest component is 1.
        force: The steady force per unit mass.
        viscosity: The kinematic viscosity.
        final_time: The end of the window, which starts at 0.
    """

    velocity: ufl.core.expr.Expr
    force: ufl.core.expr.Expr
    viscosity: float = 1.0
    final_time: float = WINDOW


@entry_point
def paper_case(name: str, mesh: fd.MeshGeometry) -> Case:
    """Return one of the paper's three tests.

    Args:
        name: "test1", "test2" or "test3".
        mesh: A mesh of the square (−1, 1)².

    Returns:
        The test's `velocity` and `force` as UFL on that mesh, with its `viscosity` and `final_time`.

    Raises:
        InputError: There is no such test, or the mesh is not of that square.
    """
    if name not in PAPER_CASES:
        raise InputError(f"there is no case {name!r}; the cases are {', '.join(PAPER_CASES)}")
    check_mesh(mesh)
    vertices = mesh.coordinates.dat.data_ro
    reach = max(mesh.comm.allgather(np.abs(vertices).max(initial=0)))
    if vertices.shape[1] != 2 or not np.allclose([reach, Wall(mesh).volume], [1, 4]):
        raise InputError(f"{name} is set in the square (-1, 1)², and this mesh has another shape or place")
    velocity, force = PAPER_CASES[name]
    x, y = fd.SpatialCoordinate(mesh)
    return Case(velocity(x, y), force(x, y))


@entry_point
def default_window(mesh: fd.MeshGeometry, viscosity: float) -> float:
    """Return a window long enough for a flow to die away.

    Args:
        mesh: The domain, whose length is L = d · volume / wall area.
        viscosity: The kinematic viscosity ν.

    Returns:
        0.4 L²/ν.

    Raises:
        InputError: The mesh cannot be used, or the viscosity is not a positive number.
    """
    check_mesh(mesh)
    return WINDOW * Wall(mesh).length ** 2 / real_number("viscosity", viscosity, above=0)


@entry_point
def vortex_flow(mesh: fd.MeshGeometry, *, degree: int | None = None) -> fd.Function:
    """Return a few smooth vortices of peak speed 1: divergence-free, and at rest on the wall of any mesh.

    This is the Stokes flow driven by a few shear waves. Their lengths follow the domain's L, so they
    stir every part of it, and decay at rates from about 15 to 60 ν/L².

    Args:
        mesh: The domain.
        degree: The velocity's degree, from 2 to 12; by default the forward solver's.

    Returns:
        The velocity. Its Reynolds number is L/ν, so scale it in physical units.

    Raises:
        InputError: The mesh or the degree cannot be used.
        ConvergenceError: The Stokes solve, whose PETSc prefix is fdc_vortex_, failed.
    """
    check_mesh(mesh)
    spaces = TaylorHood(mesh, chosen_degree(mesh, degree))
    V, d = spaces.velocity, spaces.dimension
    x = fd.Function(V).interpolate(fd.SpatialCoordinate(mesh)).dat.data_ro
    centre = mesh.comm.allreduce(spaces.mass(x).sum(axis=0)) / spaces.volume
    force = np.zeros_like(x)
    for amplitude, phase, wave in _SHEAR_WAVES:
        k = np.array(wave[:d])
        across = np.array([-k[1], k[0]]) if d == 2 else np.cross(k, np.roll(k, 1))
        force += np.outer(amplitude * np.sin((x - centre) @ k / spaces.length + phase), across / np.linalg.norm(across))

    nodes = V.boundary_nodes("on_boundary")
    stokes = SaddleSystem(spaces, 0.0, 1.0, nodes[nodes < len(x)], options=Options("fdc_vortex_", DIRECT))
    velocity, _ = stokes.solve(spaces.mass(force))
    flow = fd.Function(V, name="velocity")
    flow.dat.data_wo[:] = velocity / peak(mesh.comm, velocity)
    return flow


# Amplitude, phase, and wave vector in units of 1/L.
_SHEAR_WAVES = (
    (1.0, 0.4, (2.3, 0.9, 0.7)),
    (1.6, 1.9, (-1.3, 3.1, -1.1)),
    (2.0, 1.1, (3.4, -2.2, 1.3)),
    (1.8, 4.0, (2.6, 4.1, -0.8)),
)

# The formulas below take UFL coordinates for the fields, and NumPy's to find the peaks.
_Field = Callable[[Any, Any], ufl.core.expr.Expr]


def _gaussian(x: Any, y: Any, x0: float, y0: float, width_x: float, width_y: float) -> Any:
    exp = np.exp if isinstance(x, np.ndarray) else fd.exp
    return exp(-((x - x0) ** 2) / width_x - (y - y0) ** 2 / width_y)


def _grid() -> tuple[np.ndarray, ...]:
    return tuple(np.meshgrid(*[np.linspace(-1, 1, 801)] * 2, sparse=True))


def _vortices(*terms: tuple[float, float, float, float]) -> _Field:
    """Return the curl of (1 − x²)² (1 − y²)² Σ a exp(−|x − x₀|²/s), scaled so that its largest component is 1.

    Each term is (a, x₀, y₀, s).
    """

    def stream(x: Any, y: Any) -> Any:
        return (1 - x**2) ** 2 * (1 - y**2) ** 2 * sum(a * _gaussian(x, y, x0, y0, s, s) for a, x0, y0, s in terms)

    def field(x: Any, y: Any) -> ufl.core.expr.Expr:
        (gx, gy), h = _grid(), 1e-30  # a complex step differentiates exactly
        largest = max(np.abs(stream(gx + 1j * h, gy).imag).max(), np.abs(stream(gx, gy + 1j * h).imag).max()) / h
        psi = stream(x, y)
        return fd.as_vector([psi.dx(1), -psi.dx(0)]) / fd.Constant(largest)

    return field


def _bumps(*components: tuple[float, float, float, float]) -> _Field:
    """Return a vector field with a Gaussian of height 1 for each component."""
    return lambda x, y: fd.as_vector([_gaussian(x, y, *component) for component in components])


PAPER_CASES: dict[str, tuple[_Field, _Field]] = {
    "test1": (_vortices((1, 0, 0, 0.12)), _vortices((1, 0.05, -0.05, 0.08))),
    "test2": (
        _vortices((1, -0.25, 0.05, 0.14), (-0.85, 0.20, -0.18, 0.10)),
        _bumps((0, 0, 0.30**2, 0.30**2), (0, -0.20, 0.22**2, 0.28**2)),
    ),
    "test3": (
        _vortices((1, -0.45, 0.35, 0.06), (-0.85, 0.45, -0.35, 0.05)),
        _bumps((-0.04, 0.02, 0.95 * 0.28**2, 0.95 * 0.32**2), (0.03, -0.18, 0.90 * 0.24**2, 0.90 * 0.30**2)),
    ),
}
