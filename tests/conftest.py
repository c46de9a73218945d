import fcntl
import gc
import os
import signal
import zlib
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Hundreds of tests start a command, and half of each start would go to compiling the package anew.
if os.environ.pop("PYTHONDONTWRITEBYTECODE", None):
    os.environ.setdefault(
        "PYTHONPYCACHEPREFIX", str(Path(__file__).parent.parent / "build/pycache")
    )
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


@pytest.fixture
def keys(tmp_path):
    """Beside it is the folder "other", with other keys."""
    from gnuradio import sumcomp

    for name in "keys", "other":
        sumcomp.make_keys(tmp_path / name)
    return tmp_path / "keys"


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="the long runs too")


def _thinned_out(items):
    """Gives the cases that `long_but_every` keeps for --long."""
    cases = defaultdict(list)
    for each in items:
        cases[each.function].append(each)
    left_out = set()
    for function, own in cases.items():
        if marker := own[0].get_closest_marker("long_but_every"):
            # The name sets the start, so that the tests do not all leave out the same clock.
            start = zlib.crc32(function.__name__.encode()) % min(marker.args[0], len(own))
            left_out |= set(own) - set(own[start :: marker.args[0]])
    return left_out


def pytest_collection_modifyitems(config, items):
    # These run alone. Among the others, each would keep a worker waiting for a gap.
    items.sort(key=lambda each: bool(each.get_closest_marker("real_time")))
    if config.getoption("--long"):
        return
    left_out = {each for each in items if each.get_closest_marker("long")}
    # Whoever picks a test gets all its cases.
    if not config.option.keyword and not any("::" in argument for argument in config.args):
        left_out |= _thinned_out([each for each in items if each not in left_out])
    config.hook.pytest_deselected(items=[each for each in items if each in left_out])
    items[:] = [each for each in items if each not in left_out]


def pytest_collection_finish():
    """Spares the garbage collector all the modules and cases, which last to the end anyway."""
    gc.freeze()


@contextmanager
def _in_turn(config, name, mode=fcntl.LOCK_EX):
    """The suite runs in several processes, whose temporary folders lie side by side."""
    if not hasattr(config, "workerinput"):
        yield
        return
    with (Path(config.option.basetemp).parent / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, mode)
        yield


@pytest.fixture
def default_ports(pytestconfig):
    """Tests that use them take turns."""
    with _in_turn(pytestconfig, "ports"):
        yield


@pytest.hookimpl(hookwrapper=True, tryfirst=True)  # so that the wait is outside the test's timeout
def pytest_runtest_protocol(item):
    """A link on the wall clock needs both of two cores, so no other test runs beside it."""
    mode = fcntl.LOCK_EX if item.get_closest_marker("real_time") else fcntl.LOCK_SH
    with _in_turn(item.config, "processors", mode):
        yield
