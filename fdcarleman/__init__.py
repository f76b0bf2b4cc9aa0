"""Recover a Navier-Stokes flow from readings on the wall.

The public names are listed in __init__.pyi. Each is imported when it is first used, so that reading a data file does
not start Firedrake, PETSc or MPI.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
