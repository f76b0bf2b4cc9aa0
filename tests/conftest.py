import functools
import sys
from pathlib import Path

import pytest

# The reference flows import each other as scripts do.
sys.path.insert(0, str(Path(__file__).parent / "reference"))


@pytest.fixture(scope="session")
def reference():
    """reference(name) gives the clean readings and the truth of one of the paper's tests."""
    import spectral_flow

    square = functools.cache(spectral_flow.Square)
    return functools.cache(lambda name: spectral_flow.simulate(spectral_flow.CASES[name], square()))
