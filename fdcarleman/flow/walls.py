"""This module finds the wall's nodes that have a prescribed velocity, and evaluates that velocity at any time."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np

from fdcarleman.errors import InputError
from fdcarleman.flow.courses import in_time, is_unknown, require_window
from fdcarleman.flow.inflow import Inflow, InletProfile
from fdcarleman.flow.sampling import depends_on_time, nodal_values, sampler, uneven_times
from fdcarleman.mesh.tags import WHOLE_WALL
from fdcarleman.mesh.wall.metric import Measure, Metric
from fdcarleman.runtime.arrays import peak, total

# A flux below this share of ∫|u| ds counts as none: interpolation and noise leave some.
LEAK = 0.02
# Velocities that vary are surveyed at this many times.
SURVEYED_TIMES = 24


class WallVelocity:
    """This holds the Dirichlet data on this rank's `nodes`. A node between a still and a moving wall is at rest."""

    def __init__(
        self,
        space: fd.FunctionSpace,
        velocities: dict[int | str, Any],
        outflow: tuple[int, ...],
        slip: tuple[int, ...],
        axis: tuple[int, ...],
        start: float,
        end: float,
    ) -> None:
        self.space, self.start, self._end = space, start, end
        # Like a slip wall, the axis is a line of symmetry that nothing crosses.
        slip, self._metric = (*slip, *axis), Metric(space.mesh(), axis)
        self._velocities, self._outflow, self._slip = velocities, outflow, slip
        self._shares = self._wall_shares([WHOLE_WALL])
        self._on_wall = self._mask(WHOLE_WALL)
        self.nodes = np.flatnonzero(self._beyond([*outflow, *slip]))
        if not space.comm.allreduce(len(self.nodes)) and slip == axis:
            raise InputError("outflow covers the whole wall; the velocity must be given on some of it")

        #: By tag, the indices into `nodes` that take its velocity. A node on two belongs to the later.
        self._rows: dict[int | str, np.ndarray] = {}
        self._samplers: dict[int | str, Callable[[float], np.ndarray]] = {}
        #: This marks the `nodes` whose velocity is unknown, and zero in `at`.
        self.is_unknown = np.zeros(len(self.nodes), dtype=bool)
        moving = ~self._beyond([*velocities, *outflow, *slip])
        unclaimed = moving.copy()
        for tag, velocity in reversed(velocities.items()):
            self._rows[tag] = np.flatnonzero((self._mask(tag) & unclaimed)[self.nodes])
            nodes = self.nodes[self._rows[tag]]
            unclaimed[nodes] = False
            if is_unknown(velocity):
                self.is_unknown[self._rows[tag]] = True
            elif isinstance(velocity, Inflow):
                self._samplers[tag] = self._inflow(int(tag), velocity, moving, nodes)
            else:
                name = "wall_velocity" if tag == WHOLE_WALL else f"wall_velocity[{tag}]"
                self._samplers[tag] = sampler(name, velocity, space, nodes, start)

    @property
    def steady(self) -> bool:
        return not any(
            isinstance(velocity.speed, tuple) if isinstance(velocity, Inflow) else depends_on_time(velocity)
            for velocity in self._velocities.values()
        )

    def at(self, t: float) -> np.ndarray:
        values = np.zeros((len(self.nodes), self.space.value_size))
        for tag, sample in self._samplers.items():
            values[self._rows[tag]] = sample(t)
        if self._samplers and not np.isfinite(peak(self.space.comm, values)):
            raise InputError(f"wall_velocity is not finite at t = {t:.9g}")
        return values

    def survey(self) -> float:
        """Return the wall's peak speed over the window, and refuse a net flux into or out of a closed domain."""
        if not self._samplers:
            return 0.0
        times, values = self._surveyed()
        if not self._outflow and not any(map(is_unknown, self._velocities.values())):
            flux, negligible = self._flux(values, np.arange(len(self.nodes)))
            worst = np.abs(flux).argmax()
            if abs(flux[worst]) > negligible:
                raise InputError(
                    f"wall_velocity has a net {'outflow' if flux[worst] > 0 else 'inflow'} of {abs(flux[worst]):.3g} "
                    f"at t = {times[worst]:.9g}, which an incompressible fluid cannot take; name an outflow tag"
                )
        return peak(self.space.comm, values.reshape(-1, self.space.value_size))

    def inlets(self) -> dict[int | str, np.ndarray]:
        """Return the indices into `nodes` of each tag that lets fluid in at some time."""
        values = self._surveyed()[1]
        fluxes = {tag: self._flux(values, self._rows[tag]) for tag in self._velocities}
        return {tag: self._rows[tag] for tag, (flux, negligible) in fluxes.items() if flux.min() < -negligible}

    def _surveyed(self) -> tuple[np.ndarray, np.ndarray]:
        times = uneven_times(self.start, self._end, 1 if self.steady else SURVEYED_TIMES)
        for given in self._velocities.values():  # a logged burst may fall between those
            if isinstance(given, Inflow) and isinstance(given.speed, tuple):
                logged, speeds = given.speed
                inside = (self.start <= logged) & (logged <= self._end)
                times = np.r_[times, logged[inside][np.argsort(np.abs(speeds[inside]))[-1:]]]
        return times, np.array([self.at(float(t)) for t in times])

    def _flux(self, values: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the outward flux through these nodes at each time, and the size below which a flux is negligible."""
        comm, nodes, values = self.space.comm, self.nodes[rows], values[:, rows]
        motion = total(comm, np.linalg.norm(values, axis=2) @ self.areas[nodes]).max()
        return total(comm, np.einsum("tni,ni->t", values, self.normals[nodes])), LEAK * motion

    @cached_property
    def normals(self) -> np.ndarray:
        """Return ∫φ n ds for each node's basis function φ, without the slip walls, which nothing crosses."""
        normal, slip = fd.inner(fd.FacetNormal(self.space.mesh()), fd.TestFunction(self.space)), self._slip
        whole, on_slip = (normal * self._ds(tags) for tags in ("everywhere", slip or "everywhere"))
        return np.array(fd.assemble(whole - on_slip if slip else whole).dat.data_ro)

    @cached_property
    def areas(self) -> np.ndarray:
        """Share out the wall's area among its nodes."""
        scalar, ds = self.space.sub(0).collapse(), self._ds("everywhere")
        shares = fd.assemble(fd.TrialFunction(scalar) * fd.TestFunction(scalar) * ds, diagonal=True).dat.data_ro
        return shares * fd.assemble(1 * ds) / self.space.comm.allreduce(shares.sum())

    def _ds(self, tags: Any) -> Measure:
        return self._metric.ds(tags, 2 * self.space.ufl_element().degree())

    def _inflow(self, tag: int, inflow: Inflow, moving: np.ndarray, nodes: np.ndarray) -> Callable[[float], np.ndarray]:
        if inflow.speed is None:
            raise InputError(f"the inflow on tag {tag} has no speed, and a forward solve needs one")
        require_window(f"the inflow on tag {tag} has speeds", inflow.speed, self.start, self._end)
        profiles, on_inlet, count = (
            InletProfile(self.space, tag, self._metric),
            self._mask(tag),
            self.space.comm.allreduce,
        )
        # Beside a slip wall, which is a plane of symmetry, a developed profile does not fall to zero.
        rim = on_inlet & self._beyond([tag, *self._slip])
        if not count((on_inlet & ~rim).sum()):
            raise InputError(f"the inflow on tag {tag} has no node inside it; use a finer mesh")
        if not isinstance(inflow.profile, str):
            values = nodal_values(f"the inflow's profile on tag {tag}", inflow.profile, self.space)
            values[~on_inlet] = 0  # it need not be finite there
            values = profiles.given(values)
        elif inflow.profile == "developed" and count(rim.sum()):
            values = profiles.developed(np.flatnonzero(on_inlet & ~rim))
        else:
            values = profiles.uniform(np.flatnonzero(on_inlet & moving))
        values, speed = values[nodes], in_time(inflow.speed)
        return lambda t: speed(t) * values

    def _mask(self, tag: int | str) -> np.ndarray:
        owned = self.space.node_set.size
        return np.isin(np.arange(owned), self.space.boundary_nodes(tag if tag == WHOLE_WALL else (tag,)))

    def _wall_shares(self, tags: Iterable[int | str]) -> np.ndarray:
        """Return ∫φ² ds over the tagged walls, for each node's basis function φ."""
        scalar = self.space.sub(0).collapse()
        ds = fd.ds if WHOLE_WALL in tags else fd.ds(tuple(tags))
        return np.array(fd.assemble(fd.TrialFunction(scalar) * fd.TestFunction(scalar) * ds, diagonal=True).dat.data_ro)

    def _beyond(self, tags: Iterable[int | str]) -> np.ndarray:
        """Mark the nodes on facets that have none of these tags. Firedrake has no name for the untagged facets."""
        if not tags:
            return self._on_wall
        return self._on_wall & (self._wall_shares(tags) < (1 - 1e-8) * self._shares)
