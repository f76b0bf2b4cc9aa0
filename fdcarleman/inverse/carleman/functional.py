"""The Carleman weight and the functional J of Nguyen and Nguyen, arXiv 2604.09934, sections 4 and 5.2.

A field holds the time coefficients of one velocity component, or of the pressure. S differentiates in time (2.3).
The paper's reduced system (3.13) is S times these two equations, in units in which the viscosity is 1:

    ΔW − SW − s = 0,   s = ∇P + C,        ΔP − G = 0.

C and G are the coefficients of (v·∇)v and −∇v:(∇v)ᵀ, frozen at the last iterate. Each term below takes scalars as
well as vectors of coefficients. `discrete/` assembles it on scalars and multiplies by a time matrix, which gives
the same J as `velocity_functional`, far more cheaply.
"""

from __future__ import annotations

from typing import NamedTuple

import firedrake as fd
from firedrake import avg, div, dot, exp, grad, inner, jump, sqrt
from ufl import Form, Measure
from ufl.core.expr import Expr

from fdcarleman.inverse.norms import Geometry, h1_term, hessian_term


class Residual(NamedTuple):
    """What a continuous field leaves of ΔW = s: ΔW − s in the cells, and the jump [∂ₙW] between them."""

    cells: Expr
    jumps: Expr


def carleman_weight(x: Expr, x0: Expr, lam: Expr, beta: Expr, r0: Expr, shift: Expr) -> Expr:
    """w = exp(2λ((r₀/r)^β − shift)), with r = |x − x₀|. Section 4 has r₀ = 1 and no shift."""
    r = sqrt(inner(x - x0, x - x0))
    return exp(2 * lam * ((r0 / r) ** beta - shift))


def wall_weight(depth: Expr, lam: Expr) -> Expr:
    """w = exp(−2λ depth), where the depth runs from 0 on the wall to 1. It is the default method's, and has no x₀."""
    return exp(-2 * lam * depth)


def laplacian(W: Expr, g: Geometry) -> Residual:
    """ΔW."""
    return Residual(div(grad(W)), jump(grad(W), g.n))


def source(s: Expr) -> Residual:
    """s, which has no jumps to answer for."""
    return Residual(s, fd.zero(*s.ufl_shape))


def residual_term(E: Residual, F: Residual, w: Expr, g: Geometry) -> Form:
    """∫ w E·F, with the facet terms of the C⁰ interior penalty method."""
    return (
        w * inner(E.cells, F.cells) * g.dx
        - inner(avg(w * E.cells), F.jumps) * g.dS
        - inner(E.jumps, avg(w * F.cells)) * g.dS
        + avg(w * g.sigma) * inner(E.jumps, F.jumps) * g.dS
    )


def wall_term(W: Expr, V: Expr, g: Geometry) -> Form:
    """∫ σ³ W·V over the wall, which imposes the velocity there (3.9)."""
    return g.sigma**3 * inner(W, V) * g.ds


def shear_term(misfit: Expr, time_weights: Expr, sensor_weights: Expr, sensors: Measure) -> Form:
    """Σ γ (∂ₙW − Γ)ᵀ M (∂ₙW − Γ) over the sensors, which imposes the measured shear Γ (3.11).

    Probes inside the fluid add a term of the same form, whose misfit is that of W itself.
    """
    return sensor_weights * inner(misfit, dot(time_weights, misfit)) * sensors


def velocity_functional(W: Expr, s: Expr, S: Expr, Q: Expr, w: Expr, epsilon: Expr, g: Geometry) -> Form:
    """J_{λ,ε} of section 5.2 for one component, to which `shear_term` adds the readings:

        J(W) = ∫ w EᵀQE + ∫_wall σ³|W|² + ε‖W‖²_H,     E = ΔW − SW − s.

    The paper has Q = SᵀS, which removes the steady force by differentiating in time.
    """
    E = Residual(laplacian(W, g).cells - dot(S, W) - s, laplacian(W, g).jumps)
    QE = Residual(dot(Q, E.cells), dot(Q, E.jumps))
    return residual_term(E, QE, w, g) + wall_term(W, W, g) + epsilon * (h1_term(W, W, g) + hessian_term(W, W, g))
