import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.doubts import pytest_runtest_protocol  # noqa: F401

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

#: The tests of what differs between PyMC 5 and 6, which no half leaves out.
_OF_THE_STACK = (
    "backend/",
    "cli/",
    "pymc_features",
    "test_distribution",
    "test_step",
    "test_posterior",
)


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="run the long checks too")
    parser.addoption("--half", type=int, choices=(0, 1), help="with --long, every other one")


def pytest_collection_modifyitems(config, items):
    left_out = [item for item in items if item.get_closest_marker("long")]
    if config.getoption("long"):
        shared = [own for own in left_out if not any(word in own.nodeid for word in _OF_THE_STACK)]
        left_out = [] if (half := config.getoption("half")) is None else shared[half::2]
    config.hook.pytest_deselected(items=left_out)
    items[:] = [item for item in items if item not in left_out]


@pytest.fixture(scope="session")
def reference_data():
    """The folder of real data sets that the reference values belong to."""
    folder = os.environ.get("ARMAPP_REFERENCE_DATA")
    if not folder:
        pytest.skip("ARMAPP_REFERENCE_DATA is not set")
    return Path(folder)
