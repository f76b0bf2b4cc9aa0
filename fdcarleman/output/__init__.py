"""What is written of a result: figures, VTK, a checkpoint and a summary; and its errors against a known truth."""

from fdcarleman.output.scoring import errors

__all__ = ["errors"]
