"""The terms of the H² norm on continuous elements, which regularise the fields of both stages."""

from __future__ import annotations

from typing import NamedTuple

from firedrake import avg, grad, inner, jump
from ufl import Form, Measure
from ufl.core.expr import Expr


class Geometry(NamedTuple):
    """The measures of the cells, of the facets between them and of the wall; the normal; and the penalty σ."""

    dx: Measure
    dS: Measure
    ds: Measure
    n: Expr
    sigma: Expr


def h1_term(W: Expr, V: Expr, g: Geometry) -> Form:
    """∫ W·V + ∇W:∇V."""
    return (inner(W, V) + inner(grad(W), grad(V))) * g.dx


def hessian_term(W: Expr, V: Expr, g: Geometry) -> Form:
    """∫ ∇²W:∇²V, cell by cell. With `h1_term` it is the paper's ‖·‖²_H."""
    return inner(grad(grad(W)), grad(grad(V))) * g.dx


def jump_term(W: Expr, V: Expr, g: Geometry) -> Form:
    """∫ σ [∂ₙW]·[∂ₙV] between the cells: what `hessian_term` lacks to measure curvature on continuous elements."""
    return avg(g.sigma) * inner(jump(grad(W), g.n), jump(grad(V), g.n)) * g.dS
