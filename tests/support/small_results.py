"""Results that are cheap to make, shared by the tests of the output, the forecast and the command."""

import functools
import warnings

import firedrake as fd
import flows
import numpy as np
from scipy import sparse

import fdcarleman as fdc
from fdcarleman.flow.conditions import Conditions
from fdcarleman.flow.frames import Frames
from fdcarleman.inverse.solution import Solution
from fdcarleman.mesh.wall.integrals import all_tags
from fdcarleman.output.staging import staged
from fdcarleman.output.summary import write_summary
from fdcarleman.problem.estimate import Spread
from fdcarleman.runtime.matrices import from_owned_rows

# At small sizes the elements' errors pass for a rig's, and sizing those would take as long as the solve.
PERFECT_RIG = {"gain_error": 0, "place_error": 0, "offset_error": 0}
CHEAP = {"residual": "projected", "degree": 3, "modes": 60, "time_vectors": 7} | PERFECT_RIG


def square(n, **options):
    return fd.RectangleMesh(n, n, 1, 1, originX=-1, originY=-1, **options)


def quietly(mesh, data, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fdc.ReconstructionWarning)  # that the mesh is coarse
        return fdc.reconstruct(mesh, data, **CHEAP | settings)


@functools.cache
def coarse():
    """Test 2 on 4×4 squares. Tests share it, so none may change it."""
    return quietly(square(4), flows.data("test2"))


def formulas(mesh):
    """A velocity, a pressure and a force that quadratic elements hold exactly on straight cells."""
    x = fd.SpatialCoordinate(mesh)
    d = len(x)
    return fd.as_vector([x[(i + 1) % d] ** 2 + i for i in range(d)]), x[0] * x[d - 1] + 5, 2 * x


def made_up(mesh, velocity=None, force=None, *, degree=2, viscosity=1.0, **walls):
    """A result with known fields, on the clock's window (10, 10.8). They decay as exp(−3 (t − 10))."""
    u, p, f = formulas(mesh)
    u, f = u if velocity is None else velocity, f if force is None else force
    vectors, scalars = fd.VectorFunctionSpace(mesh, "CG", degree), fd.FunctionSpace(mesh, "CG", degree)
    initial = np.c_[fd.Function(vectors).interpolate(u).dat.data_ro, fd.Function(scalars).interpolate(p).dat.data_ro]
    times, d = np.linspace(10, 10.8, 41), mesh.geometric_dimension
    at_rest = np.r_[[0.0] * d, 5.0]
    values = at_rest + np.multiply.outer(np.exp(-3 * (times - 10)), initial - at_rest)
    history = [
        {"relU": 1.0, "relP": float("inf"), "ResU": 0.5, "ResP": 0.25, "stage": "picard"},
        {"relU": 1e-5, "relP": 0.0, "ResU": np.float64(0.125), "ResP": 0.25, "stage": "anderson"},
    ]
    solution = Solution(
        Frames(mesh, degree, times, values),
        fd.Function(vectors).interpolate(f),
        Conditions.given(mesh, **{"wall_velocity": None, "outflow": (), "slip": ()} | walls),
        deviations=Spread(
            Frames(mesh, degree, times[[0, -1]], np.tile([*[0.1] * d, 0.2], (2, len(initial), 1))),
            np.full((2, len(all_tags(mesh)), 1 + d), 0.3),
            np.zeros((1, d)),
            np.full((2, 1, d), 0.4),
            Frames(mesh, degree, times[[0, -1]], np.tile(initial[:, -1:] * [0.01, 0], (2, 1, 1))),
        ),
    )
    return fdc.Reconstruction(
        solution,
        viscosity,
        True,
        history,
        {"degree": degree, "N": 12},
        {"noise": {"du_dn": 0.05}},
        ["a warning about μ"],
    )


def laplacian(n):
    """The five-point Laplacian on n×n points, as a PETSc matrix on one rank."""
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n))
    return from_owned_rows(sparse.kronsum(line, line), fd.COMM_SELF)


def write_files(folder, *names, text="new", **summary):
    with staged(folder) as stage:
        for name in names:
            (stage / name).parent.mkdir(exist_ok=True)
            (stage / name).write_text(text)
        write_summary(stage, {"converged": True, **summary})


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.is_file() and path.read_bytes() for path in folder.rglob("*")}
