import flows
import pytest


@pytest.fixture(scope="session")
def reference():
    """reference(name) gives the clean readings and the truth of a flow in tests/reference/flows.py."""
    return flows.clean
