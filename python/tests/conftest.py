import pytest
from support import run


@pytest.fixture(scope="session")
def reference():
    return run()
