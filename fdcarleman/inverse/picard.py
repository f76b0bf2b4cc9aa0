"""The Carleman-Picard map for one data set: freeze the quadratic terms, solve for P, then for the velocity."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.inverse.coefficients import WallCoefficients
from fdcarleman.inverse.operators import Operators
from fdcarleman.inverse.prior import Prior
from fdcarleman.inverse.time_space import in_time
from fdcarleman.inverse.velocity import Targets
from fdcarleman.runtime.arrays import dot, multiply

NO_AMPLITUDES = np.zeros(0)


@dataclass(frozen=True)
class Iterate:
    """A velocity, with the pressure and the quadratic terms that follow from it."""

    #: The whole velocity, (nodes, time vectors, d).
    velocity: np.ndarray
    #: Its finite-element part, and the amplitudes of the Stokes modes that make up the rest.
    remainder: np.ndarray
    amplitudes: np.ndarray
    #: What the pressure step gives, (nodes, N + 1), and its source.
    pressure: np.ndarray
    pressure_source: np.ndarray
    #: What the next velocity step is to match.
    targets: Targets
    jet: np.ndarray


class PicardMap:
    def __init__(self, operators: Operators, wall: WallCoefficients, force: np.ndarray | None) -> None:
        self.operators, self.wall, self.force = operators, wall, force
        self._lifting = None
        if operators.spread is not None and wall.u is not None:
            self._lifting = operators.stokes.lift(operators.spread(wall.u).swapaxes(1, 2)).swapaxes(1, 2)
        if force is not None:
            one = operators.time.basis.one
            self._force_source = operators.spaces.broken_values(force)[:, None] * one[:, None]
            self._force_divergence = np.outer(np.einsum("nii->n", operators.spaces.gradient(force)), one)

    def velocity(self, remainder: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        modes = self.operators.modes
        return remainder + modes.velocity(amplitudes) if modes is not None and len(amplitudes) else remainder

    def at(self, remainder: np.ndarray, amplitudes: np.ndarray = NO_AMPLITUDES) -> Iterate:
        """The iterate with these parts. Without amplitudes, the first is the whole velocity."""
        ops = self.operators
        velocity = self.velocity(remainder, amplitudes)
        jet = ops.convection.jet(velocity)
        source, pressure_source = ops.convection(jet, jet)
        if self.force is not None:
            source -= self._force_source
            pressure_source += self._force_divergence
        pressure = ops.pressure.solve(pressure_source, self.wall.p, self.wall.dp_dn)
        targets = Targets(source + ops.spaces.gradient(pressure), self.wall.du_dn, self._lifting)
        return Iterate(velocity, remainder, amplitudes, pressure, pressure_source, targets, jet)

    def linearised(self, iterate: Iterate, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first-order changes of the source and of the pressure, for a change of the velocity."""
        ops = self.operators
        source, pressure_source = ops.convection(iterate.jet, ops.convection.jet(change))
        pressure = ops.pressure.solve(2 * pressure_source)
        return 2 * source + ops.spaces.gradient(pressure), pressure

    @PETSc.Log.EventDecorator("fdc_picard_step")
    def minimise(self, targets: Targets, prior: Prior | None) -> tuple[np.ndarray, np.ndarray, Prior | None]:
        """The remainder and amplitudes that minimise J, and the prior: the likeliest, where none is given."""
        ops = self.operators
        load = ops.functional.load(targets)
        remainder = ops.velocity.solve(load)
        if ops.modes is None or ops.priors is None:
            return remainder, NO_AMPLITUDES, None
        reduced = ops.modes.load(targets) - ops.modes.response_transpose(load)
        if prior is None:
            constant = ops.functional.constant(targets) - dot(ops.comm, load, remainder)
            prior = ops.priors.likeliest(reduced, constant, self.data_count)
        amplitudes = ops.priors.solve(prior, reduced)
        return remainder - ops.modes.response(amplitudes), amplitudes, prior

    @property
    def data_count(self) -> int:
        return int(np.count_nonzero(self.wall.shares["du_dn"])) * self.wall.du_dn[0].size

    def remainder_targets(self, iterate: Iterate) -> Targets:
        """What is left for the finite-element part once the modes have taken their share."""
        modes = self.operators.modes
        return iterate.targets if modes is None else iterate.targets - modes.targets(iterate.amplitudes)

    def functional(self, iterate: Iterate, prior: Prior | None) -> float:
        """J, with the quadratic terms taken at the iterate itself."""
        ops = self.operators
        value = ops.functional(iterate.remainder, self.remainder_targets(iterate))
        if ops.modes is not None and prior is not None:
            value += float(prior.weights(ops.modes.rates) @ iterate.amplitudes**2)
        return value

    def body_force(self, iterate: Iterate) -> np.ndarray:
        """The steady part of ∂W/∂t + s − ΔW, as a continuous field: the force that the flow needs."""
        if self.force is not None:
            return self.force
        ops, time = self.operators, self.operators.time
        spaces, remainder, targets = ops.spaces, iterate.remainder, self.remainder_targets(iterate)
        rate = time.steady @ time.basis.S @ time.vectors
        moments = multiply(spaces.source_mass, np.einsum("k,nkd->nd", time.steady, targets.source))
        moments += multiply(spaces.mass, np.einsum("k,nkd->nd", rate, remainder))
        moments -= multiply(spaces.laplacian, remainder[:, 0])
        return ops.mass.solve(moments) / np.linalg.norm(time.basis.one)

    @PETSc.Log.EventDecorator("fdc_history")
    def record(self, previous: Iterate, current: Iterate) -> dict[str, float]:
        """The paper's measures of a step: the relative changes, and the residuals of the differentiated equations."""
        spaces, time = self.operators.spaces, self.operators.time
        S, SV = time.basis.S, time.basis.S @ time.vectors

        def change(old: np.ndarray, new: np.ndarray) -> float:
            return spaces.norm(new - old) / max(spaces.norm(new), 1e-300)

        def residual(left: np.ndarray, right: np.ndarray) -> float:
            return spaces.load_norm(left - right) / max(spaces.load_norm(left) + spaces.load_norm(right), 1e-300)

        inertia = in_time(S @ SV, multiply(spaces.mass, current.velocity))
        return {
            "relU": change(previous.velocity, current.velocity),
            "relP": change(previous.pressure, current.pressure),
            "ResU": residual(
                in_time(SV, multiply(spaces.laplacian, current.velocity)),
                inertia + in_time(S, multiply(spaces.source_mass, current.targets.source)),
            ),
            "ResP": residual(
                in_time(S, multiply(spaces.laplacian, current.pressure)),
                in_time(S, multiply(spaces.source_mass, current.pressure_source)),
            ),
        }
