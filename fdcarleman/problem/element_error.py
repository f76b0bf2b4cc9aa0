"""The elements' error in a computed flow, cell by cell, and the cells' sizes that would bring it down.

In each cell the velocity is expanded in orthogonal polynomials. The terms of the two highest degrees give the rate at
which the series falls, and so the size of the first term that the elements lack (Mavriplis, 1990).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product

import firedrake as fd
import numpy as np
from FIAT import create_quadrature

from fdcarleman.mesh.cells import search_tree
from fdcarleman.mesh.functions import cell_nodes, lagrange_space, nodal_function, tabulate
from fdcarleman.mesh.wall.geometry import Wall
from fdcarleman.runtime.arrays import ROUNDING_SQUARES, share, total
from fdcarleman.runtime.internals import scalar_element

# A flow is measured at no more instants than these.
INSTANTS = 12
# From one degree to the next the series is taken to fall to this share, if it shows no faster fall.
SLOWEST_FALL = 0.6
# The elements' solution is further off than their best approximation, by about this factor.
POLLUTION = 1.7
# With each degree, the series of a Stokes layer's stress falls by this power of its highest term.
LAYER_POWER = 0.75
# In one refinement, a cell's size falls to no less than this share.
LEAST_FACTOR = 1 / 3


def some_instants(flow: np.ndarray) -> np.ndarray:
    return flow[:: -(-len(flow) // INSTANTS)]


@dataclass(frozen=True)
class ElementError:
    """Every rank has all the cells. Errors are shares of the velocity's root mean square about its mean."""

    degree: int
    #: The cells' corners, as (cells, corners, d), and their shares of the domain.
    corners: np.ndarray
    volumes: np.ndarray
    #: In each cell, the size of the terms of the highest degree, and its ratio to that of the degree below.
    highest: np.ndarray
    fall: np.ndarray
    #: That root mean square, as a share of the velocity's own.
    variation: float
    #: The share of the velocity's gradient on the wall that the terms of the highest degree make.
    steepest: float
    #: In each cell, a further error that the series does not show.
    smeared: np.ndarray | float = 0.0

    @classmethod
    def of(cls, mesh: fd.MeshGeometry, degree: int, velocities: np.ndarray) -> ElementError:
        """Measure a flow whose nodal velocities have the shape (instants, nodes, d)."""
        chosen, own = some_instants(velocities), mesh.cell_set.size
        field = nodal_function(mesh, degree, np.hstack(list(chosen)), "velocities")
        element, geometry = (scalar_element(one.function_space()) for one in (field, mesh.coordinates))
        cell, d = element.get_reference_element(), mesh.geometric_dimension
        rule = create_quadrature(cell, 2 * degree)
        points, weights = rule.get_points(), rule.get_weights()

        powers = np.array(list(product(range(degree + 1), repeat=d)))
        orders = powers.sum(axis=1) if cell.is_simplex() else powers.max(axis=1)
        kept = np.argsort(orders, kind="stable")[: element.space_dimension()]
        roots = np.sqrt(weights / weights.sum())[:, None]
        polynomials = np.linalg.qr(roots * np.prod(points[:, None] ** powers[kept], axis=2))[0]
        values = field.dat.data_ro_with_halos[field.function_space().cell_node_list[:own]]
        to_terms = polynomials.T @ (roots * tabulate(element, points)[0])
        terms = to_terms @ values
        squares = np.sum(terms**2, axis=2) @ (orders[kept, None] == np.arange(degree + 1))

        nodes = cell_nodes(mesh)[:own]
        volumes = np.abs(np.linalg.det(np.einsum("cax,qar->cqxr", nodes, tabulate(geometry, points)[1]))) @ weights
        corners = tabulate(geometry, np.array(cell.get_vertices()))[0] @ nodes
        corners, volumes, squares, means = (
            np.concatenate(mesh.comm.allgather(part)) for part in (corners, volumes, squares, terms[:, 0])
        )
        volumes /= volumes.sum()
        variance = volumes @ (squares[:, 1:].sum(axis=1) + np.sum((means - volumes @ means) ** 2, axis=1))
        fall = np.sqrt(squares[:, -1] / (squares[:, -2] + np.finfo(float).tiny)).clip(ROUNDING_SQUARES, SLOWEST_FALL)
        variation = float(np.sqrt(share(variance, volumes @ squares.sum(axis=1))))

        wall, is_highest = Wall(mesh), orders[kept] == degree
        places, _, slopes = wall.basis(lagrange_space(mesh, degree, ()), *wall.lattice(2))
        highest = np.linalg.solve(to_terms, is_highest[:, None] * to_terms)
        nodal = field.dat.data_ro_with_halos[places]
        # Mean lengths, unlike mean squares, are not those of a singular corner.
        sizes = [np.linalg.norm(slopes.swapaxes(1, 2) @ one, axis=(1, 2)).sum() for one in (highest @ nodal, nodal)]
        steepest = float(share(*total(mesh.comm, np.array(sizes))))
        return cls(degree, corners, volumes, np.sqrt(share(squares[:, -1], variance)), fall, variation, steepest)

    def at_least(self, squares: np.ndarray) -> ElementError:
        """Return it with a square of at least the sum of the cells' `squares`, which share out what it lacks."""
        lacking = max(1 - share(self.at(self.degree) ** 2, squares.sum()), 0)
        return replace(self, smeared=np.sqrt(lacking * squares / self.volumes))

    def on_wall(self, degree: int) -> float:
        """Return the relative error of the stress on the wall, which a thin layer makes far larger than the field's."""
        return min(self.steepest, 1) ** (LAYER_POWER * (degree + 2 - self.degree))

    def by_cell(self, degree: int) -> np.ndarray:
        """Return the error that elements of this degree would have in each cell."""
        return np.hypot(POLLUTION * self.highest * self.fall, self.smeared) * self.fall ** (degree - self.degree)

    def at(self, degree: int, factors: np.ndarray | float = 1.0) -> float:
        """Return the error in L² at this degree, if the cells' sizes were multiplied by the factors."""
        return float(np.sqrt(self.volumes @ (self.by_cell(degree) * np.minimum(factors, 1) ** degree) ** 2))

    def near(self, points: np.ndarray) -> np.ndarray:
        """Return the mean square of the error in the cells around each point, over that of the velocity."""
        count, corners = self.corners.shape[:2]
        nearest = search_tree(self.corners.mean(axis=1)).query(points, list(range(1, min(corners, count) + 1)))[1]
        return np.mean((self.variation * self.by_cell(self.degree))[nearest] ** 2, axis=1)

    def factors(self, degree: int, tolerance: float, most_cells: float) -> np.ndarray:
        """Return the factors on the cells' sizes that meet the tolerance with fewest cells, or do best with so many.

        They give each new cell an equal share of the squared error in the gradient, since an error in a thin layer
        spoils the flow far downstream. A factor above 1 marks a cell that is finer than the flow needs.
        """
        d, squares = self.corners.shape[2], self.by_cell(degree) ** 2 * self._widths ** (self.corners.shape[2] - 2)
        shape = (squares / squares.max() + 1e-30) ** (-1 / (2 * degree + d - 2))
        chosen = np.ones(len(shape))
        for size in np.geomspace(1, LEAST_FACTOR / 10, 100):
            factors = np.clip(size * shape, LEAST_FACTOR, 1 / LEAST_FACTOR)
            if np.sum(factors.clip(max=1) ** -d) > most_cells or self.at(degree, chosen) <= tolerance:
                break
            chosen = factors
        return chosen

    def sources(self, factors: np.ndarray) -> np.ndarray:
        """Return rows of a place and its relative size, at each cell's centre and half way to its corners."""
        centres = self.corners.mean(axis=1, keepdims=True)
        places = np.concatenate([centres, (self.corners + centres) / 2], axis=1)
        return np.c_[np.vstack(list(places)), np.repeat(factors * self._widths, places.shape[1])]

    @property
    def _widths(self) -> np.ndarray:
        """These are the cells' radii of gyration. By its volume, a sliver would pass for a fine cell."""
        return np.sqrt(self.corners.var(axis=1).sum(axis=1))
