"""The terms of the Navier-Stokes equations, as integrands for a test velocity v and a test pressure q."""

from __future__ import annotations

from firedrake import dot, grad, inner
from ufl.core.expr import Expr

from fdcarleman.mesh.wall.metric import Metric


def inertia(u: Expr, v: Expr) -> Expr:
    """Return u · v, the mass term that multiplies the time derivative."""
    return inner(u, v)


def convection(u: Expr, v: Expr) -> Expr:
    """Return the convective term (u·∇)u · v."""
    return inner(dot(grad(u), u), v)


def diffusion(u: Expr, v: Expr, g: Metric) -> Expr:
    """Return ∇u : ∇v, from −Δu · v. With `incompressibility`, it leaves ν ∂u/∂n − p n = 0 on an open wall."""
    return inner(grad(u), grad(v)) + g.hoop(u) * g.hoop(v)


def incompressibility(u: Expr, p: Expr, v: Expr, q: Expr, g: Metric) -> Expr:
    """Return −p div v − q div u, the weak form of the pressure gradient and of div u = 0."""
    return -p * g.div(v) - q * g.div(u)
