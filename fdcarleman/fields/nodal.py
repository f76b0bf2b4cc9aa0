"""These functions are defined in `fdcarleman.mesh.functions`."""

from fdcarleman.mesh.functions import lagrange_space, nodal_function

__all__ = ["lagrange_space", "nodal_function"]
