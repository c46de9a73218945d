import fcntl
import os
import signal

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A background job starts with Ctrl-C ignored, and would pass that on to the commands under test.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("SUMCOMP_EXAMPLES", 100)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    import numpy as np

    return np.random.default_rng(1)


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="the long statistical runs too")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--long"):
        items[:] = [each for each in items if not each.get_closest_marker("long")]


def _in_turn(tmp_path_factory, name, mode=fcntl.LOCK_EX):
    """The suite runs in several processes."""
    with (tmp_path_factory.getbasetemp().parent / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, mode)
        yield


@pytest.fixture
def default_ports(tmp_path_factory):
    """Tests that use them take turns."""
    yield from _in_turn(tmp_path_factory, "ports")


@pytest.fixture(autouse=True)
def _processors(request, tmp_path_factory):
    """A link on the wall clock needs both of two cores, so no other test runs beside it."""
    mode = fcntl.LOCK_EX if request.node.get_closest_marker("real_time") else fcntl.LOCK_SH
    yield from _in_turn(tmp_path_factory, "processors", mode)
