"""A pytest plugin, loaded from pyproject.toml, that lets tests start mpiexec, and checks that they did.

Under Open MPI, starting MPI in the pytest process adds variables to its C environment. A child
mpiexec inherits them, takes itself for a part of that run, and exits without a word.
"""

import ctypes
import itertools
import os
import sys
import tempfile
from pathlib import Path

import pytest

ROLL_CALL = "FDCARLEMAN_TEST_ROLL_CALL"


def pytest_configure():
    if Path(sys.argv[0]).name != "pytest":  # an xdist worker's is "-c", and mpi-pytest builds its command from it
        sys.argv[0] = str(Path(pytest.__file__).with_name("__main__.py"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """A parallel test passes only if each rank that it asks for has signed for it."""
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    if world.size > 1 or not item.get_closest_marker("parallel") or item.get_closest_marker("parallel[1]"):
        outcome = yield
        if world.size > 1 and ROLL_CALL in os.environ:
            Path(os.environ[ROLL_CALL], f"{world.rank} of {world.size}").touch()
        return outcome
    ranks = next(int(mark.name[9:-1]) for mark in item.iter_markers() if mark.name[9:-1].isdigit())
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setenv(ROLL_CALL, folder)
        outcome = yield
        assert set(os.listdir(folder)) == {f"{rank} of {ranks}" for rank in range(ranks)}
    return outcome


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
