"""A result is written as figures, tables, VTK files, a checkpoint and a summary, and scored against a known truth."""

from fdcarleman.output.scoring import errors

__all__ = ["errors"]
