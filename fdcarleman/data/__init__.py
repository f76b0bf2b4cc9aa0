"""Wall readings and their files. Needs NumPy only."""

from fdcarleman.data.boundary_data import BoundaryData

__all__ = ["BoundaryData"]
