import ctypes
from ctypes.util import find_library

import flows
import pytest

LIBM, FLOATING_POINT_MODE = ctypes.CDLL(find_library("m")), ctypes.create_string_buffer(256)
LIBM.fegetenv(FLOATING_POINT_MODE)


@pytest.fixture(autouse=True)
def subnormal_numbers():
    """Loading a kernel that Firedrake built with -ffast-math flushes them to zero, which Hypothesis refuses."""
    LIBM.fesetenv(FLOATING_POINT_MODE)


@pytest.fixture(scope="session")
def reference():
    """reference(name) gives the clean readings and the truth of a flow in tests/reference/flows.py."""
    return flows.clean
