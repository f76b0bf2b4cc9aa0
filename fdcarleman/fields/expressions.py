"""These functions are defined in `fdcarleman.mesh.functions`."""

from fdcarleman.mesh.functions import interpolated, vector_expression, vector_integral

__all__ = ["interpolated", "vector_expression", "vector_integral"]
