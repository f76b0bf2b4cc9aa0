"""Stokes modes, against the published first eigenvalues of a square and a disk."""

import numpy as np
import pytest
from support.recovery import mesh

from fdcarleman.flow.modes import stokes_modes
from fdcarleman.flow.saddle import SaddleSystem, TaylorHood
from fdcarleman.problem.options import SolverOptions

OPTIONS = SolverOptions("fdc_", None)


@pytest.mark.parametrize("name, first", [("square", 52.344691168 / 4), ("disk", 14.681970642)])
def test_stokes_modes(name, first):
    spaces = TaylorHood(mesh(name), 5)
    wall = spaces.velocity.boundary_nodes("on_boundary")
    modes = stokes_modes(SaddleSystem(spaces, 0.0, 1.0, wall, options=OPTIONS("stokes")), 30)
    shapes = modes.velocities
    assert modes.rates[0] == pytest.approx(first, rel=2e-5)
    np.testing.assert_allclose(np.einsum("ndi,ndj->ij", shapes, spaces.mass(shapes)), np.eye(30), atol=1e-8)
