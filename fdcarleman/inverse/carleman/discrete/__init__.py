"""The matrices and solves behind the two least-squares steps."""
