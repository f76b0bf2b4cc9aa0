"""Fields that are stored at many times."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import firedrake as fd
import numpy as np

from fdcarleman.fields.nodal import nodal_function
from fdcarleman.flow.implicit import lagrange

# One Function holds this many times.
PIECE_SIZE = 64


@dataclass(frozen=True)
class Frames:
    """At each of the times, the components of a velocity and then a pressure."""

    times: np.ndarray
    #: Of shape (times, d + 1), each for the next of the times.
    pieces: list[fd.Function]

    @classmethod
    def taking(cls, mesh: fd.MeshGeometry, degree: int, times: np.ndarray, fields: list[np.ndarray]) -> Frames:
        """From arrays of shape (nodes, d + 1). The list is emptied as it goes, so that nothing is held twice."""
        pieces = []
        while fields:
            pieces.append(nodal_function(mesh, degree, np.stack(fields[:PIECE_SIZE], axis=1), "frames"))
            del fields[:PIECE_SIZE]
        return cls(times, pieces)

    def at(self, t: float, order: int) -> np.ndarray:
        """On the polynomial of this order through the nearest times. Beyond the ends they are held."""
        t = np.clip(t, self.times[0], self.times[-1])
        first = np.clip(np.searchsorted(self.times, t) - (order + 1) // 2, 0, max(len(self.times) - order - 1, 0))
        near = np.arange(len(self.times))[first : first + order + 1]
        weights = lagrange(self.times[near] - t)[0] if len(near) > 1 else [1.0]
        return np.tensordot(weights, [self.pieces[k // PIECE_SIZE].dat.data_ro[:, k % PIECE_SIZE] for k in near], 1)

    def carried(self, transfer: Callable[[fd.Function], fd.Function]) -> Frames:
        return Frames(self.times, [transfer(piece) for piece in self.pieces])


@dataclass(frozen=True)
class LaterDeviations:
    """Standard deviations through the window, from its first time on."""

    frames: Frames
    #: Those of `WallIntegrals` on `all_tags`, at the same times.
    integrals: np.ndarray
