"""The forward solver: from an initial flow to its wall readings."""

from .problem import ForwardProblem
from .simulation import Simulation
from .solver import ForwardSolver, simulate

__all__ = ["ForwardProblem", "ForwardSolver", "Simulation", "simulate"]
