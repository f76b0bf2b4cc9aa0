"""What OpenFOAM's function objects leave in postProcessing."""

from fdcarleman.data.solvers.openfoam.folder import clear_false_stress, read

__all__ = ["clear_false_stress", "read"]
