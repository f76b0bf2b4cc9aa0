"""The solver whose ranks share the columns, against the equations themselves."""

import firedrake as fd
import numpy as np
import pytest

from fdcarleman.errors import ConvergenceError
from fdcarleman.problem.options import SolverOptions
from fdcarleman.runtime.arrays import multiply
from fdcarleman.runtime.matrices import matrix
from fdcarleman.runtime.redundant import RedundantSolver, many_column_solver


@pytest.mark.parallel(3)
def test_any_number_of_columns_is_solved_for_and_a_failure_reaches_every_rank():
    space = fd.FunctionSpace(fd.UnitSquareMesh(4, 4), "CG", 1)
    u, v = fd.TrialFunction(space), fd.TestFunction(space)
    operator, rng = matrix((u + u.dx(0) / 20) * v * fd.dx), np.random.default_rng(space.comm.rank)
    solver = many_column_solver(operator, SolverOptions("fdc_", None)("newton"))
    assert isinstance(solver, RedundantSolver)
    for shape in [(), (2,), (7,)]:
        right = rng.normal(size=(space.node_set.size, *shape))
        np.testing.assert_allclose(multiply(operator, solver.solve(right)), right, atol=1e-10)
        operator.scale(2)
        solver.refactorise()
    right[:, 0] = np.nan
    with pytest.raises(ConvergenceError):
        solver.solve(right)
