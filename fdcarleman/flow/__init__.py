"""The forward solver: from an initial flow to its wall readings."""

from fdcarleman.flow.inflow import Inflow
from fdcarleman.flow.problem import ForwardProblem
from fdcarleman.flow.recording import Simulation
from fdcarleman.flow.run import simulate
from fdcarleman.flow.solver import ForwardSolver

__all__ = ["ForwardProblem", "ForwardSolver", "Inflow", "Simulation", "simulate"]
