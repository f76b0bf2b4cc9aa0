"""OpenFOAM's cases, and what their function objects leave in postProcessing."""

from fdcarleman.data.solvers.openfoam.folder import is_foam_folder, read
from fdcarleman.data.solvers.openfoam.stress import clear_false_stress

__all__ = ["clear_false_stress", "is_foam_folder", "read"]
