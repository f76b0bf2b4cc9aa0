"""MPI, logging, memory and PETSc's options."""
