"""A flow in time, as its fields at many instants. Every stage and every result holds its flow so."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import firedrake as fd
import numpy as np

from fdcarleman.basis import TimeBasis
from fdcarleman.flow.bdf import lagrange
from fdcarleman.mesh.functions import nodal_function
from fdcarleman.runtime.arrays import multiply
from fdcarleman.runtime.matrices import matrix

# One Function holds the fields of this many instants, where they must be Functions.
PIECE_SIZE = 64


@dataclass(frozen=True)
class Frames:
    """At each of the `times`, the `values` hold the velocity's components and then the pressure, as (nodes, d + 1)."""

    mesh: fd.MeshGeometry
    degree: int
    times: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, times: np.ndarray, pieces: list[fd.Function]) -> Frames:
        """Undo `pieces`."""
        values = [piece.dat.data_ro.reshape(-1, *piece.ufl_shape).swapaxes(0, 1) for piece in pieces]
        return cls(pieces[0].function_space().mesh(), pieces[0].ufl_element().degree(), times, np.concatenate(values))

    @classmethod
    def of_expansion(
        cls, mesh: fd.MeshGeometry, degree: int, basis: TimeBasis, vectors: np.ndarray, U: np.ndarray, P: np.ndarray
    ) -> Frames:
        """Sample a velocity's coefficients on time vectors, (nodes, vectors, d), and a pressure's on the whole basis.

        The times are Chebyshev's points, between which a cubic follows every one of the basis's polynomials.
        """
        times = basis.T * (1 - np.cos(np.linspace(0, np.pi, 4 * (basis.N + 1)))) / 2
        velocity = np.tensordot(basis(times) @ vectors, U, (1, 1))
        return cls(mesh, degree, times, np.dstack([velocity, basis(times) @ P.T]))

    def pieces(self) -> Iterator[fd.Function]:
        """Yield the values as Functions of shape (instants, d + 1)."""
        for first in range(0, len(self.times), PIECE_SIZE):
            yield nodal_function(
                self.mesh, self.degree, self.values[first : first + PIECE_SIZE].swapaxes(0, 1), "frames"
            )

    def carried(self, transfer: Callable[[fd.Function], fd.Function]) -> Frames:
        """Return the same flow on the mesh that `transfer` leads to."""
        return Frames.of(self.times, [transfer(piece) for piece in self.pieces()])

    def with_degree(self, degree: int) -> Frames:
        values = to_degree(self.mesh, self.values.swapaxes(0, 1), self.degree, degree).swapaxes(0, 1)
        return replace(self, degree=degree, values=values)

    def at(self, t: float, order: int = 3) -> np.ndarray:
        near, weights = stencil(self.times, t, order)
        return np.tensordot(weights, self.values[near], 1)


def stencil(times: np.ndarray, t: float, order: int = 3) -> tuple[slice, np.ndarray]:
    """Return the times nearest to t, and their weights in the interpolating polynomial. Beyond the ends it is held."""
    first = int(np.clip(np.searchsorted(times, t) - (order + 1) // 2, 0, max(len(times) - order - 1, 0)))
    near = slice(first, first + order + 1)
    return near, lagrange(times[near], np.clip(t, times[0], times[-1]))[0]


def interpolation(times: np.ndarray, instants: np.ndarray) -> np.ndarray:
    """Return the matrix from values at the times to their piecewise cubic at the instants."""
    rows = np.zeros((len(instants), len(times)))
    for row, t in zip(rows, instants, strict=True):
        near, row[near] = stencil(times, t)
    return rows


def to_degree(mesh: fd.MeshGeometry, values: np.ndarray, degree: int, other: int) -> np.ndarray:
    """Interpolate the nodal values of continuous elements, along the first axis, to those of another degree."""
    if degree == other:
        return values
    source, target = (fd.FunctionSpace(mesh, "CG", k) for k in (degree, other))
    return multiply(matrix(fd.interpolate(fd.TrialFunction(source), target)), values)
