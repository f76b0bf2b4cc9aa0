"""A pytest plugin, loaded from pyproject.toml, that lets tests start mpiexec under Open MPI.

Starting MPI in the pytest process adds variables to its C environment. A child mpiexec inherits
them, takes itself for a part of that run, and exits without a word.
"""

import ctypes
import itertools
import os

import pytest


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    forget_what_mpi_added_to_the_environment()  # or the workers would take it for their own


@pytest.fixture(scope="session", autouse=True)
def clean_environment():
    forget_what_mpi_added_to_the_environment()


def forget_what_mpi_added_to_the_environment():
    from mpi4py import MPI

    if MPI.COMM_WORLD.size > 1:
        return
    environ = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
    names = [entry.partition(b"=")[0] for entry in itertools.takewhile(bool, environ)]
    for name in names:
        if name not in os.environb:  # Python's copy dates from before MPI started
            os.unsetenv(name)
