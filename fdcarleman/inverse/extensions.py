"""A user's own readings and unknowns, in the user's units. A call turns each into the smoother's own kind."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np
import scipy.sparse as sparse
from numpy.typing import ArrayLike
from ufl.algorithms import expand_derivatives

from fdcarleman.assimilate import controls
from fdcarleman.checks import real_number, time_list
from fdcarleman.errors import InputError
from fdcarleman.flow.saddle import TaylorHood
from fdcarleman.flow.variations import Variations
from fdcarleman.mesh.functions import lagrange_space, node_positions, vector_expression
from fdcarleman.observe import observation
from fdcarleman.observe.tolerances import ROUNDING_SHARE
from fdcarleman.problem.experiment import Experiment
from fdcarleman.problem.walls import Walls
from fdcarleman.runtime.arrays import columns, total


class Observation:
    """These are the readings of an instrument of your own, for `reconstruct(..., observations=[...])`.

    Args:
        name: What the result's `fit` calls it.
        times: (nt,), increasing, on the clock of the other readings; or None for a steady flow.
        values: (nt,), or (nt, channels), with NaN in the gaps. A steady flow's have no axis of time.
        reads: A function of the velocity u, the kinematic pressure p and the position x. It returns what the instrument
            reads as a UFL integral that is linear in u and p, or a list of those, with one for each channel. Only
            differences of pressure can be read.
        noise: The standard deviation of the values. By default it is estimated.

    Raises:
        InputError: An argument cannot be used.
    """

    def __init__(
        self,
        name: str,
        times: ArrayLike | None,
        values: ArrayLike,
        reads: Callable[[Any, Any, Any], Any],
        noise: float | None = None,
    ) -> None:
        self.name = self.__name__ = _checked_name(name)
        self.times, self.reads = None if times is None else time_list("times", times), reads
        self.noise = np.nan if noise is None else real_number("noise", noise, above=0)
        try:
            self.values = columns(np.array([values] if times is None else values, dtype=float))
        except (TypeError, ValueError):
            raise InputError(f"the values of {name!r} must be an array of numbers") from None
        if self.times is not None and (len(self.times) != len(self.values) or (np.diff(self.times) <= 0).any()):
            raise InputError(f"{name!r} needs increasing times, and a value or a row of values at each")
        if not callable(reads) or np.isinf(self.values).any():
            raise InputError(f"{name!r} needs finite values, and a function reads(u, p, x)")

    def __call__(self, experiment: Experiment) -> observation.Observation:
        """Return the smoother's form of it.

        Args:
            experiment: The problem in viscous units.
        """
        return _Instrument(self, experiment)


class Control:
    """This is an unknown number of your own, for `reconstruct(..., unknowns=[...])`.

    Each field is what one unit of the number adds. It is a function from the position x to a UFL vector, or a vector.
    The number that is found is in the result's `fit["unknowns"][name]`.

    Args:
        name: What the result's `fit` calls it.
        force: A steady force per unit mass.
        initial_velocity: A velocity at the first reading. Its divergence-free part counts.
        wall_velocity: A steady velocity, on the walls where that is prescribed.
        deviation: That of the number's prior, whose mean is zero. By default the readings choose it.

    Raises:
        InputError: An argument cannot be used.
    """

    def __init__(
        self,
        name: str,
        *,
        force: Any = None,
        initial_velocity: Any = None,
        wall_velocity: Any = None,
        deviation: float | None = None,
    ) -> None:
        self.name = self.__name__ = _checked_name(name)
        given = {"force": force, "initial_velocity": initial_velocity, "wall_velocity": wall_velocity}
        self._fields = {key: field for key, field in given.items() if field is not None}
        self._deviation = None if deviation is None else real_number("deviation", deviation, above=0)
        if not self._fields:
            raise InputError(f"{name!r} must add something: give it one of {', '.join(given)}")

    def __call__(self, experiment: Experiment, walls: Walls) -> controls.Control:
        """Return the smoother's form of it.

        Args:
            experiment: The problem in viscous units.
            walls: Its wall conditions, on the smoother's elements.
        """
        mesh, scales, stokes, found = experiment.problem.mesh, experiment.scales, walls.stokes, {}
        for key, field in self._fields.items():
            name, is_formula = f"the {key} of {self.name!r}", callable(field) and not hasattr(field, "ufl_shape")
            field = vector_expression(name, field(fd.SpatialCoordinate(mesh)) if is_formula else field, mesh)
            unit = scales.force if key == "force" else scales.speed
            found[key] = experiment.nodal(name, field, stokes.spaces.degree)[..., None] / unit
        size = stokes.comm.allreduce(max(np.abs(values).max(initial=0) for values in found.values()), max)
        if not size:
            raise InputError(f"{self.name!r} adds nothing, since its fields are zero")

        start, wall = found.get("initial_velocity"), None
        if start is not None:
            start[walls.nodes] = 0
            start = stokes.solenoidal(start)
        if "wall_velocity" in found:
            on_wall = found["wall_velocity"][walls.nodes]
            start, wall = stokes.driven_by_wall(on_wall) + (0 if start is None else start), lambda _: on_wall
        block = controls.Control()
        block.name, block.variations = self.name, Variations(1, start, found.get("force"), wall)
        block.shape = self._deviation or 1 / size
        if self._deviation:
            block.hyperprior = (controls.Hyperparameter.held(0.0),)
        return block


class _Instrument(observation.Observation):
    """The samples are counted in their own largest value in the window."""

    def __init__(self, given: Observation, experiment: Experiment) -> None:
        problem, scales = experiment.problem, experiment.scales
        if (given.times is None) != problem.data.steady:
            raise InputError(f"{given.name!r} must have times if the other readings have them, and otherwise None")
        self.name, self._given, self._mesh, self._scales = given.name, given, problem.mesh, scales
        times = np.zeros(1) if given.times is None else (given.times - problem.data.times[0]) / scales.time
        inside = given.values[(times >= 0) & (times <= experiment.readings.times[-1])]
        self._unit = float(np.nan_to_num(np.abs(inside)).max(initial=0)) or 1.0
        of_pressure, comm = self._weights(3)[1], problem.mesh.comm
        if (
            np.abs(total(comm, of_pressure.sum(axis=1)))
            > ROUNDING_SHARE**0.5 * total(comm, abs(of_pressure).sum(axis=1))
        ).any():
            raise InputError(f"{self.name!r} reads the pressure's level, which is free: let it read a difference")
        slopes = total(comm, of_pressure @ scales.positions(node_positions(problem.mesh, 2).dat.data_ro))
        if comm.allreduce(of_pressure.nnz):
            self.hydrostatics, self.feels_force = slopes @ experiment.verticals.T, problem.force is None
        self.stated_noise = given.noise / self._unit
        super().__init__(times, given.values / self._unit - slopes @ experiment.readings.gravity)

    def operator(self, spaces: TaylorHood) -> observation.Operator:
        (of_velocity, of_pressure), comm = self._weights(spaces.degree), self._mesh.comm
        return lambda u, p: total(comm, of_velocity @ u.reshape(of_velocity.shape[1], *u.shape[2:]) + of_pressure @ p)

    def _weights(self, degree: int) -> list[sparse.csr_array]:
        """Return the matrices from this rank's dimensionless velocities and pressures to the channels."""
        mesh, channels = self._mesh, self._given.values.shape[1]
        u, p = (
            fd.Function(lagrange_space(mesh, degree, (mesh.geometric_dimension,))),
            fd.Function(lagrange_space(mesh, degree - 1, ())),
        )
        forms = self._given.reads(u, p, fd.SpatialCoordinate(mesh))
        forms = forms if isinstance(forms, list | tuple) else [forms]
        if len(forms) != channels or not all(
            isinstance(one, fd.Form) and one.ufl_domains() == (mesh,) for one in forms
        ):
            raise InputError(
                f"{self.name!r} must read {channels} UFL integral(s), made of the u, p and x that it is given"
            )

        def row(form: fd.Form, field: fd.Function) -> np.ndarray:
            slope = expand_derivatives(fd.derivative(form, field))
            if {u, p} & set(slope.coefficients()) or fd.assemble(form):
                raise InputError(f"what {self.name!r} reads must be linear in u and p")
            return (field if slope.empty() else fd.assemble(slope)).dat.data_ro.ravel()

        units = ((u, self._scales.speed), (p, self._scales.pressure))
        return [sparse.csr_array([row(form, field) for form in forms]) * unit / self._unit for field, unit in units]


def _checked_name(name: Any) -> str:
    if not isinstance(name, str) or not name:
        raise InputError(f"the name must be some text, not {name!r:.60}")
    return name
