"""Which nodes of the wall have a given velocity, and that velocity at any time."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.interpolation import get_interpolator
from ufl.corealg.traversal import traverse_unique_terminals
from ufl.domain import extract_domains

from fdcarleman.errors import InputError
from fdcarleman.fields.expressions import interpolated, vector_expression
from fdcarleman.mesh.tags import WHOLE_WALL
from fdcarleman.runtime.arrays import peak, total

if TYPE_CHECKING:
    from fdcarleman.forward.conditions import Conditions

# In a closed domain, this share of ∫|u| ds may cross the wall: interpolation and noise leave some.
LEAK = 0.02


class WallVelocity:
    """Dirichlet data on `nodes`, which are this rank's own. Where a wall at rest meets a moving one, it wins."""

    def __init__(self, conditions: Conditions, space: fd.FunctionSpace, start: float, end: float) -> None:
        self.conditions, self.space, self.start, self._end = conditions, space, start, end
        self._shares = self._wall_shares([WHOLE_WALL])
        self._on_wall = self._mask(WHOLE_WALL)
        self.nodes = np.flatnonzero(self._beyond([*conditions.outflow, *conditions.slip]))
        if not space.comm.allreduce(len(self.nodes)) and not conditions.slip:
            raise InputError("outflow covers the whole wall; the velocity must be given on some of it")

        self._parts: list[tuple[np.ndarray, Callable[[float], np.ndarray]]] = []
        if not conditions.velocity:
            return
        moving = ~self._beyond(conditions.tags)
        for tag, velocity in conditions.velocity.items():
            name = "wall_velocity" if tag == WHOLE_WALL else f"wall_velocity[{tag}]"
            places = np.flatnonzero((self._mask(tag) & moving)[self.nodes])
            self._parts.append((places, _sampler(name, velocity, space, self.nodes[places], start)))
        normal = fd.inner(fd.FacetNormal(conditions.mesh), fd.TestFunction(space))
        flux = normal * fd.ds - normal * fd.ds(conditions.slip) if conditions.slip else normal * fd.ds
        self._normals = fd.assemble(flux).dat.data_ro[self.nodes]

    @property
    def steady(self) -> bool:
        return not any(_depends_on_time(velocity) for velocity in self.conditions.velocity.values())

    def at(self, t: float) -> np.ndarray:
        values = np.zeros((len(self.nodes), self.space.value_size))
        for places, sample in self._parts:
            values[places] = sample(t)
        if self._parts and not np.isfinite(peak(self.space.comm, values)):
            raise InputError(f"wall_velocity is not finite at t = {t:.9g}")
        return values

    def survey(self) -> float:
        """The peak speed over the window, having checked that a closed domain keeps its volume."""
        if not self._parts:
            return 0.0
        # Uneven times, which no period divides.
        times = self.start + (self._end - self.start) * np.linspace(0, 1, 1 if self.steady else 24) ** 1.5
        values = np.array([self.at(float(t)) for t in times])
        comm = self.space.comm
        if not self.conditions.outflow:
            flux = total(comm, np.einsum("tni,ni->t", values, self._normals))
            motion = total(comm, np.linalg.norm(values, axis=2) @ self._sizes()).max()
            worst = np.abs(flux).argmax()
            if abs(flux[worst]) > LEAK * motion:
                raise InputError(
                    f"wall_velocity has a net {'outflow' if flux[worst] > 0 else 'inflow'} of {abs(flux[worst]):.3g} "
                    f"at t = {times[worst]:.9g}, which an incompressible fluid cannot take; name an outflow tag"
                )
        return peak(comm, values.reshape(-1, self.space.value_size))

    def _sizes(self) -> np.ndarray:
        """Positive weights for integrals over the wall of a closed domain."""
        area = fd.assemble(1 * fd.ds(self.conditions.mesh))
        return self._shares[self.nodes] * area / self.space.comm.allreduce(self._shares.sum())

    def _mask(self, tag: int | str) -> np.ndarray:
        owned = self.space.node_set.size
        return np.isin(np.arange(owned), self.space.boundary_nodes(tag if tag == WHOLE_WALL else (tag,)))

    def _wall_shares(self, tags: Iterable[int | str]) -> np.ndarray:
        """∫φ² over the tagged walls, for each node's function φ."""
        scalar = self.space.sub(0).collapse()
        ds = fd.ds if WHOLE_WALL in tags else fd.ds(tuple(tags))
        return np.array(fd.assemble(fd.TrialFunction(scalar) * fd.TestFunction(scalar) * ds, diagonal=True).dat.data_ro)

    def _beyond(self, tags: Iterable[int | str]) -> np.ndarray:
        """The nodes on facets that have none of these tags. Firedrake has no name for the untagged facets."""
        if not tags:
            return self._on_wall
        return self._on_wall & (self._wall_shares(tags) < (1 - 1e-8) * self._shares)


def _depends_on_time(velocity: Any) -> bool:
    return callable(velocity) and not isinstance(velocity, ufl.core.expr.Expr)


def _sampler(
    name: str, velocity: Any, space: fd.FunctionSpace, nodes: np.ndarray, start: float
) -> Callable[[float], np.ndarray]:
    """A function from the time to the velocity at `nodes`, which does as little as it can in each call."""
    mesh, field = space.mesh(), fd.Function(space)

    def evaluate(given: Any) -> np.ndarray:
        expression = vector_expression(name, given, mesh)
        if isinstance(expression, fd.Function) and expression.function_space() == space:
            return np.array(expression.dat.data_ro[nodes])
        if all(domain is mesh for domain in extract_domains(expression)):
            return np.array(field.interpolate(expression).dat.data_ro[nodes])  # it need not be finite inside
        return np.array(interpolated(name, expression, space).dat.data_ro[nodes])

    if not _depends_on_time(velocity):
        return lambda t: evaluate(velocity)
    clock = fd.Constant(start)
    formula = _formula(name, velocity, clock, mesh)
    if formula is None:
        return lambda t: evaluate(velocity(t))
    interpolator = get_interpolator(fd.interpolate(formula, space))

    def sample(t: float) -> np.ndarray:
        clock.assign(t)
        return np.array(interpolator.assemble(tensor=field).dat.data_ro[nodes])

    return sample


def _formula(name: str, velocity: Callable[[Any], Any], clock: fd.Constant, mesh: fd.MeshGeometry) -> Any:
    """The callable's value as UFL in `clock`, to be compiled once; None if it needs the time as a number."""
    start = float(clock)
    if isinstance(vector_expression(name, velocity(start), mesh), fd.Function):
        return None
    try:
        # `math.sin` would silently freeze a bare Constant, but cannot turn a field into a number.
        t = clock + fd.Constant(0.0) * fd.SpatialCoordinate(mesh)[0]
        formula = vector_expression(name, velocity(t), mesh)
    except Exception:  # whatever a branch on t or a table look-up raises
        return None
    return formula if any(terminal is clock for terminal in traverse_unique_terminals(formula)) else None
