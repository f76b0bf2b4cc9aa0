"""This folder handles MPI, logging, memory and PETSc's options."""
