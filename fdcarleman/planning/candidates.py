"""The linear problem of a window that was fitted to all candidates, with the place that each row belongs to."""

from __future__ import annotations

from copy import copy

import numpy as np
import scipy.linalg

from fdcarleman.assimilate.analysis import likeliest
from fdcarleman.assimilate.window import Window
from fdcarleman.mesh.wall.geometry import search_tree
from fdcarleman.mesh.wall.integrals import WallIntegrals
from fdcarleman.planning.greedy import Covariance, square_root
from fdcarleman.runtime.arrays import ROUNDING_SQUARES, total

# Each named quantity is this part of the `WallIntegrals`.
QUANTITIES = {"flow_rate": slice(1), "wall_force": slice(1, None)}
# A free level has a prior that is this many times as wide as any signal.
FREE = 100.0
# The target is averaged over so many of the window's times.
INSTANTS = 12


class Candidates:
    """The rows are whitened. Those of the user's own instruments have no place, and count in any layout."""

    def __init__(self, window: Window, places: np.ndarray, quantity: tuple[str, int] | None) -> None:
        self._window, self._quantity, tree, rng = window, quantity, search_tree(places), np.random.default_rng(0)
        rows, levels, owners = [], [], []
        for term in window.terms:
            likelihood = copy(term.likelihood)
            # A few sensors cannot show that the errors are smaller than expected, as all the candidates may have.
            likelihood.weigh(np.maximum(likelihood.sizes, likelihood.expected), coherent=False)
            # Readings without noise would make every prior seem too wide.
            noisy = term.data + rng.normal(size=term.data.shape)
            rows.append(np.vstack(likelihood.whitener @ np.dstack([term.jacobian, noisy])))
            levels.append(likelihood.free_levels)
            positions = map(likelihood.moments.observation.position, range(len(noisy)))
            owners.append(np.repeat([-1 if x is None else tree.query(x)[1] for x in positions], noisy.shape[1]))
        self._rows, self._levels, self._owners = (
            np.vstack(rows),
            scipy.linalg.block_diag(*levels),
            np.concatenate(owners),
        )
        #: The number of each place's rows.
        self.counts = np.bincount(self._owners[self._owners >= 0], minlength=len(places))

    def priors_of(self, chosen: list[int]) -> dict[str, np.ndarray]:
        """Return the hyperparameters that these sensors alone would find."""
        used, priors = np.isin(self._owners, [-1, *chosen]), dict(self._window.known.priors)
        rows, levels = self._rows[used], self._levels[used]
        rows = rows - levels @ np.linalg.lstsq(levels, rows, ROUNDING_SQUARES**0.5)[0]
        gram = rows.T @ rows
        likeliest(gram[:-1, :-1], gram[-1, :-1], self._window.controls.blocks, priors)
        return priors

    def covariance(self, priors: dict[str, np.ndarray]) -> Covariance:
        """Return the one before any sensor is chosen. The pressure's free levels join the unknowns."""
        blocks = self._window.controls.blocks
        sizes = np.exp(np.concatenate([one.log_deviations(one.unseen(priors[one.name])) for one in blocks]))
        slopes = self._rows[:, :-1] * sizes
        whole = np.c_[slopes, FREE * np.linalg.norm(slopes) * self._levels]
        rows = np.zeros((len(self.counts), self.counts.max(), whole.shape[1]))
        for k, count in enumerate(self.counts):
            rows[k, :count] = whole[self._owners == k]
        targets = _targets(self._window, sizes, self._quantity)
        covariance = Covariance(rows, [np.pad(one, ((0, 0), (0, self._levels.shape[1]))) for one in targets])
        covariance.add(whole[self._owners < 0])
        return covariance


def _targets(window: Window, sizes: np.ndarray, quantity: tuple[str, int] | None) -> list[np.ndarray]:
    """Return the derivatives of the target in its own units, and of the initial velocity as a share of the flow."""
    model, scales = window.model, window.model.experiment.scales
    mesh, axis = model.spaces.mesh, model.experiment.problem.axis
    # An initial velocity has no pressure of its own.
    steps = list(window.tangents)[bool(quantity) :]
    steps = [steps[k] for k in np.unique(np.linspace(0, len(steps) - 1, INSTANTS).round().astype(int))]

    def changes(n: int) -> np.ndarray:
        return window.tangents[n].times(np.diag(sizes)).astype(float)

    def gram(n: int) -> np.ndarray:
        velocity = model.equations.velocity(changes(n))
        return (
            total(model.comm, np.tensordot(velocity, model.spaces.mass(velocity), ((0, 1), (0, 1))))
            / model.spaces.volume
        )

    initial = square_root(gram(0)) / window.size
    if quantity is None:
        return [scales.speed * square_root(sum(map(gram, steps), np.zeros(1)) / len(steps)), initial]
    name, tag = quantity
    integrals = WallIntegrals(mesh, model.degree, float(np.exp(window.flow.log_viscosity)), [tag], axis)
    area = scales.length ** (2 if axis else model.spaces.dimension - 1)
    unit = area * (scales.speed if name == "flow_rate" else scales.pressure) / np.sqrt(len(steps))
    return [unit * np.vstack([integrals(model.fields(changes(n)))[0, QUANTITIES[name]] for n in steps]), initial]
