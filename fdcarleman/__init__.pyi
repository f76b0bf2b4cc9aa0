# ruff: noqa: TID252, I001
# lazy_loader reads this file at run time, and takes only relative imports. "X as X" exports X to type checkers.
from .basis import TimeBasis as TimeBasis
from .carleman.parabolic import ParabolicSolution as ParabolicSolution
from .carleman.parabolic import reconstruct_parabolic as reconstruct_parabolic
from .data import BoundaryData as BoundaryData, Probes as Probes
from .errors import ConvergenceError as ConvergenceError, InputError as InputError
from .errors import ReconstructionWarning as ReconstructionWarning
from .flow import ForwardProblem as ForwardProblem, ForwardSolver as ForwardSolver, Inflow as Inflow
from .flow import Simulation as Simulation, simulate as simulate
from .forecasting import Forecast as Forecast, forecast as forecast
from .planning.layout import Design as Design, design as design
from .problem.inverse import InverseProblem as InverseProblem
from .inverse.extensions import Control as Control, Observation as Observation
from .inverse.result import Reconstruction as Reconstruction
from .inverse.solver import InverseSolver as InverseSolver, reconstruct as reconstruct
from .mesh.load import load_mesh as load_mesh
from .mesh.tags import tag_names as tag_names
from .output.checkpoint import load_result as load_result, save_result as save_result
from .output.folder import write_output as write_output
