"""The terms of the Navier-Stokes equations, as integrands for a test velocity v and a test pressure q."""

from __future__ import annotations

from firedrake import FacetNormal, JacobianDeterminant, dot, grad, inner, max_value, sqrt
from ufl.core.expr import Expr

from fdcarleman.mesh.wall.metric import Metric

# The grad-div coefficient is this share of the speed times the nodes' spacing. Less is unstable, and more is stiff.
GRAD_DIV = 0.15
# Fluid that comes in through an outlet at this slope to the normal has half of its kinetic energy taken off.
OBLIQUE = 0.1


def inertia(u: Expr, v: Expr) -> Expr:
    """Return u · v, the mass term that multiplies the time derivative."""
    return inner(u, v)


def convection(u: Expr, v: Expr) -> Expr:
    """Return the convective term (u·∇)u · v."""
    return inner(dot(grad(u), u), v)


def grad_div(u: Expr, v: Expr, squared_speed: Expr, nu: Expr | float, g: Metric, degree: int) -> Expr:
    """Return γ div u div v, which damps the divergence by which convection feeds a flow that a mesh cannot resolve.

    With the cell Péclet number Pe, γ / ν grows as Pe once that exceeds 1, and as its square before.
    """
    spacing = abs(JacobianDeterminant(g.mesh)) ** (1 / len(u)) / degree
    squared_peclet = squared_speed * (spacing / nu) ** 2
    return GRAD_DIV * nu * squared_peclet / sqrt(1 + squared_peclet) * g.div(u) * g.div(v)


def backflow(u: Expr, v: Expr, g: Metric) -> Expr:
    """Return the term of an open wall that takes off the kinetic energy of the fluid that comes in.

    It is −½ min(u·n, 0) u·v (Bazilevs et al., CMAME 198, 2009), but spares a flow that enters along the normal, so
    that the reversing flows of channels and pipes stay exact.
    """
    n = FacetNormal(g.mesh)
    across, along = dot(u, n), u - dot(u, n) * n
    obliqueness = along**2 / max_value(along**2 + (OBLIQUE * across) ** 2, 1e-100)
    return max_value(-across, 0) / 2 * (dot(along, v) + obliqueness * across * dot(v, n))


def diffusion(u: Expr, v: Expr, g: Metric) -> Expr:
    """Return ∇u : ∇v, from −Δu · v. With `incompressibility`, it leaves ν ∂u/∂n − p n = 0 on an open wall."""
    return inner(grad(u), grad(v)) + g.hoop(u) * g.hoop(v)


def incompressibility(u: Expr, p: Expr, v: Expr, q: Expr, g: Metric) -> Expr:
    """Return −p div v − q div u, the weak form of the pressure gradient and of div u = 0."""
    return -p * g.div(v) - q * g.div(u)
