"""Recover the initial state of a Navier-Stokes flow from readings on the wall."""
