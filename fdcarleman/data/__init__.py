"""Readings on the wall and inside the fluid, and their files. Needs NumPy only."""

from fdcarleman.data.boundary_data import BoundaryData
from fdcarleman.data.probes import Probes

__all__ = ["BoundaryData", "Probes"]
