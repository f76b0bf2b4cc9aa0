"""How a developed profile lags behind its own flux, as in Womersley's flow, for an inlet of any shape.

Far along a straight feed pipe, ∂u/∂t − Δu is uniform over the section. Write u = s(t) Φ + Σ dₘ(t) ψₘ, where Φ is the
steady profile and the ψₘ are the section's modes that carry no flux, with the decay rates μₘ. Then

    dₘ′ + μₘ dₘ = −(Φ, ψₘ) s′.
"""

from __future__ import annotations

from dataclasses import dataclass

import firedrake as fd
import numpy as np

from fdcarleman.flow.saddle import TaylorHood
from fdcarleman.runtime.arrays import ROUNDING_SQUARES, multiply, peak, total
from fdcarleman.runtime.matrices import matrix

# The modes are sought among the products of Φ with so many polynomials in Φ.
POLYNOMIALS = 8


@dataclass(frozen=True)
class InletModes:
    """The `shapes` are the ψₘ on the wall's nodes, along a last axis, and the `weights` give a velocity's dₘ."""

    shapes: np.ndarray
    weights: np.ndarray
    rates: np.ndarray
    overlaps: np.ndarray

    @classmethod
    def none(cls, profile: np.ndarray) -> InletModes:
        """Return those of a profile that keeps its shape."""
        return cls(np.zeros((*profile.shape, 0)), np.zeros((*profile.shape, 0)), np.zeros(0), np.zeros(0))

    @classmethod
    def of(cls, spaces: TaylorHood, tag: int, nodes: np.ndarray, profile: np.ndarray, meter: np.ndarray) -> InletModes:
        """Find them by Rayleigh and Ritz. The `meter` has the weights of the nodes' velocities in the speed s."""
        comm, n, ds = spaces.mesh.comm, fd.FacetNormal(spaces.mesh), spaces.metric.ds(tag, 2 * spaces.degree + 2)
        u, v = fd.TrialFunction(spaces.scalar), fd.TestFunction(spaces.scalar)
        along = (fd.Identity(len(n)) - fd.outer(n, n)) * fd.grad(u)
        height = np.linalg.norm(profile, axis=1) / peak(comm, profile)
        basis = profile[..., None] * np.polynomial.legendre.legvander(2 * height - 1, POLYNOMIALS)[:, None]
        basis[..., 1:] -= profile[..., None] * total(comm, np.tensordot(meter, basis[..., 1:], 2))
        fields = np.zeros((*spaces.positions.shape, POLYNOMIALS + 1))
        fields[nodes] = basis
        loads = [multiply(matrix(form * ds), fields)[nodes] for form in (u * v, fd.inner(along, fd.grad(v)))]
        mass, stiffness = (total(comm, np.tensordot(basis, load, ((0, 1), (0, 1)))) for load in loads)

        # Few nodes hold fewer modes.
        squares, axes = np.linalg.eigh(mass[1:, 1:])
        kept = squares > ROUNDING_SQUARES**0.5 * mass[0, 0]
        axes = axes[:, kept] / np.sqrt(squares[kept])
        rates, rotation = np.linalg.eigh(axes.T @ stiffness[1:, 1:] @ axes)
        modes = axes @ rotation
        return cls(basis[..., 1:] @ modes, loads[0][..., 1:] @ modes, rates, mass[0, 1:] @ modes)

    def lag(self, exponents: np.ndarray, t: float) -> np.ndarray:
        """Return Σ dₘ ψₘ for each speed exp(σt) that was constant until t = 0. The exponents σ may be complex."""
        rates = self.rates[:, None]
        amounts = exponents * (np.exp(-rates * t) - np.exp(exponents * t)) / (exponents + rates)
        return (self.shapes * self.overlaps) @ amounts

    def memory(self, exponents: np.ndarray, t: float) -> np.ndarray:
        """Return it for each speed exp(σt) that is constant from t = 0 on."""
        rates = self.rates[:, None]
        return (self.shapes * self.overlaps) @ (-exponents * np.exp(-rates * t) / (exponents + rates))
