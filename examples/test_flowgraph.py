"""Two ways to test a flowgraph without a display or a radio. Copy this file, and run pytest on it
with GNU Radio's Python."""

import importlib
import subprocess
from pathlib import Path

import numpy as np
import pytest
from gnuradio import blocks, gr, sumcomp


def test_a_flowgraph_from_grc(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    """Compiles a .grc file, runs it to its end, and reads one of its sinks by its ID."""
    subprocess.run(["grcc", "-o", tmp_path, Path(__file__).with_name("two_nodes.grc")], check=True)
    monkeypatch.syspath_prepend(tmp_path)
    top = importlib.import_module("two_nodes").two_nodes()
    top.run()
    assert top.sums.data() == [5, 2, 12, 30]


@pytest.mark.parametrize("clock", ["shared", "free"])
def test_a_flowgraph_that_is_built_in_python(clock: str, tmp_path: Path) -> None:
    """Finds the maximum of three nodes' vectors over the emulated air of a lab."""
    nodes, rounds, vlen = 3, 2, 16
    readings = np.random.default_rng(0).uniform(-100, -40, (nodes, rounds * vlen))
    # With addresses of its own, the test can run beside others.
    radio = {"clock": clock, "air": f"ipc://{tmp_path}/air", "control": f"ipc://{tmp_path}/grants"}

    top, sinks = gr.top_block(), [blocks.vector_sink_f(vlen) for _ in range(nodes)]
    top.connect(sumcomp.allreduce_server(nodes, "max", rounds=rounds, preset="lab", **radio))
    for k, sink in enumerate(sinks):
        source = blocks.vector_source_f(readings[k], vlen=vlen)
        top.connect(source, sumcomp.allreduce_node(k, vlen=vlen, **radio), sink)
    top.run()  # it ends once the server has done its rounds and the nodes have their results

    for sink in sinks:
        np.testing.assert_allclose(sink.data(), readings.max(axis=0), atol=0.01)
