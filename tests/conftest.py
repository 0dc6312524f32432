"""Seeded property tests, and one Ray for the whole process: starting it takes seconds."""

import signal

import pytest
from hypothesis import settings

from ray_repro.engines.ray_engine import RayEngine

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A shell's background job ignores SIGINT, and so would the drivers that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def ray_engine():
    """Two workers. While it is open, any other RayEngine in this process shares its Ray."""
    with RayEngine(workers=2) as engine:
        yield engine
