"""These meshes, flows, pictures and flags let a demo run from any folder."""

from fdcarleman.examples.script import command_line, draw_vorticity, report
from fdcarleman.examples.stored import NOZZLE, flow, forward_degree, mesh

__all__ = ["NOZZLE", "command_line", "draw_vorticity", "flow", "forward_degree", "mesh", "report"]
