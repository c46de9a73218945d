"""Running blocks, and the slow, obvious versions of the maths."""

import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pmt
from gnuradio import blocks, gr

ROOT = Path(__file__).resolve().parents[2]
HEXAGONAL = np.exp(-1j * np.pi / 6)
PAPER_POINTS = [(0, 0), (1, 0), (-1, 1), (0, 1), (1, 1), (2, 1), (0, 2), (1, 2)]


def tag(offset, key="mark", value=None):
    return gr.tag_utils.python_to_tag(
        (offset, pmt.intern(key), pmt.to_pmt(value or offset), pmt.PMT_F)
    )


def source(items, tags=(), vlen=1):
    items = np.ravel(items)
    return getattr(blocks, f"vector_source_{items.dtype.kind}")(
        items.tolist(), False, vlen, list(tags)
    )


class Sink:
    """Collects items of any type."""

    def __init__(self, dtype):
        self._dtype = np.dtype(dtype)
        self.block = blocks.vector_sink_b(self._dtype.itemsize)

    def data(self):
        return np.array(self.block.data(), np.uint8).view(self._dtype)

    def tags(self, key="mark"):
        return sorted(
            (t.offset, pmt.to_python(t.value)) for t in self.block.tags() if str(t.key) == key
        )


def run_chain(items, *chain, out, tags=(), most=10**7):
    top, sink = gr.top_block(), Sink(out)
    top.connect(source(items, tags), *chain, sink.block)
    top.run(most)
    return sink


def run_air(rows, make_sender, air, *chain, out, most=10**7):
    """Row k goes through make_sender(k) into port k of the air."""
    top, sink = gr.top_block(), Sink(out)
    for k, row in enumerate(rows):
        top.connect(source(row), *make_sender(k), (air, k))
    top.connect(air, *chain, sink.block)
    top.run(most)
    return sink.data()


def all_sums(code, num_nodes):
    """Every sum of num_nodes of the code's points: where it lies on air, and its value."""
    sums = {(0, 0)}
    for _ in range(num_nodes):
        sums = {(a + c, b + d) for a, b in sums for c, d in code.points}
    a, b = np.transpose(list(sums))
    return code.scale * (a + b * code.rho * 1j + num_nodes * code.shift), code.q1 * a + code.q2 * b


def command(*arguments, check=True, **options):
    done = subprocess.run(
        [sys.executable, "-m", "gnuradio.sumcomp", *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=240,
        **options,
    )
    if check:
        assert done.returncode == 0, done.stderr
    return done


def refusal(*arguments, **options):
    """The one line with which the command refuses."""
    done = command(*arguments, check=False, **options)
    assert done.returncode in (1, 2) and done.stdout == ""
    assert len(done.stderr.splitlines()) == 1, done.stderr
    return done.stderr


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def read_until(process, text, seconds=60):
    lines, deadline = [], threading.Timer(seconds, process.kill)
    deadline.start()
    for line in process.stderr:
        lines.append(line)
        if text in line:
            deadline.cancel()
            return line
    raise AssertionError("".join(lines))


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(0.005)
    return met
