"""What a demo needs beyond the solvers, so that it runs from any folder: meshes, flows, pictures and flags."""

from fdcarleman.examples.domains import forward_degree, mesh
from fdcarleman.examples.script import command_line, report
from fdcarleman.examples.stored_flows import flow
from fdcarleman.examples.vorticity import draw_vorticity

__all__ = ["command_line", "draw_vorticity", "flow", "forward_degree", "mesh", "report"]
