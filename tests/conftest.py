import ctypes
import gc
from ctypes.util import find_library

import flows
import pytest
from support import shortcuts
from support.paths import TESTS

LIBM, FLOATING_POINT_MODE = ctypes.CDLL(find_library("m")), ctypes.create_string_buffer(256)
LIBM.fegetenv(FLOATING_POINT_MODE)

# The slowest go first, so that the two workers end together. The rest follow in their own order.
SLOWEST_FOLDERS = ("examples", "inverse", "project", "mesh", "runtime", "cli", "forecasting", "flow", "assimilate")


def pytest_collection_modifyitems(items):
    places = {name: place for place, name in enumerate(SLOWEST_FOLDERS)}
    items.sort(key=lambda item: places.get(item.path.relative_to(TESTS).parts[0], len(places)))


def pytest_collection_finish():
    gc.freeze()  # or each full collection would go through all that has been imported


@pytest.fixture(autouse=True)
def unspaced_figures(request):
    """Only the tests of the output, and the tutorials, lay figures out as a user gets them."""
    with pytest.MonkeyPatch.context() as patch:
        if request.path.parent != TESTS / "output":
            shortcuts.draw_without_layout(patch)
        yield


@pytest.fixture(scope="session", autouse=True)
def repeated_steps():
    with pytest.MonkeyPatch.context() as patch:
        shortcuts.share_repeated_steps(patch)
        yield


@pytest.fixture(autouse=True)
def subnormal_numbers():
    """Loading a kernel that Firedrake built with -ffast-math flushes them to zero, which Hypothesis refuses."""
    LIBM.fesetenv(FLOATING_POINT_MODE)


@pytest.fixture(scope="session")
def reference():
    """reference(name) gives the clean readings and the truth of a flow in tests/reference/flows.py."""
    return flows.clean
