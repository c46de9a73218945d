"""Neither a log nor a full disk may cost more than it must."""

import errno
import fcntl
import os
import resource
import signal
import subprocess
import tempfile

import pytest
import sumcomp_client
from gnuradio.sumcomp.core._files import replacing
from gnuradio.sumcomp.service.coding.blob import Blob

from harness.node_testbed import node_testbed
from harness.virtual_usrps import SUMCOMP


@pytest.fixture(params=["blocked", "closed", "full"])
def bad_log(request):
    if request.param == "full":
        with open("/dev/full", "wb") as full:
            yield full.fileno()
        return
    reading, writing = os.pipe()
    with open(reading, "rb") as reader, open(writing, "wb"):
        os.write(writing, bytes(fcntl.fcntl(writing, fcntl.F_GETPIPE_SZ)))
        if request.param == "closed":
            reader.close()
        yield writing


def test_rounds_go_on_whatever_has_become_of_the_logs(bad_log):
    with node_testbed() as bed:
        bed.log_descriptors = {"server": bad_log, "node 0": bad_log}
        bed.start_all(1)
        with sumcomp_client.connect(0) as node:
            assert [node.allreduce(n, timeout=20).values for n in range(3)] == [0, 1, 2]
        assert bed.stop("node 0", signal.SIGINT) == 130


def test_a_full_disk_is_named(tmp_path):
    with pytest.raises(OSError) as failure, replacing(tmp_path / "mean.npy"):
        raise OSError(errno.ENOSPC, "No space left on device")
    assert failure.value.filename == str(tmp_path / "mean.npy")
    limits, blob = resource.getrlimit(resource.RLIMIT_FSIZE), Blob(1 << 41)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 40, limits[1]))
    try:
        with pytest.raises(OSError, match=f"{tempfile.gettempdir()}.*TMPDIR"):
            blob.write(1 << 40, b"sums")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.long_but_every(3)
def test_a_command_ends_whatever_has_become_of_its_log(bad_log):
    arguments = [*SUMCOMP, "link", "--plot", "refused.png"]
    assert subprocess.run(arguments, stderr=bad_log, timeout=30).returncode == 1
