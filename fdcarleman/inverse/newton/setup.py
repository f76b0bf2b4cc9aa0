"""The Newton stage's model of one experiment, with any number of modes."""

from __future__ import annotations

from functools import cache

import numpy as np
from firedrake.petsc import PETSc

from fdcarleman.checks import require_distinct
from fdcarleman.errors import InputError
from fdcarleman.flow.implicit import ImplicitStepper
from fdcarleman.flow.modes import SLOW_MODES, StokesModes, stokes_modes
from fdcarleman.flow.other_degree import OtherDegree
from fdcarleman.inference.parameters import VISCOSITY
from fdcarleman.inference.unknowns import FORCE_SHARE, Force, InitialState, ShearGain, Unknown, Unknowns, Viscosity
from fdcarleman.inverse.experiment import Experiment
from fdcarleman.inverse.newton.first_window import first_window
from fdcarleman.inverse.newton.inflow import Inflows
from fdcarleman.inverse.newton.model import Misfit, Model
from fdcarleman.inverse.options import SolverOptions
from fdcarleman.inverse.resolution import Resolution
from fdcarleman.inverse.settings import Settings
from fdcarleman.inverse.walls import ForwardWalls
from fdcarleman.observe.calibration import Calibration
from fdcarleman.observe.model_error import ModelError
from fdcarleman.runtime.arrays import total
from fdcarleman.runtime.log import log
from fdcarleman.runtime.memory import require_memory, tangent_bytes


class Setup:
    """`model` is the one to begin with. Unless it `may_economise`, that has all the modes of the settings.

    Raises:
        StepFailure: The flow that the walls drive cannot be run up.
    """

    @PETSc.Log.EventDecorator("fdc_newton_setup")
    def __init__(
        self,
        experiment: Experiment,
        settings: Settings,
        resolution: Resolution,
        options: SolverOptions,
        may_economise: bool,
    ) -> None:
        degree, self.observations, self._count = resolution.degree, experiment.observations(settings), settings.modes
        walls = ForwardWalls(experiment, degree, options)
        # A flow that is not shut in is mostly its background, so it is tried with the slow modes first.
        stokes, count = walls.stokes, self._count
        if may_economise and not experiment.still:
            count = min(SLOW_MODES, count)
        log(stokes.comm, f"newton: Taylor-Hood elements of degree {degree}, {count} modes")
        channels = sum(observation.samples.shape[1] for observation in self.observations) * stokes.comm.size
        self.memory = tangent_bytes(stokes.mixed.dim(), channels, (1 + FORCE_SHARE) * settings.modes)
        require_memory(stokes.comm, self.memory, degree)

        @cache
        def other() -> OtherDegree:
            """A degree less; but Taylor-Hood elements begin at 2."""
            theirs = ForwardWalls(experiment, degree - 1 if degree > 2 else 3, options).stokes
            return OtherDegree(stokes, ImplicitStepper(theirs, 0.0, options("newton")))

        def for_run_up() -> OtherDegree:
            """Quadratic elements shed other vortices, so below degree 4 a run-up has the flow's own."""
            return other() if degree > 3 else OtherDegree(stokes, self._misfit.stepper)

        modes, force = stokes_modes(stokes, count), experiment.force(degree)
        self.other, self.has_all_modes = other, len(modes.rates) < count or count == self._count
        # By Weyl's law, the rate that the last of all the modes has: fewer must fit as well as those would.
        fastest = modes.rates[-1] * (self._count / count) ** (2 / stokes.spaces.dimension)
        model_error = ModelError(resolution.coarseness, resolution.wall_error, fastest)
        misfit = Misfit(
            ImplicitStepper(stokes, walls.speed, options("newton")), self.observations, model_error, force is not None
        )
        self._misfit = first_window(experiment, walls, misfit) if walls.speed else misfit

        known_force = 0 * modes.velocities[..., 0] if force is None else force
        self.inflows = Inflows(experiment, settings, walls, self._misfit, for_run_up, known_force)
        # Taps cannot see a steady flow, so they say nothing of the force that drives one.
        self._fits_force = force is None and not all(observation.is_pressure for observation in self.observations)
        self._further: list[Unknown] = [kind(experiment, walls) for kind in settings.unknowns or ()]
        require_distinct("unknowns", [block.name for block in self._further])
        if viscous := [block.name for block in self._further if block.variations.viscosity is not None]:
            raise InputError(f"{viscous[0]!r} changes the viscosity, which is fitted already: use viscosity_tolerance")
        self._factors = [
            Viscosity(parameter) if parameter.name == VISCOSITY else ShearGain(parameter, walls.speed > 0)
            for parameter in experiment.parameters(settings)
        ]
        self.stated = experiment.stated_calibration(settings)
        self.model = self._model(modes)
        #: With the slowest mode alone, where an inflow is unknown.
        self.pilot = self._model(modes.slowest(1)) if self.inflows.courses else None

    def widen(self, point: np.ndarray) -> np.ndarray:
        """Give `model` all the modes, and return its point that is nearest to this one of the last."""
        stokes, last = self._misfit.stepper.stokes, self.model.unknowns
        log(stokes.comm, f"newton: the readings show more detail, so taking {self._count} modes")
        self.model, self.has_all_modes = self._model(stokes_modes(stokes, self._count)), True
        return self.carried(point, last)

    def carried(self, point: np.ndarray, last: Unknowns) -> np.ndarray:
        """From other unknowns to those of `model`. An unknown force starts afresh."""
        unknowns, found = self.model.unknowns, np.zeros(self.model.unknowns.size)
        for block, where in unknowns.slices.items():
            found[where] = point[last.slices[block]] if block in last.slices else 0
        return self.nearest(last.flow(point).initial_velocity, found)

    def nearest(self, velocity: np.ndarray, point: np.ndarray) -> np.ndarray:
        """This point, with the initial state that is nearest to this one."""
        unknowns, spaces = self.model.unknowns, self._misfit.stepper.stokes.spaces
        moments = spaces.mass(velocity - unknowns.flow(point).initial_velocity)
        amplitudes = total(spaces.mesh.comm, np.tensordot(moments, unknowns.initial_state.shapes, 2))
        return point + np.pad(amplitudes, (0, unknowns.size - len(amplitudes)))

    def _model(self, modes: StokesModes) -> Model:
        further = [*[Force(modes)] * self._fits_force, *self._further, *self.inflows.courses]
        unknowns = Unknowns(
            self.inflows.background, InitialState(modes), further, [*self._factors, *self.inflows.factors]
        )
        return Model(self._misfit, unknowns, [Calibration(**self.stated)] * len(self._misfit.observations))
