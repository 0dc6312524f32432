"""One Ray for all the tests in this process, on loopback: starting it takes seconds."""

import pytest

from ray_repro.engines.ray_engine import RayEngine


@pytest.fixture(scope="session")
def ray_engine():
    """Two workers. While it is open, any other RayEngine in this process shares its Ray."""
    with RayEngine(workers=2) as engine:
        yield engine
