"""Algorithm 1 for a scalar parabolic equation. Only the frozen source differs from that of the flow."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike

from fdcarleman.carleman.algorithm import ContractionMap, Iterate
from fdcarleman.carleman.cauchy import DataTerm, fitted_series, time_space
from fdcarleman.carleman.functional import Targets
from fdcarleman.carleman.iteration import Iteration
from fdcarleman.carleman.plan import PARABOLIC, Plan, planned_on
from fdcarleman.checks import real_number, time_tolerance
from fdcarleman.data import BoundaryData
from fdcarleman.errors import ConvergenceError, InputError
from fdcarleman.mesh.check import check_mesh
from fdcarleman.mesh.functions import interpolated, nodal_function
from fdcarleman.mesh.wall.sensors import Sensors
from fdcarleman.observe.scales import Scales
from fdcarleman.problem.options import SolverOptions
from fdcarleman.problem.settings import CARLEMAN_SETTINGS, checked
from fdcarleman.runtime.entry import entry_point
from fdcarleman.runtime.log import warn
from fdcarleman.runtime.options import unused_messages

SETTINGS = {*CARLEMAN_SETTINGS, "degree", "max_iterations"} - {"force_weight"}
TOO_STRONG = "The source may be too strong: raise epsilon, or carleman_lambda with carleman_form='wall'"


@dataclass(frozen=True, eq=False)
class ParabolicSolution:
    """This is what `reconstruct_parabolic` finds.

    Attributes:
        window: The first and last times at which there is a state.
        history: A dictionary for each step, with the relative change relU, the relative residual ResU, and J.
    """

    window: tuple[float, float]
    history: list[dict[str, Any]]
    _state: Callable[[float], fd.Function]

    def state(self, t: float) -> fd.Function:
        """The solution at any time in the window.

        Args:
            t: A time on the readings' clock.

        Returns:
            A new field on the mesh.

        Raises:
            InputError: The time is outside the window.
        """
        (start, end), slack = self.window, time_tolerance(*self.window)
        if not start - slack <= real_number("t", t) <= end + slack:
            raise InputError(f"t = {t:.12g} is outside the reconstruction, from {start:.12g} to {end:.12g}")
        return self._state(t)


@entry_point
def reconstruct_parabolic(
    mesh: fd.MeshGeometry,
    times: ArrayLike,
    points: ArrayLike,
    du_dn: ArrayLike,
    source: Callable[..., ArrayLike],
    *,
    wall_value: Callable[[Any, Any], Any] | None = None,
    diffusivity: float = 1.0,
    callback: Callable[[ParabolicSolution], object] | None = None,
    solver_parameters: Mapping[str, Any] | None = None,
    **settings: Any,
) -> ParabolicSolution:
    """Recover u from its lateral Cauchy data, where ∂u/∂t = κΔu + F(x, t, u, ∇u). No first guess is needed.

    Args:
        mesh: The domain.
        times: (nt,), increasing. The first is the instant to recover.
        points: (m, d), the sensors' positions on the wall.
        du_dn: (nt, m), the derivative of u along the normal that points outwards. NaN marks a gap.
        source: F(x, t, u, grad_u), on NumPy arrays that broadcast. The first axis of x and grad_u is the component.
        wall_value: u on the wall, as a function of the position and the time, all in UFL; by default 0.
        diffusivity: κ.
        callback: A function that is given the solution after each step.
        solver_parameters: PETSc options, as for `reconstruct`.
        **settings: Those of `reconstruct` that act on Carleman-Picard, with `degree` and `max_iterations`. By
            default `epsilon` is 1e-5, `data_weight` is 100, and the weight is the wall's.

    Returns:
        The solution in time. It has no standard deviations, and is not checked against a forward run.

    Raises:
        InputError: An argument cannot be used.
        ConvergenceError: The iteration failed.
    """
    check_mesh(mesh)
    if foreign := sorted((given := checked(settings)).keys() - SETTINGS):
        raise InputError(f"{foreign[0]} is a setting for flows, and has no meaning here")
    if not callable(source) or not all(one is None or callable(one) for one in (wall_value, callback)):
        raise InputError("source, wall_value and callback must be functions")
    try:  # The flux has the shape of a pressure's readings.
        data = BoundaryData(np.asarray(times), np.asarray(points), p=np.asarray(du_dn))
    except InputError as error:
        raise InputError(f"cannot use times, points and du_dn, which is checked as p: {error}") from None
    scales, options = (
        Scales.of(mesh, real_number("diffusivity", diffusivity, 0)),
        SolverOptions("fdc_", solver_parameters),
    )
    sensors = Sensors(scales.mesh(mesh), data.points, scales.centre, scales.length)
    plan = planned_on(
        sensors.wall, scales, (data.times - data.times[0]) / scales.time, np.asarray(data.p), given, PARABOLIC
    )
    algorithm = _ParabolicMap(mesh, scales, sensors, data, plan, source, wall_value, options)
    start, time, degree = data.times[0], algorithm.time, plan.settings.degree

    def solution(iterate: Iterate) -> ParabolicSolution:
        def state(t: float) -> fd.Function:
            return nodal_function(mesh, degree, iterate.velocity[..., 0] @ time((t - start) / scales.time), "state")

        return ParabolicSolution((float(start), float(data.times[plan.samples - 1])), [*iteration.history], state)

    def watch(_: dict[str, Any], iterate: Iterate) -> None:
        if callback:
            callback(solution(iterate))

    rest = algorithm.at(np.zeros((algorithm.spaces.size, time.size, 1)))
    iteration = Iteration(algorithm, rest, plan.settings, watch)
    iteration.anderson(options("anderson"))
    for message in plan.warnings + algorithm.shortfall + unused_messages(options.unused()):
        warn(mesh.comm, message)
    if not iteration.converged:
        raise ConvergenceError(f"{iteration.failure}. {TOO_STRONG}", iteration.history)
    return solution(iteration.best)


class _ParabolicMap(ContractionMap):
    """The unknown is one component W in its own units, with the source s = −F."""

    def __init__(
        self,
        mesh: fd.MeshGeometry,
        scales: Scales,
        sensors: Sensors,
        data: BoundaryData,
        plan: Plan,
        source: Callable[..., ArrayLike],
        wall_value: Callable[[Any, Any], Any] | None,
        options: SolverOptions,
    ) -> None:
        settings, self._scales, self._source = plan.settings, scales, source
        times = (data.times[: plan.samples] - data.times[0]) / scales.time
        flux = scales.length * np.asarray(data.p)[: plan.samples, :, None]
        time, self.shortfall = time_space(times, flux, settings, plan.time_tolerance)
        super().__init__(mesh, scales, sensors.wall, time, settings, options)
        spaces, (t, weights) = self.spaces, time.basis.quadrature()
        self._values, self._tests, self._clock = (
            time(t),
            weights[:, None] * time.basis(t),
            data.times[0] + scales.time * t,
        )
        self._x = (scales.centre + scales.length * spaces.broken_values(spaces.positions)).T[..., None]

        self._readings, shares = fitted_series("du_dn", time, times, flux, sensors, np.ones(len(times), dtype=bool))
        self._lifting = np.zeros((spaces.size, time.size, 1))
        nodes = fd.DirichletBC(spaces.continuous, 0, "on_boundary").nodes
        if wall_value:
            space, x, now = fd.FunctionSpace(mesh, "CG", settings.degree), fd.SpatialCoordinate(mesh), fd.Constant(0.0)
            g = fd.as_ufl(wall_value(x, now))
            for instant, row in zip(self._clock, weights[:, None] * self._values, strict=True):
                now.assign(instant)
                self._lifting[..., 0] += np.outer(interpolated("wall_value", g, space).dat.data_ro, row)
        term = DataTerm(sensors.normal_derivatives(spaces.continuous), settings.data_weight * shares, np.eye(time.size))
        self.factorise(np.eye(time.basis.N + 1), [term], nodes[nodes < spaces.size], settings, options)

    def at(self, velocity: np.ndarray) -> Iterate:
        """Freeze F at this W, by its values at the Gauss times."""
        fields = self.spaces.values_and_gradient(velocity[..., 0]) @ self._values.T
        F = np.broadcast_to(
            self._source(self._x, self._clock, fields[0], fields[1:] / self._scales.length), fields[0].shape
        )
        s = -self._scales.time * F @ self._tests
        return Iterate(velocity, Targets(s[..., None], [self._readings], self._lifting))
