"""Algorithm 1 of the paper, the Carleman-Picard iteration, in the order of its section 5.2.

Its step 1, the projection of the readings, is `cauchy.py`. Its steps 2 and 3 are the settings and the guess.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.inverse.carleman.cauchy import CauchyData
from fdcarleman.inverse.carleman.discrete.pressure import PressureStep
from fdcarleman.inverse.carleman.discrete.quadratic import QuadraticTerms
from fdcarleman.inverse.carleman.discrete.velocity import Minimiser, Targets, VelocityStep
from fdcarleman.inverse.carleman.probes import ProbeData
from fdcarleman.observe.time_space import TimeSpace, in_time
from fdcarleman.runtime.arrays import multiply, share


class Frozen(NamedTuple):
    """The coefficients of (v·∇)v − f and of −∇v:(∇v)ᵀ + div f, where f is what is known of the force."""

    C: np.ndarray
    G: np.ndarray


@dataclass(frozen=True)
class Iterate:
    """A velocity, with all that follows from freezing the quadratic terms there."""

    minimiser: Minimiser
    #: The source of the pressure step.
    G: np.ndarray
    #: Of shape (nodes, N + 1).
    pressure: np.ndarray
    #: What the next velocity is to match.
    targets: Targets

    @property
    def velocity(self) -> np.ndarray:
        return self.minimiser.velocity


class CarlemanPicard:
    """The map T_{λ,ε} of section 4, for one data set. `lifting` has the wall's velocity; `force` is a known one."""

    def __init__(
        self,
        time: TimeSpace,
        pressure_step: PressureStep,
        velocity_step: VelocityStep,
        cauchy: CauchyData,
        lifting: np.ndarray | None = None,
        force: np.ndarray | None = None,
        probes: Sequence[ProbeData] = (),
    ) -> None:
        self.spaces, self.time = velocity_step.functional.spaces, time
        self.pressure_step, self.velocity_step = pressure_step, velocity_step
        self.quadratic_terms = QuadraticTerms(self.spaces, time)
        self.cauchy, self.lifting, self.force, self.probes = cauchy, lifting, force, probes
        #: The part of an unknown force that is the same everywhere, such as gravity.
        self.uniform_force = np.zeros(self.spaces.dimension)

    @PETSc.Log.EventDecorator("fdc_picard_step")
    def step(self, iterate: Iterate) -> Iterate:
        """Step 5: (U, P) ↦ T(U, P)."""
        return self.at(self.solve_velocity(iterate.targets))

    def at(self, minimiser: Minimiser) -> Iterate:
        frozen = self.freeze(minimiser.velocity)
        pressure = self.solve_pressure(frozen)
        source = frozen.C + self.spaces.gradient(pressure)
        inside = [one.coefficients for one in self.probes]
        return Iterate(minimiser, frozen.G, pressure, Targets(source, self.cauchy.du_dn, self.lifting, inside))

    def start(self, velocity: np.ndarray) -> Iterate:
        """Step 3: the iterate for any velocity."""
        return self.at(Minimiser(velocity, velocity))

    def freeze(self, velocity: np.ndarray) -> Frozen:
        """The nonlinear terms of (3.13), at the last iterate."""
        (C, G), one = self.quadratic_terms(velocity), self.time.basis.one
        C -= np.outer(one, self.uniform_force)
        if self.force is not None:
            C -= self.spaces.broken_values(self.force)[:, None] * one[:, None]
            G += np.outer(self.spaces.divergence(self.force), one)
        return Frozen(C, G)

    def solve_pressure(self, frozen: Frozen) -> np.ndarray:
        """The P that minimises ∫ w |ΔP − G|², with the readings of p and ∂ₙp."""
        return self.pressure_step.solve(frozen.G, self.cauchy.p, self.cauchy.dp_dn)

    def solve_velocity(self, targets: Targets) -> Minimiser:
        """The W that minimises J, with s = C + ∇P and the readings of ∂ₙu."""
        return self.velocity_step.minimise(targets)

    @PETSc.Log.EventDecorator("fdc_history")
    def measure(self, old: Iterate, new: Iterate) -> dict[str, float]:
        """The relative changes (5.4), and the relative residuals (5.5) and (5.6) of the reduced system."""
        spaces, S = self.spaces, self.time.basis.S
        SV = S @ self.time.vectors

        def change(before: np.ndarray, after: np.ndarray) -> float:
            return share(spaces.norm(after - before), spaces.norm(after))

        def residual(left: np.ndarray, right: np.ndarray) -> float:
            return share(spaces.load_norm(left - right), spaces.load_norm(left) + spaces.load_norm(right))

        return {
            "relU": change(old.velocity, new.velocity),
            "relP": change(old.pressure, new.pressure),
            "ResU": residual(
                in_time(SV, multiply(spaces.laplacian, new.velocity)),
                in_time(S @ SV, multiply(spaces.mass, new.velocity))
                + in_time(S, multiply(spaces.source_mass, new.targets.source)),
            ),
            "ResP": residual(
                in_time(S, multiply(spaces.laplacian, new.pressure)),
                in_time(S, multiply(spaces.source_mass, new.G)),
            ),
        }

    def functional(self, iterate: Iterate) -> float:
        """J, with the quadratic terms taken at the iterate itself."""
        return max(self.velocity_step.value(iterate.targets, iterate.minimiser), 0.0)
