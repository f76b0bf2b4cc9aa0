"""The forward solver: from an initial flow to its wall readings."""

from fdcarleman.forward.inflow import Inflow
from fdcarleman.forward.problem import ForwardProblem
from fdcarleman.forward.run import simulate
from fdcarleman.forward.simulation import Simulation
from fdcarleman.forward.solver import ForwardSolver

__all__ = ["ForwardProblem", "ForwardSolver", "Inflow", "Simulation", "simulate"]
