import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of real data sets that the reference values belong to."""
    folder = os.environ.get("ARMAPP_REFERENCE_DATA")
    if not folder:
        pytest.skip("ARMAPP_REFERENCE_DATA is not set")
    return Path(folder)
