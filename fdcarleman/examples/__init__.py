"""What a demo needs beyond the solvers, so that it runs from any folder: meshes, and a command line."""

from fdcarleman.examples.domains import forward_degree, mesh
from fdcarleman.examples.script import command_line, report

__all__ = ["command_line", "forward_degree", "mesh", "report"]
